"""Without single agents, the path depends on where a run halts.

Going back must keep the past all the same.
"""

import copy
import warnings

import pytest

import popsim
from popsim._model.model import session_of

CYCLE = {
    "n": 60_000,
    "seed": 3,
    "engine": "counts",
    "protocol": {"rules": ["R + P -> P + P", "P + S -> S + S", "S + R -> R + R"]},
    "initial": {"R": "50%", "P": "20%", "rest": "S"},
    "run": {"until": 7},
}
NETWORK = CYCLE | {"engine": "leaps", "protocol": {"reactions": ["R + P -> 2 P", "P -> S", "0 -> R @ 0.3"]}}
WAYS_TO_PAUSE = {
    "a time": lambda model: model.run(until=1.3),
    "a condition": lambda model: model.run("S > 31%"),
    "a condition in vain": lambda model: model.run("P > 21% and S > 99%", max_time=2.6),
    "a function": lambda model: model.run(lambda model: model.interactions > 150),
    "steps": lambda model: [model.run_for(0.7) for _ in range(3)],
    "an earlier seek": lambda model: (model.run(until=3), model.seek(model.interactions // 2)),
}


def paused(scenario, pause):
    model = popsim.load(scenario)
    WAYS_TO_PAUSE[pause](model)
    model.run()
    return model


@pytest.mark.parametrize("scenario", [CYCLE, NETWORK], ids=["counts", "leaps"])
@pytest.mark.parametrize("pause", WAYS_TO_PAUSE)
@pytest.mark.parametrize("record", [2, 5])
def test_going_back_keeps_the_records(scenario, pause, record):
    model = copy.deepcopy(paused(scenario, pause))
    history = model.history
    with warnings.catch_warnings(action="error"):
        model.seek(int(history["interactions"][record]) + 10)
    assert model.history.equals(history[: record + 1])


@pytest.mark.parametrize("scenario", [CYCLE, NETWORK], ids=["counts", "leaps"])
def test_going_back_to_a_record_gives_its_counts(scenario):
    model = paused(scenario, "a time")
    record = model.history.iloc[4]
    model.seek(int(record["interactions"]))
    assert model.counts() == {name: record[name] for name in "RPS"}


def test_a_reopened_run_knows_its_pauses(folder):
    model = paused(CYCLE, "a condition")
    model.save("run")
    reopened = popsim.load("run")
    reopened.seek(5 * 60_000)
    assert reopened.history.equals(model.history[:6])


def test_a_run_whose_pauses_are_lost_says_so():
    """Checkpoints up to version 4 have none."""
    model = paused(CYCLE, "a time")
    session_of(model).run.journal.legs = []
    with pytest.warns(popsim.ScenarioWarning, match="another run from the same distribution"):
        model.seek(5 * 60_000)


def test_saving_a_paused_run_says_that_its_scenario_may_not_repeat_it(folder):
    with pytest.warns(popsim.ScenarioWarning, match="depends on where you have paused it"):
        paused(CYCLE, "a time").save("run")
