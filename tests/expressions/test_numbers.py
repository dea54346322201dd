"""Numbers as people write them, against exact fractions."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import finished

import popsim
from popsim import ScenarioError, ScenarioWarning
from popsim._expressions.arithmetic import number
from popsim._expressions.expression import Expression
from popsim._expressions.intervals import Interval, truth_in


def rumor(**changes):
    base = {"n": 1000, "seed": 1, "protocol": {"rules": ["K + D -> K + K"]}, "initial": {"K": 1, "rest": "D"}}
    return base | {"run": {"until": 30}} | changes


@pytest.mark.parametrize(
    ("written", "count"),
    [
        ("n/4 + 2%", 270),
        ("30% - 1", 299),
        ("2% + 3%", 50),
        ("100/8%", 125),
        ("10% of n/2", 50),
        ("50% * 50%", 250),
        ("10²", 100),
        ("3×10²", 300),
        ("floor(0.29*n/10)", 29),
        ("ceil(0.07*n/10)", 7),
    ],
)
def test_a_count(written, count):
    assert popsim.load(rumor(initial={"K": written, "rest": "D"})).counts()["K"] == count


@pytest.mark.parametrize(
    ("changes", "advice"),
    [
        ({"initial": {"K": 0.25, "rest": "D"}}, "25% or 0.25\\*n"),
        ({"initial": {"K": "2/5", "rest": "D"}}, "2\\*n/5"),
        ({"events": [{"at": 1, "set": {"K": "1/4"}}]}, "n/4"),
        ({"run": {"until": "K > 0.9"}}, "90%"),
        ({"run": {"until": "1/2 <= K - D"}}, "n/2"),
    ],
)
def test_a_share_in_place_of_a_count(changes, advice):
    with pytest.raises(ScenarioError, match=advice):
        popsim.load(rumor(**changes))


@pytest.mark.parametrize("written", ["0.01%", "n/5000"])
def test_a_count_that_rounds_to_no_agent(written):
    with pytest.warns(ScenarioWarning, match="initial.K.*rounds to none"):
        model = popsim.load(rumor(initial={"K": written, "rest": "D"}))
    assert "rounds to none" in model.summary()["warnings"][0]


@pytest.mark.parametrize(
    ("until", "count"),
    [("K == 0.07*n", 7), ("K >= 0.14*n", 14), ("K > 29%", 30), ("K/n >= 57%", 57), ("K >= 25% * D", 20)],
)
def test_a_threshold(until, count):
    assert finished(rumor(n=100, run={"until": until})).counts()["K"] == count


@given(st.integers(1, 9999), st.integers(2, 10**9))
def test_decimals_are_exact(digits, n):
    exact = Fraction(digits, 10**4) * n
    assert number(f"floor(0.{digits:04}*n)", n) == exact.__floor__()
    assert number(f"ceil({digits // 100}.{digits % 100:02}%)", n, whole=n) == exact.__ceil__()


FORMULAS = st.recursive(
    st.sampled_from(["A", "B", "A", "B", "n", "1", "2", "0.3"]),
    lambda parts: (
        st.builds("({} {} {})".format, parts, st.sampled_from("+-*"), parts)
        | st.builds("({} / (1 + abs({})))".format, parts, parts)
        | st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), parts, parts)
        | st.builds("{}({})".format, st.sampled_from(["abs", "floor", "ceil", "round", "-"]), parts)
        | st.builds("{}(1 + abs({}))".format, st.sampled_from(["sqrt", "log2"]), parts)
        | st.builds("{}^2".format, parts.map("({})".format))
    ),
    max_leaves=4,
)
COMPARISONS = st.builds("{} {} {}".format, FORMULAS, st.sampled_from(["<", "<=", "==", "!=", ">"]), FORMULAS)
CONDITIONS = COMPARISONS | st.builds(
    "{} {} {}".format, COMPARISONS, st.sampled_from(["and", "or not"]), COMPARISONS
)
RANGES = st.lists(st.integers(0, 9), min_size=2, max_size=2).map(sorted)


@settings(max_examples=200)
@given(CONDITIONS, RANGES, RANGES)
def test_interval_arithmetic_never_rules_out_what_happens_in_the_box(source, a, b):
    condition = Expression(source)
    box = {name: Interval(*(np.array([float(end)]) for end in ends)) for name, ends in (("A", a), ("B", b))}
    low, high = truth_in(condition, box, 9)
    for one, other in itertools.product(range(a[0], a[1] + 1), range(b[0], b[1] + 1)):
        assert low <= bool(condition({"A": one, "B": other, "n": 9}, 9)) <= high


@pytest.mark.parametrize("initial", [{"K": "(n+1)/2", "D": "(n-1)/2"}, {"K": "50% + 1/sqrt(n)", "rest": "D"}])
def test_a_lead_that_is_lost_in_rounding(initial):
    with pytest.warns(ScenarioWarning, match="K has more than D as written, but both round to 500"):
        popsim.load(rumor(initial=initial))


@pytest.mark.parametrize(
    "changes", [{"run": {"until": "90%"}}, {"protocol": {"reactions": "K + D -> 2 K", "volume": "50%"}}]
)
def test_a_percentage_of_nothing_in_particular(changes):
    with pytest.raises(ScenarioError, match="not a time|such as n/2"):
        popsim.load(rumor(**changes))


def test_a_state_that_is_a_numeral_is_found_by_its_number():
    model = popsim.load(rumor(protocol={"rules": ["1 + 0 -> 1 + 1"]}, initial={1: 7, "rest": 0}))
    assert (model.counts()[1], model.counts()["1"], model.counts()[2]) == (7, 7, 0)
