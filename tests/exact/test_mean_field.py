"""`mean_field`, against the solutions of its equations and against large runs."""

import math

import numpy as np
import pytest
from popsim.plugins.formulas import plain_levels
from support import finished

import popsim
from popsim import ScenarioWarning

N = 10**9
EPIDEMIC = {"n": N, "seed": 1, "protocol": {"rules": ["I + S -> I + I"]}, "initial": {"I": "1%", "rest": "S"}}
EPIDEMIC |= {"run": {"until": 4, "record_every": 0.25}}


def logistic(time, start=0.01):
    return N / (1 + (1 / start - 1) * np.exp(-2 * time))


def test_an_epidemic_is_logistic_with_the_columns_of_a_run():
    history, run = (
        popsim.mean_field(EPIDEMIC, columns={"lead": "I - S"}),
        finished(EPIDEMIC, columns={"lead": "I - S"}),
    )
    assert list(history) == list(run.history) and history["interactions"].equals(run.history["interactions"])
    assert np.allclose(history["I"], logistic(history["time"]), rtol=1e-7, atol=0)
    assert np.allclose(history["lead"], 2 * history["I"] - N)


def test_stiff_reactions():
    protocol = {"reactions": ["I -> S @ 1e6", "S -> R @ 1e-3"]}
    history = popsim.mean_field(EPIDEMIC, protocol=protocol, run={"until": 1000, "record_every": 500})
    assert np.allclose(history["R"], N * -np.expm1(-1e-3 * history["time"]), rtol=1e-6)


def test_popcomp_settles_at_the_papers_levels_and_follows_a_switch():
    history = popsim.mean_field("switch", plugins=[], **{"protocol.levels": 9}).set_index("time")
    strong = 10**6 * plain_levels(400 / 10**6, 9)[-1]
    assert history.loc[[80, 160], "X"].tolist() == pytest.approx([0.75 * strong, 0.25 * strong], rel=1e-6)


def test_events_are_those_of_a_large_run():
    events = [
        {"at": 1, "add": {"S": "50%"}},
        {"every": 1.5, "remove": "10%", "scramble": "5%"},
        {"when": "I > 70%", "set": {"I": "10%"}},
        {"at": 3.5, "options": {"protocol.rules": ["I + S -> S + S"]}},
    ]
    history, run = popsim.mean_field(EPIDEMIC, events=events), finished(EPIDEMIC, events=events)
    assert len(run.event_history) == 5 and history["n"].round().tolist() == run.history["n"].tolist()
    # The first 10^7 infected agents are a branching process, whose relative deviation is 10^-3.5.
    assert np.allclose(history["I"], run.history["I"], rtol=5 * 10**-3.5 * 2)
    assert not np.allclose(popsim.mean_field(EPIDEMIC, events=events[:2])["I"], run.history["I"], rtol=0.1)


@pytest.mark.parametrize(("until", "share"), [("I == n/2", 0.5), ("silent", 1 - 0.5 / N)])
def test_it_stops_where_the_rounded_counts_do(until, share):
    time = popsim.mean_field(EPIDEMIC, run={"until": until})["time"].iloc[-1]
    assert time == pytest.approx(math.log(99 * share / (1 - share)) / 2, rel=1e-6)


def test_it_warns_if_the_stop_does_not_come():
    with pytest.warns(ScenarioWarning, match="max_time cut"):
        assert len(popsim.mean_field(EPIDEMIC, run={"until": "I == 0", "max_time": 5})) == 6


def test_it_is_drawn_over_a_run():
    line = finished(EPIDEMIC, n=500).plot("I", mean_field=True).lines[-1]
    assert line.get_label() == "mean field"
    assert np.allclose(line.get_ydata(), logistic(line.get_xdata()) * 500 / N, rtol=1e-6)


def outbreak_after(pause):
    protocol = {"reactions": ["I + S -> I + I", "I -> R @ 0.5"]}
    keys = {"initial": {"I": 1000, "rest": "R"}, "events": [{"at": pause, "set": {"S": "99%"}}]}
    return popsim.mean_field(EPIDEMIC, n=10**6, protocol=protocol, run={"until": 400}, **keys)


@pytest.mark.parametrize("pause", [60, 80])
def test_a_tiny_share_grows_again(pause):
    spared = outbreak_after(pause)["S"].iloc[-1] / 1e6
    assert math.log(0.99 / spared) == pytest.approx(2 * (0.99 - spared), rel=1e-6)  # the final size of SIR


def test_a_share_that_has_lost_its_digits_may_not():
    with pytest.raises(popsim.EngineError, match="the count of I has fallen below 1e-17"):
        outbreak_after(150)


def test_a_count_is_seen_to_pass_through_a_value_however_large_n_is():
    history = popsim.mean_field(EPIDEMIC, n=10**12, run={"until": "I == n/2"})
    assert history["time"].iloc[-1] == pytest.approx(math.log(99) / 2)


