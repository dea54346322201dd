"""A table matches the plugins as they are now, or the change is refused."""

import copy
import dataclasses
import functools
import random
import types

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import agents, finished

import popsim
from popsim import PluginError, hookimpl

ALL_A = {
    "n": 300,
    "seed": 1,
    "protocol": {"rules": ["A + B -> A + B"]},
    "initial": {"A": 300},
    "run": {"until": 8},
    "engine": "agents",
}


class Converts:
    def rate(self):
        return self.p

    @hookimpl
    def popsim_transition(self, after, chance):
        if chance(self.rate()):
            after[0].state = "B"


class Plain(Converts):
    def __init__(self):
        self.turn(0.0)

    def turn(self, p):
        self.p = p


class ClassDefault(Plain):
    p = 0.0

    def __init__(self):
        pass


class MadeLater(ClassDefault):
    def rate(self):
        return getattr(self, "la" + "ter", 0.0)

    def turn(self, p):
        self.later = p


def p_of(plugin):
    return plugin.p


class ThroughHelper(Plain):
    def rate(self):
        return p_of(self)


class ThroughSuper(Plain):
    @hookimpl
    def popsim_transition(self, after, chance):
        super().popsim_transition(after, chance)


class ThroughVars(ClassDefault):
    def rate(self):
        return vars(self).get("p", 0.0)


class ThroughProperty(Plain):
    p = property(lambda self: self._p, lambda self, p: setattr(self, "_p", p))


class ThroughClosure(Plain):
    def __init__(self):
        self.p, self.rate = 0.0, lambda: self.p


class ReplacedFunction(Plain):
    def turn(self, p):
        self.rate = (lambda: 0.3) if p else (lambda: 0.0)


class InPlace(Plain):
    def __init__(self):
        self.nested = {"rates": [types.SimpleNamespace(p=np.zeros(100))]}

    def rate(self):
        return float(self.nested["rates"][0].p[70])

    def turn(self, p):
        self.nested["rates"][0].p[70] = p


class InADataFrame(Plain):
    def __init__(self):
        self.table = pd.DataFrame({"p": [0.0]})

    def rate(self):
        return float(self.table.at[0, "p"])

    def turn(self, p):
        self.table.at[0, "p"] = p


class InADistribution(Plain):
    def rate(self):
        return float(self.law.mean())

    def turn(self, p):
        self.law = stats.bernoulli(p)


@dataclasses.dataclass(slots=True)
class Slotted:
    p: float = 0.0

    def turn(self, p):
        self.p = p

    @hookimpl
    def popsim_transition(self, after, chance):
        if chance(self.p):
            after[0].state = "B"


class MindsItsSubclasses(ClassDefault):
    def __init_subclass__(cls):
        raise AssertionError("it was subclassed")


WAYS = pytest.mark.parametrize(
    "plugin",
    [
        *(Plain, ClassDefault, MadeLater, ThroughHelper, ThroughSuper, ThroughVars, ThroughProperty),
        *(
            ThroughClosure,
            ReplacedFunction,
            InPlace,
            InADataFrame,
            InADistribution,
            Slotted,
            MindsItsSubclasses,
        ),
    ],
)


class Turner:
    @hookimpl
    def popsim_steer(self, model):
        model.setup.plugins[0].turn(0.3 if 3 <= model.time < 6 else 0.0)


@functools.cache
def expected():
    """From the pairs and flips alone: the plain engine calls the hook at each interaction."""
    model = finished(ALL_A, plugins=[Plain, Turner], engine="plain")
    converted = model.history.set_index("time")["B"]
    assert converted[3] == 0 < converted[6] == converted[8] < 300
    return agents(model)


def named_plain(plugin):
    """Flips are seeded from the name of the class."""
    made = plugin()
    type(made).__name__ = "Plain"
    return made


@WAYS
def test_steering_counts_however_the_attribute_is_read(plugin):
    model = finished(ALL_A, plugins=[named_plain(plugin), Turner])
    assert agents(model) == expected()


@WAYS
def test_a_change_between_two_runs_takes_effect_and_replays(plugin):
    model = popsim.load(ALL_A, plugins=[named_plain(plugin)])
    model.run(until=3)
    original, model = model, copy.deepcopy(model)
    for time, p in ((3, 0.3), (6, 0.0)):
        model.run(until=time)
        model.setup.plugins[0].turn(p)
    model.run()
    assert agents(model) == expected()
    model.seek(100)
    assert model.counts() == {"A": 300}
    model.run()
    assert agents(model) == expected()
    original.run()
    assert original.counts() == {"A": 300}


def test_the_counts_engine_follows_a_change_too():
    model = popsim.load(ALL_A, plugins=[Plain], engine="counts")
    model.run(until=1)
    model.setup.plugin("Plain").p = 1.0
    model.run(until="silent")
    assert model.counts() == {"B": 300}


def test_a_change_at_the_start_survives_the_turn_to_agents():
    model = popsim.load(ALL_A, plugins=[Plain], engine="fastest", n=10**6, initial={"A": "n"})
    assert model.engine == "counts"
    model.setup.plugin("Plain").p = 1.0
    assert model.interact().after[0].state == "B"


def test_why_goes_by_the_rules_of_the_time():
    model = popsim.load("steady", n=500, initial={"X0": 3}, plugins=[{"use": "leaks", "rate": 0.5}])
    model.run(until=5)
    model.setup.plugin("leaks").rate = 0.0
    model.run(until=5.1)
    leaked = model.to_frame().query("color == 'Y'").index[:10]
    assert {model.why(agent).origin for agent in leaked} == {"a leak"}


