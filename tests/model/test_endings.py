"""Where stops meet events, silence and limits."""

import mesa
import pytest
import support

import popsim
from popsim import EngineError, ScenarioError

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
@pytest.mark.parametrize("record_every", [1, 1e9])
def test_a_silent_run_leaps_to_max_time(engine, record_every):
    model = finished(engine=engine, n=10**4, run={"until": "S > n", "record_every": record_every})
    assert (model.time, model.summary()["ended"]) == (1e6, "max_time") and len(model.history) < 30


@ENGINES
def test_so_does_one_whose_leak_has_no_victims_left(engine):
    leak = {"use": "leaks", "from": "S", "to": "I", "rate": 0.01}
    model = finished(engine=engine, plugins=[leak], run={"until": "S > n", "max_time": 10**4})
    assert (model.time, model.counts()) == (10**4, {"I": 100}) and len(model.history) < 30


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
