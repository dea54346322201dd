"""Where stops meet events, silence and limits."""

import math

import mesa
import pytest
import support

import popsim
from popsim import EngineError, ScenarioError, ScenarioWarning

ENGINES = pytest.mark.parametrize("engine", ["agents", "counts"])


def epidemic(**changes):
    scenario = {
        "n": 100,
        "seed": 1,
        "protocol": {"rules": ["I + S -> I + I"]},
        "initial": {"I": 1, "rest": "S"},
    }
    return scenario | {"run": {"until": 10}} | changes


def finished(**changes):
    return support.finished(epidemic(**changes))


@ENGINES
@pytest.mark.parametrize("until", ["silent", "I == n"])
def test_an_event_meets_the_scenarios_stop(engine, until):
    model = finished(engine=engine, events=[{"at": 1, "set": {"I": 100}}], run={"until": until})
    assert model.history["time"].tolist() == [0, 1, 1] and model.history["I"].iloc[-1] == 100


@pytest.mark.parametrize("ask", [{"changes": 50}, {"enters": "I"}, {"until": "I > 0"}])
def test_an_event_meets_a_stop_asked_for_in_python(ask):
    model = popsim.load(epidemic(initial={"rest": "S"}, events=[{"at": 3, "set": {"I": 100}}]))
    assert model.run(**ask) is None and model.time == 3


@ENGINES
def test_time_meets_a_condition_while_nothing_happens(engine):
    model = finished(engine=engine, run={"until": "I == n and time > 20", "records_per_decade": 1})
    assert model.interactions == 2001


@ENGINES
@pytest.mark.parametrize("plugins", [[], [{"use": "leaks", "from": "S", "to": "I", "rate": 0.01}]])
def test_a_run_that_falls_silent_short_of_its_condition_ends_there(engine, plugins):
    with pytest.warns(ScenarioWarning, match="fell silent at time .* without reaching its condition S > n"):
        model = finished(engine=engine, plugins=plugins, run={"until": "S > n"})
    summary = model.summary()
    assert (summary["ended"], model.counts()) == ("silent", {"I": 100}) and model.time < 20
    assert f"{model.time:.10g}" in summary["warnings"][0]


@ENGINES
def test_max_time_is_heard_of_in_python(engine):
    with pytest.warns(ScenarioWarning, match="max_time cut the run at time 1, before it reached silence"):
        finished(engine=engine, run={"until": "silent", "max_time": 1})
    with pytest.warns(ScenarioWarning, match="max_time cut the run at time 0.5"):
        popsim.load(epidemic(engine=engine)).run("I == n", max_time=0.5)


@ENGINES
def test_agents_that_only_trade_states_are_silent(engine):
    protocol = {"rules": ["I + S -> S + I", "I + I -> I + S"]}
    model = finished(engine=engine, protocol=protocol, initial={"I": 4, "rest": "S"}, run={"until": "silent"})
    assert (model.summary()["ended"], model.counts()) == ("silent", {"I": 1, "S": 99})


@pytest.mark.parametrize(
    ("until", "infected"),
    [
        ("I == n/4", 2_500_000),
        ("I >= 55%", 5_500_000),
        ("I / n > 0.07", 700_001),
        ("S <= 3", 9_999_997),
        ("abs(I - S) < 5", 4_999_998),
        ("I * I >= 9e12 or S == 7", 3_000_000),
        ("I > 2 * S and time > 1", 6_666_667),
        ("sqrt(I) == 1111", 1111**2),
    ],
)
def test_counts_stop_at_the_very_interaction(until, infected):
    assert finished(engine="counts", n=10**7, run={"until": until}).counts()["I"] == infected


def decay(**changes):
    return epidemic(n=10, protocol={"reactions": "S -> I @ 0.01"}, initial={"S": "n"}, **changes)


@ENGINES
@pytest.mark.parametrize(
    "until", ["time >= n/4", "time > 2.5 and I == 0", "time == 2.5", "2.5 <= time < 2.6"]
)
def test_continuous_time_meets_a_condition_between_two_interactions(engine, until):
    model = support.finished(decay(engine=engine, run={"until": until, "max_time": 3}))
    assert (model.summary()["ended"], model.time) == ("condition", pytest.approx(2.5, abs=1e-12))


def test_a_deadline_in_a_sweep_lets_no_later_reaction_count():
    trials = popsim.sweep(decay(run={"until": "I >= 1 or time >= 2.5"}), trials=300, workers=1)
    assert trials["time"].max() == 2.5 and support.mean_agrees(trials["I"], 1 - math.exp(-0.25))


def test_a_formula_in_continuous_time_is_said_to_be_inexact():
    with pytest.warns(ScenarioWarning, match="checked only at interactions and records"):
        popsim.load(decay(run={"until": "time > 2 * I + 1"}))


@ENGINES
def test_a_state_that_is_called_n(engine):
    scenario = epidemic(engine=engine, protocol={"rules": ["I + n -> I + I"]}, initial={"I": 1, "rest": "n"})
    assert support.finished(scenario, run={"until": "`n` == 30"}).counts()["I"] == 70
    with pytest.warns(ScenarioWarning, match="n is the count of the state n"):
        popsim.load(scenario, run={"until": "I >= n/2"})


def test_short_runs_add_up():
    model = popsim.load(epidemic(n=25))
    for _ in range(40):
        model.run_for(0.1)
    assert model.interactions == 100


@ENGINES
def test_a_function_is_the_scenarios_stop(engine):
    model = finished(engine=engine, run={"until": lambda model: model.counts()["I"] % 37 == 0})
    assert (model.summary()["ended"], model.counts()["I"]) == ("condition", 37)


@pytest.mark.parametrize("spacing", [{"record_every": 1e5}, {"records_per_decade": 2}])
def test_the_limit_on_interactions_ends_a_run(spacing):
    protocol, run = {"rules": ["L + L -> L + F"]}, {"until": "silent", "max_time": 1e12, **spacing}
    model = finished(n=10**13, protocol=protocol, initial={"L": 3, "rest": "F"}, run=run)
    assert (model.interactions, model.summary()["ended"]) == (2**61, "max_time")


def test_steps_end_at_the_scenarios_stop_and_python_may_wait_longer():
    scenario = epidemic(run={"until": "I == 50"})
    (row,) = mesa.batch_run(popsim.Model, {"scenario": [scenario]}, display_progress=False)
    assert (row["I"], row["time"]) == (50, finished(run=scenario["run"]).time)
    model = popsim.load(epidemic(run={"until": 1}))
    assert model.run(until="silent") and model.counts() == {"I": 100}


def test_a_surplus_with_nowhere_to_go_and_a_condition_on_nothing():
    with pytest.raises(EngineError, match="would go to S, whose count it fixes"):
        finished(events=[{"at": 1, "set": {"S": 10}}])
    with pytest.raises(ScenarioError, match="names no column"):
        finished(run={"until": "0 == 0"})