def with_events(events, until, **run):
    """The mean field and a run of an epidemic, in which nothing but events changes the count of Z."""
    protocol = {"rules": ["I + S -> I + I", "Z + Z -> Z + Z"]}
    keys = {"protocol": protocol, "events": events, "run": {"until": until, **run}}
    return popsim.mean_field(EPIDEMIC, **keys), finished(EPIDEMIC, **keys).history


MARK = {"add": {"Z": 7}}
CURE = {"set": {"I": 0}}


@pytest.mark.parametrize(
    ("events", "until"),
    [
        ([{"at": 0, **MARK}], 2),
        ([{"at": 0, **MARK}], 0),
        ([{"at": 0, **CURE}], "I == 0"),
        ([{"at": 0, **MARK}, {"when": "Z > 0", "set": {"I": "50%"}}], 2),
        ([{"when": "I > 0", **MARK}], 2),
        ([{"when": "time > 0 and I > 1", **MARK}], 2),
        ([{"when": "time == 1.5 and I > 0", **MARK}], 2),
        ([{"when": "2 * time == 2", **MARK}], 2),
        ([{"when": "time == 1 and I == 0", **MARK}], 2),
        ([{"at": 1, **CURE}], "I == 0"),
        ([{"at": 1.5, **CURE}], "I == 0"),
        ([{"when": "I > 30%", **CURE}], "silent"),
        ([{"when": "time >= 2", **CURE}], "I == 0"),
        ([{"at": 2, **CURE}], 2),
        ([{"when": "time >= 2", **MARK}], 2),
        ([{"every": 0.5, **MARK}], "time >= 1.5"),
        ([{"every": 1, "set": {"I": "1%"}}], "time >= 2 and I > 2%"),
        ([{"when": "I >= 20%", "once": True, "set": {"I": "1%"}}], "I >= 20%"),
    ],
    ids=str,
)
def test_each_row_is_that_of_a_large_run(events, until):
    history, run = with_events(events, until)
    assert history["Z"].round().tolist() == run["Z"].tolist()
    assert history["time"].tolist() == pytest.approx(run["time"].tolist(), abs=2e-3)
    assert history["I"].tolist() == pytest.approx(run["I"].tolist(), rel=3e-3)


def test_an_event_at_max_time_comes_too_late_for_the_stop():
    with pytest.warns(ScenarioWarning, match="max_time cut") as caught:
        history, run = with_events([{"at": 2, **CURE}], "I == 0", max_time=2)
    assert sum("max_time cut" in str(each.message) for each in caught) == 2 and len(history) == len(run)
    assert history["I"].iloc[-1] == pytest.approx(logistic(2), rel=1e-7)


CHAIN = {"protocol": {"reactions": ["A -> B @ 1", "B -> C @ 1", "Z -> 0 @ 0"]}, "run": {"until": 3}}


@pytest.mark.parametrize("n", [10**4, 10**6, 10**8])
def test_a_threshold_is_met_just_below_a_peak_and_not_just_above(n):
    """B is n t exp(-t), which has its peak of n / e at time 1."""
    peak = round(n / math.e)
    scenario = CHAIN | {"initial": {"A": n}}
    time = popsim.mean_field(scenario, run={"until": f"B >= {peak - 1}"})["time"].iloc[-1]
    assert time < 1 and n * time * math.exp(-time) == pytest.approx(peak - 1.5, abs=0.2)
    events = [{"when": f"B >= {peak - 1}", "add": {"Z": 1}}, {"when": f"B >= {peak + 2}", "add": {"Z": 10}}]
    assert popsim.mean_field(scenario, events=events)["Z"].iloc[-1] == pytest.approx(1)


def test_a_moment_in_continuous_time():
    events = [{"when": "time == 0.7 and A > 0", "set": {"A": 500}}]
    history = popsim.mean_field(CHAIN, initial={"A": 100}, events=events)
    assert history["A"].iloc[-1] == pytest.approx(500 * math.exp(-2.3), rel=1e-7)


def test_an_event_that_leaves_its_condition_true_comes_once():
    """Each event restarts the integrator with a slowly falling sum that is just on the edge of rounding."""
    n = 10**12
    protocol = {"reactions": ["A -> B @ 2e-11", "A -> C @ 1", "C -> A @ 1", "Z -> 0 @ 0"]}
    events = [{"when": f"output_left < {n - lost}", "add": {"Z": 1}} for lost in range(5)]
    keys = {"initial": {"A": n}, "outputs": {"left": ["A", "C"]}, "events": events, "run": {"until": 1}}
    assert popsim.mean_field(CHAIN, protocol=protocol, **keys)["Z"].iloc[-1] == pytest.approx(5)


def test_a_network_in_which_nothing_happens():
    scenario = CHAIN | {"protocol": {"reactions": ["A -> B @ 0"], "open": True}, "initial": {"A": 5}}
    assert popsim.mean_field(scenario)["A"].tolist() == [5, 5, 5, 5]
    assert popsim.solve(scenario).history["A"].tolist() == pytest.approx([5, 5, 5, 5])
