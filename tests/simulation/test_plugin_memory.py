"""What hooks remember goes back with the run, and a hook that fails loses nothing."""

import copy
import pickle
import threading

import numpy as np
import pytest
from scipy import stats
from support import Diary, agents, finished, load, scenario

import popsim
from popsim import PluginError, hookimpl


class Keeper:
    def __init__(self):
        self.book, self.weights = {"lock": threading.Lock(), "pages": 0}, [0] * 500

    @hookimpl
    def popsim_steer(self, model):
        self.book["pages"] += 1
        model.ticks = getattr(model, "ticks", 0) + 1
        model.agent(0).pos = (model.agent(0).pos or 0) + 1

    @hookimpl
    def popsim_measure(self, model):
        return {"weight": sum(self.weights), "ticks": getattr(model, "ticks", 0)}


def remembered(model):
    return model.setup.plugin("Keeper").book["pages"], model.ticks, model.agent(0).pos


def test_questions_and_copies_leave_it_alone():
    model = load(plugins=[Keeper])
    model.run(until=5)
    model.why(50)
    copy.deepcopy(model).run()
    assert remembered(model) == (6, 6, 6)
    model.seek(0)
    assert remembered(model) == (1, 1, 1)


def test_the_users_changes_to_it_replay():
    model = load(plugins=[Keeper])
    model.run(until=5)
    model.setup.plugin("Keeper").weights[300], model.ticks = 7, 100
    model.run()
    history = model.history
    assert history[["weight", "ticks"]].iloc[-1].tolist() == [7, 104]
    model.seek(0)
    model.run()
    assert model.history.equals(history)


class Switch:
    on, p = True, 0.3

    @hookimpl
    def popsim_transition(self, before, after, chance):
        if self.on and before[0].level > 0 and chance(self.p):
            after[0].level, after[0].color = 1, "Y"


def test_a_shadow_has_the_settings_and_meetings_of_the_past():
    model = load(plugins=[Switch])
    shadow, switch = model.shadow(), model.setup.plugin("Switch")
    for name, value in (("on", False), ("p", 0.9)):
        model.run_for(1)
        model.meet(0, 100)
        setattr(switch, name, value)
    model.run_for(1)
    list(shadow.follow(model.interactions))
    assert shadow.column("level").tolist() == model.to_frame()["level"].tolist()


FAILURES = []


class Stumbles(Switch, Diary):
    @hookimpl
    def popsim_steer(self, model):
        if model.time == 3 and FAILURES[-1:] == ["steer"]:
            raise RuntimeError(FAILURES.pop())
        self.on = model.time != 3

    @hookimpl
    def popsim_observe(self, event):
        self.events.append(event.index)
        if event.index == 59 and FAILURES[-1:] == ["observe"]:
            raise RuntimeError(FAILURES.pop())


@pytest.mark.parametrize("hook", ["steer", "observe"])
def test_a_run_goes_on_where_a_hook_failed(hook):
    model = load(plugins=[Stumbles])
    FAILURES.append(hook)
    with pytest.raises(PluginError, match=hook):
        model.run()
    model.run()
    assert model.setup.plugin("Stumbles").events == list(range(2000))
    assert agents(model) == agents(finished(plugins=[Stumbles]))


def test_a_deep_copy_keeps_what_is_shared_with_the_model():
    one, other = load(), load()
    one.data, one.peer, other.peer = [], other, one
    twin, data = copy.deepcopy((one, one.data))
    assert twin.data is data is not one.data and twin.peer.peer is twin


def test_an_edit_makes_a_silent_model_run_again():
    model = popsim.load("epidemic", n=20)
    model.run_model()
    model.agent(3).state = "S"
    model.run_model()
    assert model.counts() == {"I": 20}


class Drifts:
    p = 0.0

    @hookimpl
    def popsim_transition(self, before, after, chance):
        if before[0].level > 0 and chance(self.p):
            after[0].level, after[0].color = 1, "Y"

    @hookimpl
    def popsim_steer(self, model):
        self.p = [0.0, 0.1, 0.4][int(self.next_number(model)) % 3]


class BoundMethod(Drifts):
    def __init__(self):
        self.log = []
        self.add = self.log.append

    def next_number(self, model):
        self.add(model.time)
        return len(self.log)


class View(Drifts):
    def __init__(self):
        self.whole = np.zeros(4)
        self.part = self.whole[1:2]

    def next_number(self, model):
        self.whole += 1
        return self.part[0]


class Distribution(Drifts):
    pure = False

    def __init__(self):
        self.law = stats.uniform(0, 30)

    def next_number(self, model):
        return self.law.rvs()


class Spawns(Drifts):
    def next_number(self, model):
        return model.rng.spawn(1)[0].integers(3)


class Shuffles(Drifts):
    def next_number(self, model):
        return model.agents.shuffle(inplace=True)[0].index


class Yields(Drifts):
    def __init__(self):
        self.numbers = (number for number in range(1000))

    def next_number(self, model):
        return next(self.numbers)


SMALL = scenario(n=30, protocol={"use": "popcomp", "levels": 3})


@pytest.mark.parametrize("plugin", [BoundMethod, View, Distribution, Spawns, Shuffles])
def test_what_python_copies_badly_goes_with_the_run(plugin):
    expected, model = finished(SMALL, plugins=[plugin]), popsim.load(SMALL, plugins=[plugin])
    model.run(until=3)
    for each in (copy.deepcopy(model), pickle.loads(pickle.dumps(model)), model):
        each.run()
        assert each.history.equals(expected.history)
        each.seek(40)
        each.run()
        assert each.history.equals(expected.history)


@pytest.mark.parametrize("plugin", [BoundMethod, View, Distribution, Yields])
def test_each_trial_starts_afresh(plugin):
    trials = popsim.sweep(SMALL, trials=3, workers=1, plugins=[plugin])
    alone = [finished(SMALL, seed=seed, plugins=[plugin]).counts("color")["Y"] for seed in trials["seed"]]
    assert trials["Y"].tolist() == alone


def test_a_generator_object_is_named_when_the_run_must_go_back():
    model = finished(SMALL, plugins=[Yields])
    for ask in (lambda: model.seek(0), lambda: model.life(0), lambda: copy.deepcopy(model)):
        with pytest.raises(PluginError, match="attribute numbers of plugin Yields holds a generator"):
            ask()
