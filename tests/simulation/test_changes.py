"""A change to a plugin either acts or is refused, whoever makes it. A known limit is refused at the start."""

import copy
import functools
import pickle

import networkx
import pytest

import popsim
from popsim import Field, PluginError, ScenarioError, ScenarioWarning, hookimpl

FLIP = {
    "seed": 1,
    "protocol": {"reactions": ["A -> B @ k", "B -> A @ 1"], "k": 1},
    "initial": {"A": 200},
    "run": {"until": 20},
}
RUMOR = {
    "n": 100,
    "protocol": {"rules": ["I + S -> I + I"]},
    "initial": {"I": 1, "rest": "S"},
    "run": {"until": 9},
}


def stop_the_reaction(model):
    model.setup.protocol.k = 0


class Steerer:
    @hookimpl
    def popsim_steer(self, model):
        if model.time >= 2:
            stop_the_reaction(model)


class Restarter:
    @hookimpl
    def popsim_restart(self, model):
        if model.time:
            stop_the_reaction(model)


@pytest.mark.parametrize(
    "keys",
    [
        {"events": [{"at": 2, "call": stop_the_reaction}]},
        {"plugins": [Steerer]},
        {"plugins": [Restarter], "events": [{"at": 2, "set": {"A": 100, "B": 100}}]},
    ],
)
def test_a_hooks_change_without_effect_is_refused(keys):
    with pytest.raises(PluginError, match="attribute k of plugin reactions.*no effect.*event's `options`"):
        popsim.load(FLIP | keys).run()


def test_the_users_change_is_refused_beside_a_hook_too():
    model = popsim.load(FLIP, events=[{"at": 9, "call": lambda model: None}])
    stop_the_reaction(model)
    with pytest.raises(PluginError, match="no effect"):
        model.run()


def test_the_advice_works():
    model = popsim.load(FLIP, events=[{"at": 2, "options": {"protocol.k": 0}}])
    model.run()
    assert model.counts()["B"] == 0


class Halver:
    def __init__(self, p: float = 1.0):
        self.p = p
        self.half = p / 2

    @hookimpl
    def popsim_fields(self):
        return [Field("mark", range(2))]

    @hookimpl
    def popsim_transition(self, after, chance):
        after[0].mark = int(chance(self.half))


@pytest.mark.parametrize("follows", [False, True])
def test_a_users_own_option_is_pointed_out_unless_its_effect_follows(recwarn, follows):
    def change(model):
        halver = model.setup.plugin("Halver")
        halver.p = 0.0
        if follows:
            halver.half = 0.0

    popsim.load(RUMOR, plugins=[Halver], events=[{"at": 1, "call": change}]).run()
    said = [each for each in recwarn if each.category is ScenarioWarning and "no effect" in str(each.message)]
    assert len(said) == (not follows)


@pytest.mark.parametrize(
    "options",
    [{"protocol.rules": ["I + S -> R + R"]}, {"protocol.rules": ["S + I -> S + S", "I + I -> Z + Z"]}],
)
def test_no_refusal_names_a_private_attribute(options):
    with pytest.raises(ScenarioError) as caught:
        popsim.load(RUMOR, events=[{"at": 1, "options": options}])
    assert " _" not in str(caught.value)


@pytest.mark.parametrize(
    ("events", "keys", "cause"),
    [
        ([{"at": 1, "add": {"S": 10**16}}], {}, "the limit is 1,000,000,000,000,000"),
        ([{"every": 1, "add": {"S": 4 * 10**14}}], {}, "at time 3; the limit"),
        (
            [{"every": 1, "add": {"S": 10**9}}],
            {"engine": "agents"},
            "by time 5; the limit for explicit agents",
        ),
        ([{"at": 1, "remove": 150, "add": 150}], {}, "needs 150 agents at time 1, but by then n = 100"),
        ([{"at": 1, "remove": 60}, {"at": 2, "set": {"I": 50}}], {}, "needs 50 agents at time 2"),
        ([{"every": 1.5e-5, "set": {"I": 1}}] * 2, {}, "events; the limit is 1,000,000"),
    ],
)
def test_a_limit_that_is_known_at_the_start_is_refused_there(events, keys, cause):
    with pytest.raises(ScenarioError, match=cause):
        popsim.load(RUMOR | keys, events=events)


class Forgetful:
    """The chance that the transition reads is worked out from the option."""

    def __init__(self, p: float = 0.0):
        self.p = p
        self.chance = p

    @hookimpl
    def popsim_transition(self, after, chance):
        if chance(self.chance):
            after[0].state = "S"


def forget_all(model):
    plugin = model.setup.plugin("Forgetful")
    plugin.p = plugin.chance = 1.0