def test_a_shadow_has_the_rules_of_each_interaction():
    model = popsim.load(ALL_A, plugins=[Plain, Turner])
    shadow = model.shadow()
    model.run()
    list(shadow.follow(model.interactions))
    assert [[state] for state in shadow.column("state")] == expected()


def test_what_no_transition_reads_costs_no_new_table(monkeypatch):
    class Diligent(Plain):
        @hookimpl
        def popsim_measure(self, model):
            self.notes = [*getattr(self, "notes", []), model.time]

    model = popsim.load(ALL_A, plugins=[Diligent])
    monkeypatch.setattr("popsim._tables.stage.Stage.run", None)
    model.run()
    assert len(model.setup.plugins[0].notes) == 9


SETTINGS = {"p": 0.0, "other": 0}


class FromAGlobal(Converts):
    def rate(self):
        return SETTINGS["p"]


def test_a_change_outside_the_plugins_is_refused_if_it_matters(monkeypatch):
    class OnTheClass(ClassDefault):
        pass

    model = popsim.load(ALL_A, plugins=[FromAGlobal, OnTheClass])
    monkeypatch.setitem(SETTINGS, "other", 1)
    model.run(until=1)
    for change, name in (
        (lambda patch: patch.setitem(SETTINGS, "p", 0.5), "the global SETTINGS"),
        (lambda patch: patch.setattr(OnTheClass, "p", 0.5), "OnTheClass.p"),
    ):
        with monkeypatch.context() as patch:
            change(patch)
            with pytest.raises(PluginError, match=f"{name} has changed.*Put the value back"):
                model.run()
            assert model.summary()["time"] == 1
    model.run()
    assert model.counts() == {"A": 300}


def test_so_is_a_variable_that_a_protocols_function_closes_over():
    top = 3
    scenario = ALL_A | {"protocol": {"function": lambda a, b: (min(a + 1, top), b)}, "initial": {0: 300}}
    model = popsim.load(scenario)
    top = 2
    with pytest.raises(PluginError, match="the outer variable top has changed"):
        model.run()


@pytest.mark.parametrize(
    ("scenario", "plugin", "name", "value", "reason"),
    [
        ("tiny", "popcomp", "levels", 2, "are fixed"),
        ("tiny", "popcomp", "colors", ("P", "Q"), "are fixed"),
        ("tiny", "boosting", "popsim_transition", None, "are fixed"),
        ("tiny", "boosting", "pure", False, "are fixed"),
        ("epidemic", "rules", "rules", ["I + S -> S + S"], "no effect"),
        ("oscillator", "reactions", "volume", 5.0, "no effect"),
        ("leak_false_positive", "leaks", "color", "X", "no effect"),
    ],
)
def test_what_the_set_up_has_used_is_refused(scenario, plugin, name, value, reason):
    model = popsim.load(scenario, n=1000)
    setattr(model.setup.plugin(plugin), name, value)
    for _ in range(2):
        with pytest.raises(PluginError, match=f"attribute {name} of plugin {plugin} has changed.*{reason}"):
            model.run(until=1)


class Flickers(Plain):
    @hookimpl
    def popsim_observe(self, event):
        self.p = 0.5 if event.index % 2 == 0 else 0.0


class Meddles:
    @hookimpl
    def popsim_restart(self, model):
        self.model = model

    @hookimpl
    def popsim_observe(self, event):
        self.model.agent(event.agents[0]).state = "B"


class ReadsTheModel(Converts):
    model = None

    def rate(self):
        return float(self.model is not None and self.model.time > 3)

    @hookimpl
    def popsim_restart(self, model):
        self.model = model


class MovingColumn:
    wanted = "A"

    @hookimpl
    def popsim_columns(self):
        return {"wanted": lambda state: state.state == self.wanted}

    @hookimpl
    def popsim_steer(self, model):
        self.wanted = "B" if model.time > 2 else "A"


@pytest.mark.parametrize(
    ("plugin", "reason"),
    [
        (Flickers, "reads p, and popsim_observe has changed"),
        (Meddles, "popsim_observe cannot change an agent"),
        (ReadsTheModel, "which is the model"),
        (MovingColumn, "attribute wanted .* the columns depend on it"),
    ],
)
def test_a_hook_that_would_outdate_a_table_is_refused(plugin, reason):
    with pytest.raises(PluginError, match=reason):
        finished(ALL_A, plugins=[plugin])


def test_an_impure_observer_may_act_after_each_interaction():
    model = popsim.load(ALL_A, plugins=[type("Meddles", (Meddles,), {"pure": False})])
    twin = popsim.load(ALL_A)
    model.run(until=1)
    initiators = {twin.interact().agents[0] for _ in range(300)}
    assert set(model.to_frame().query("state == 'B'").index) == initiators


def test_a_run_that_cannot_repeat_itself_says_so_and_stays():
    class Fickle(Plain):
        @hookimpl
        def popsim_steer(self):
            self.p = random.choice([0.0, 0.1, 0.2])

    model = finished(ALL_A, plugins=[Fickle])
    before = agents(model), model.history
    for ask in (lambda: model.life(0), lambda: model.seek(2000)):
        with pytest.raises(PluginError, match="does not repeat itself"):
            ask()
        assert agents(model) == before[0] and model.history.equals(before[1])
