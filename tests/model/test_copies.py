"""Copies of a model, and the generators that belong to its run."""

import copy
import pickle
import random
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from support import agents, finished, load

import popsim
from popsim import Field, hookimpl

TWINS = pytest.mark.parametrize(
    "twin_of", [copy.copy, copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))]
)


@TWINS
@pytest.mark.parametrize("engine", ["agents", "counts", "plain"])
def test_a_copy_goes_on_as_the_original(twin_of, engine):
    model = popsim.load("tiny", engine=engine)
    model.run_for(2)
    twin = twin_of(model)
    for each in (model, twin):
        each.run_for(6)
    assert twin.history.equals(model.history) and (twin.steps, twin.engine) == (8, engine)
    assert twin.datacollector.get_model_vars_dataframe().equals(
        model.datacollector.get_model_vars_dataframe()
    )
    assert twin.random.random() == model.random.random() and twin.rng.random() == model.rng.random()


@TWINS
def test_a_copy_is_of_the_users_things_too_and_shares_none(twin_of):
    model = load(plugins=["boosting"])
    model.labels, model.agent(7).nickname, model.favorites = ["a"], "seven", model.agents.select(at_most=3)
    twin = twin_of(model)
    twin.labels.append("b")
    twin.favorites.set("counter", 2)
    assert (model.labels, twin.labels, twin.agent(7).nickname) == (["a"], ["a", "b"], "seven")
    assert (model.agent(0).counter, twin.agent(0).counter) == (0, 2) and twin.favorites[0] is twin.agent(0)


class Token:
    """Equal to itself alone."""


HEADS, TAILS, UNSET = Token(), Token(), object()


class Flipper:
    def __init__(self):
        self.next, self.limit = {HEADS: TAILS, TAILS: HEADS}, UNSET

    @hookimpl
    def popsim_fields(self):
        return [Field("side", [HEADS, TAILS])]

    @hookimpl
    def popsim_transition(self, before, after):
        assert self.limit is UNSET
        after[0].side = self.next[before[0].side]

    @hookimpl
    def popsim_steer(self):
        pass


def test_values_that_count_by_identity_are_not_copied():
    model = finished(plugins=[Flipper], engine="plain")
    twin = copy.deepcopy(model)
    twin.seek(5)
    twin.run()
    assert agents(twin) == agents(model)


CODE = """
from dataclasses import dataclass
from helper import STEP

@dataclass(frozen=True)
class Pile:
    size: int = 0

def grow(a, b):
    return Pile(a.size + b.size + STEP), b
"""


@pytest.mark.soak
def test_a_pickle_runs_in_another_process_without_the_scenarios_files(folder):
    files = {"piles.py": CODE, "helper.py": "STEP = 1"}
    files["s.yaml"] = (
        "n: 50\nseed: 1\nprotocol: {function: 'piles.py:grow'}\ninitial: {Pile(): 50}\nrun: {until: 9}"
    )
    for name, text in files.items():
        Path(name).write_text(text)
    model = popsim.load("s.yaml")
    popsim.load("s.yaml")  # its classes now have the names that the first model's had
    model.run(until=4)
    data = pickle.dumps(model)
    model.run()
    for name in files:
        Path(name).unlink()
    program = (
        "import pickle, sys; m = pickle.load(sys.stdin.buffer); m.run(); print(m.to_frame()['size'].tolist())"
    )
    printed = subprocess.run(
        [sys.executable, "-c", program], input=data, capture_output=True, check=True
    ).stdout
    assert printed.decode().strip() == str(model.to_frame()["size"].tolist())


class Locks:
    def __init__(self, late: bool = False):
        self.late, self.lock = late, threading.Lock()

    @hookimpl
    def popsim_measure(self):
        self.lock = threading.Lock() if self.late else self.lock


def test_what_cannot_be_pickled_is_made_again_or_named():
    assert pickle.loads(pickle.dumps(finished(plugins=[Locks]))).time == 10
    with pytest.raises(pickle.PicklingError, match="cannot be pickled.*lock"):
        pickle.dumps(finished(plugins=[{"use": Locks, "late": True}]))


def test_a_pickle_is_of_the_scenario_as_it_was_loaded():
    from popsim.plugins.popcomp import PopComp

    scenario = {"n": 100, "seed": 1, "protocol": PopComp(), "initial": {"X0": 9}, "run": {"until": 5}}
    scenario["plugins"] = [{"use": "boosting", "layout": "split"}]
    model = popsim.load(scenario)
    scenario["initial"]["X0"] = 1
    twin = pickle.loads(pickle.dumps(model))
    twin.run()
    twin.seek(0)
    assert agents(twin) == agents(model)


def copy_one(a, b):
    return (a, a) if random.random() + np.random.random() < 1 else (b, b)


VOTERS = {
    "n": 200,
    "protocol": {"function": copy_one, "pure": False},
    "initial": {"A": 100, "B": 100},
    "run": {"until": 5},
}


def test_the_seed_covers_the_global_generators_and_leaves_the_callers_alone():
    before = random.getstate(), np.random.get_state()[1].tolist()
    first, other = (agents(finished(VOTERS, seed=seed)) for seed in (1, 2))
    assert (random.getstate(), np.random.get_state()[1].tolist()) == before
    model = popsim.load(VOTERS, seed=1)
    model.run(until=lambda model: random.random() > 2, max_time=5)
    assert agents(model) == first != other and random.getstate() != before[0]


class Lottery:
    pure = False

    @hookimpl
    def popsim_setup(self):
        self.ticket = random.random()

    @hookimpl
    def popsim_measure(self):
        return {"ticket": self.ticket}


def test_it_covers_their_set_up_too_and_each_trial_has_its_own():
    trials = popsim.sweep("tiny", trials=3, workers=1, plugins=[Lottery])
    again = [popsim.load("tiny", seed, plugins=[Lottery]).history["ticket"][0] for seed in trials["seed"]]
    assert trials["ticket"].tolist() == again and len(set(again)) == 3


def test_going_back_does_not_repeat_the_draws_of_a_user_alone():
    model, drawn = load(), set()
    for _ in range(3):
        model.run(until=1)
        model.seek(0)
        drawn.add(model.random.random())
    assert len(drawn) == 3