@pytest.mark.parametrize("by_event", [True, False])
def test_an_event_acts_though_it_only_repeats_the_scenarios_option(by_event):
    events = [{"at": 2, "options": {"Forgetful.p": 0.0}}, *[{"at": 1, "call": forget_all}] * by_event]
    model = popsim.load(RUMOR, plugins=[Forgetful], events=events)
    if not by_event:
        forget_all(model)
    model.run()
    assert vars(model.setup.plugin("Forgetful")) == {"p": 0.0, "chance": 0.0}


def test_an_event_of_one_run_does_not_reach_the_next_through_an_object():
    plugin = Forgetful()
    scenario = RUMOR | {
        "seed": 1,
        "plugins": [plugin],
        "events": [{"at": 6, "options": {"Forgetful.chance": 1.0}}],
    }
    first = popsim.load(scenario)
    first.run()
    assert plugin.chance == 1
    with pytest.warns(ScenarioWarning, match="uses a copy"):
        second = popsim.load(scenario)
    second.run()
    assert second.history.equals(first.history) and first.history["I"].max() > 50
    sweeps = [popsim.sweep(scenario, run={"until": 6.5}, trials=3, workers=1)["I"].tolist() for _ in range(2)]
    assert sweeps[0] == sweeps[1] and max(sweeps[0]) > 20


def test_a_plugins_warning_about_an_events_option_is_passed_on():
    scenario = FLIP | {"protocol": {"reactions": ["A -> 2 A @ 0.1", "A -> B @ 1"]}}
    with pytest.warns(ScenarioWarning, match="events: .*n/100"):
        popsim.load(
            scenario, events=[{"at": 1, "options": {"protocol.reactions": ["A -> 2 A", "A -> B @ n/100"]}}]
        )


@pytest.mark.parametrize("at_once", [1, 90])
def test_agents_added_by_hand_are_divided_as_an_events_are(at_once):
    by_event = popsim.load("boosting_split", n=1000, events=[{"at": 0, "add": {"N": 90}}])
    by_hand = popsim.load("boosting_split", n=1000, events=[])
    for _ in range(90 // at_once):
        by_hand.add_agents("N", at_once)
    assert by_hand.counts("role") == by_event.counts("role")


def test_two_models_cannot_share_an_object_that_an_event_changes():
    scenario = RUMOR | {"plugins": [Forgetful()], "events": [{"at": 6, "options": {"Forgetful.chance": 0.9}}]}
    first, second = popsim.load(scenario), popsim.load(scenario)
    first.run()
    with pytest.raises(PluginError, match="an object that another model uses too"):
        second.run()


def test_an_object_that_an_earlier_run_has_changed_is_pointed_out():
    scenario = RUMOR | {"plugins": [Forgetful()], "events": [{"at": 1, "call": forget_all}]}
    popsim.load(scenario).run()
    with pytest.warns(ScenarioWarning, match="has changed since an earlier model began with it"):
        popsim.load(scenario)


def test_a_later_change_to_the_users_graph_is_not_saved_with_the_run(folder):
    graph = networkx.path_graph(100)
    model = popsim.load(RUMOR, scheduler=graph)
    graph.add_edge(0, 99)
    model.save("run")
    assert popsim.load("run").to_networkx().number_of_edges() == 99


def test_the_mean_field_in_a_plot_says_that_it_lacks_changes_by_hand():
    model = popsim.load(RUMOR)
    model.agent(5).state = "I"
    model.run()
    with pytest.warns(ScenarioWarning, match="lacks the changes that you have made by hand"):
        model.plot(mean_field=True)


def test_a_run_that_ends_at_its_start_opens_as_ended(folder):
    model = popsim.load(RUMOR, run={"until": "I == 1"})
    model.run()
    model.save("run")
    assert popsim.load("run").summary()["ended"] == "condition"


class SelfStarter(Forgetful):
    def begin(self, model):
        self.chance = 1.0


@pytest.mark.parametrize(
    "function_of",
    [
        lambda plugin: plugin.begin,
        lambda plugin: lambda model: plugin.begin(model),
        lambda plugin: functools.partial(SelfStarter.begin, plugin),
    ],
)
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))])
def test_a_plugins_method_as_an_event_acts_on_the_copys_own_plugin(duplicate, function_of):
    plugin = SelfStarter()
    model = popsim.load(RUMOR, plugins=[plugin], events=[{"at": 5, "call": function_of(plugin)}])
    twin = duplicate(model)
    twin.run()
    assert (plugin.chance, twin.setup.plugin("SelfStarter").chance) == (0, 1)
    model.run()
    assert model.history.equals(twin.history)
