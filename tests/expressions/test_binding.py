"""A slip in a formula is caught behind every door."""

import math
import warnings
from pathlib import Path

import pytest

import popsim
from popsim import ScenarioError, ScenarioWarning

DUEL = {
    "n": 12,
    "seed": 1,
    "protocol": {"rules": ["A + 0 -> A + A", "A + 1 -> 0 + 1"]},
    "initial": {"A": 3, "1": 1, "rest": "0"},
    "outputs": {"yes": "A", "no": ["0", "1"]},
    "run": {"until": 1},
}


def with_when(formula):
    return {"events": [{"when": formula, "set": {"A": 1}}]}


DOORS = {
    "until": lambda scenario, formula: popsim.load(scenario, run={"until": formula}),
    "run": lambda scenario, formula: popsim.load(scenario).run(formula, max_time=1),
    "when": lambda scenario, formula: popsim.load(scenario | with_when(formula)),
    "answer": lambda scenario, formula: popsim.load(scenario, answer={"yes": formula}),
    "columns": lambda scenario, formula: popsim.load(scenario, columns={"it": formula}),
    "plot": lambda scenario, formula: popsim.sweep(scenario, trials=1, workers=1, plot=formula),
    "solve": lambda scenario, formula: popsim.solve(scenario, run={"until": formula}),
    "mean field": lambda scenario, formula: popsim.mean_field(
        scenario, run={"until": formula, "max_time": 1}
    ),
    "mean field's when": lambda scenario, formula: popsim.mean_field(scenario | with_when(formula)),
    "verify": lambda scenario, formula: popsim.verify(scenario, answer={"yes": formula}, up_to=2),
}


@pytest.mark.parametrize("door", DOORS)
@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("A > 0.5", "0.5 is less than one agent"),
        ("1/3 <= abs(A - `0`)", "write n/3"),
        ("1 > 0", "names no column"),
        ("A > 1 and 0 == 0", "names no column"),
        ("'A' == 3", "write `A` in backticks"),
        ("a > 3", "unknown column 'a'.*Did you mean 'A'"),
    ],
)
def test_a_slip_is_refused(door, formula, cause):
    with pytest.raises(ValueError, match=cause):
        DOORS[door](DUEL, formula)


@pytest.mark.parametrize("door", DOORS)
def test_a_state_called_n_is_pointed_out(door):
    scenario = DUEL | {
        "protocol": {"rules": ["A + n -> A + A"]},
        "initial": {"A": 3, "rest": "n"},
        "outputs": {"yes": "A", "no": "n"},
    }
    with pytest.warns(ScenarioWarning, match="n is the count of the state n"):
        DOORS[door](scenario, "A > n/2")


@pytest.mark.parametrize("door", DOORS)
def test_a_sound_formula_passes_without_a_word_about_it(door):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        DOORS[door](DUEL, "A > 25% and `1` >= 1 and A / n < 0.9")
    assert not [each for each in caught if "in 'A > 25%" in str(each.message)]


@pytest.mark.parametrize("keys", [{"columns": {"share": "1 / n"}}, {"answer": {"yes": "1 > n/2"}}])
def test_a_numeral_that_is_a_state_is_pointed_out(keys):
    with pytest.warns(ScenarioWarning, match="1 is a number. For the count of that state, write `1`"):
        popsim.load(DUEL | keys)


def test_a_slip_through_a_column_is_caught():
    with pytest.raises(ScenarioError, match="less than one agent"):
        popsim.load(DUEL, columns={"lead": "A - `0`"}, answer={"yes": "lead > 0.5"})


@pytest.mark.parametrize("keys", [{"run": {"until": "days > 0.1"}}, with_when("days > 0.1")])
def test_continuous_time_through_a_column_is_pointed_out(keys):
    scenario = DUEL | {"protocol": {"reactions": ["A + `0` -> A + `1`"]}, "columns": {"days": "time / 24"}}
    with pytest.warns(ScenarioWarning, match="checked only at interactions and records"):
        popsim.load(scenario | keys)


def test_a_stored_scenario_with_a_slip_still_opens(folder):
    """Earlier releases took such an answer, and what they stored must open."""
    popsim.load(DUEL, answer={"yes": "A > 0"}).save("run")
    Path("run/checkpoint.npz").unlink()
    saved = Path("run/scenario.yaml")
    saved.write_text(saved.read_text().replace("A > 0", "A > 0.5"))
    with pytest.warns(ScenarioWarning, match="less than one agent"):
        assert popsim.load("run").time == 1


def test_a_remainder_that_has_lost_its_digits_has_no_value():
    columns = {"small": "mod(A, 7)", "large": "mod(A * `0`, 7)"}
    first = popsim.load(DUEL, n=10**15, initial={"A": "50%", "rest": "0"}, columns=columns).history.iloc[0]
    assert first["small"] == 5 * 10**14 % 7 and math.isnan(first["large"])


@pytest.mark.parametrize(("output", "read"), [("007", "007"), ("true", "true"), ("1", 1)])
def test_a_sweeps_winner_keeps_its_name(output, read):
    keys = {"protocol": {"rules": ["A + B -> A + A"]}, "initial": {"A": 12}, "outputs": {output: "A"}}
    assert popsim.sweep(DUEL | keys, trials=1, workers=1)["winner"].tolist() == [read]
