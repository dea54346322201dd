"""Generates whole scenarios, with what a user does to them on the way. Every feature belongs in here."""

import random
from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st
from support import Meetings

from popsim import Contacts, Edges, Field, hookimpl

END = 8


def nth(model, place):
    """Whichever agents have come or gone."""
    return model.agent(model.agent_numbers()[place % model.n])


class Dial:
    """Marks agents at a rate that it, another plugin or the user may change."""

    def __init__(self, p: float = 0.0):
        self.p = p

    @hookimpl
    def popsim_fields(self):
        return [Field("mark", range(3))]

    @hookimpl
    def popsim_transition(self, before, after, chance):
        if chance(self.p):
            after[0].mark = (before[1].mark + 1) % 3


class Weather:
    """Turns the dial by both of Mesa's generators."""

    @hookimpl
    def popsim_steer(self, model):
        if model.rng.random() < 0.6:
            model.setup.plugin("Dial").p = model.random.choice([0.0, 0.2, 1.0])


class Feed:
    """Edits an agent at each record, and keeps its count on the model."""

    @hookimpl
    def popsim_steer(self, model):
        model.fed = getattr(model, "fed", 0) + 1
        nth(model, model.fed).mark = model.fed % 3


class Greeter:
    @hookimpl
    def popsim_restart(self, model):
        nth(model, 1).mark = model.random.randrange(3)


class Notebook:
    """A measure with a memory and a generator, which looking must not disturb."""

    def __init__(self):
        self.times, self.dice = [], random.Random(1)

    @hookimpl
    def popsim_measure(self, model):
        self.times.append(model.time)
        return {"notes": len(self.times), "die": self.dice.random() + model.random.random()}


class Census:
    def __init__(self):
        self.changes = 0

    @hookimpl
    def popsim_observe(self, event):
        self.changes += event.before != event.after

    @hookimpl
    def popsim_measure(self):
        return {"changes": self.changes}


class Gambler:
    pure = False

    def __init__(self):
        self.wins = 0

    @hookimpl
    def popsim_transition(self, after):
        if random.random() + np.random.random() < 0.5:
            self.wins += 1
            after[1].mark = self.wins % 3


class Roads:
    """A weighted, directed graph whose nodes are numbers with gaps."""

    @hookimpl
    def popsim_schedule(self, n, rng):
        arcs = [(node, (node + step) % n) for node in range(n) for step in (1, 3, 7)]
        return Edges(arcs, rng.random(len(arcs)), directed=True, names=rng.permutation(n) * 3 + 2)


class Recording:
    @hookimpl
    def popsim_schedule(self, n, rng):
        pairs = [rng.choice(n, 2, replace=False) for _ in range(2 * n)]
        times = np.sort(rng.integers(11, size=2 * n)) * 0.3
        return Contacts(pairs, times, period=3.1, names=[f"guest {number}" for number in range(n)])


class Meddler:
    def __init__(self):
        self.turns = 0

    @hookimpl
    def popsim_schedule(self, model):
        if model.random.random() < 0.3:
            self.turns += 1
            return nth(model, self.turns), nth(model, self.turns + 1 + model.counts("mark")[1] % 3)
        return None


def storm(model):
    nth(model, model.random.randrange(9)).mark = 2


def pile(a, b):
    """Its states are found as the run goes."""
    return (31 * a + b) % 100_003, b + (a == b)


def few_undecided(model):
    return model.counts("state")["U"] < 3


def average(a, b):
    """In the end, agents only trade states."""
    return (a + b) // 2, (a + b + 1) // 2


class Protocol(NamedTuple):
    keys: dict
    plugins: list  # those that go with it
    events: list
    conditions: list
    edits: list  # field values that an agent may be given


SCRAMBLE = {"scramble": True}
POPCOMP = Protocol(
    {"protocol": {"use": "popcomp", "levels": 3}, "initial": {"X0": 3, "Y0": 1}},
    [
        {"use": "boosting", "bound": 1},
        {"use": "coin", "p": 0.5},
        {"use": "leaks", "kind": "adversary", "rate": 0.2},
        Meetings,
    ],
    [{"set": {"X0": 1, "Y0": 4}}, SCRAMBLE],
    ["Y > X", "strong >= 0.8*n and time > 2"],
    [{"level": 0, "color": "Y"}, {"level": 2, "color": "X"}],
)
COUPLED = POPCOMP._replace(plugins=[{"use": "coin", "p": 0.5, "ties": "both"}, "coupling"])
ONE_FIELD = {
    "initial": {"A": 5, "B": 3, "rest": "U"},
    "outputs": {"A": "A", "B": "B"},
    "answer": {"A": "lead > 0", "B": "lead < 0"},
    "columns": {"lead": "A - B", "pace": "mod(lead, 3) / (time + 1)"},
}
RULES = Protocol(
    ONE_FIELD | {"protocol": {"rules": ["A + B -> U + U", "A + U -> A + A @ 0.7", "B + U -> B + B"]}},
    [{"use": "leaks", "from": "A", "to": "B", "rate": 0.05}],
    [{"set": {"A": 2, "B": 6}}, SCRAMBLE],
    ["silent", "U == 0", "lead > 4", "consensus", "mod(U, 7) == 0", "A >= 90% or time > 3.3", few_undecided],
    [{"state": "A"}, {"state": "U"}],
)
REACTIONS = RULES._replace(
    keys=ONE_FIELD | {"protocol": {"reactions": ["A + B -> 2 U @ 2", "U -> A @ 0.5", "U + B -> 2 B @ 3"]}}
)
NETWORK = REACTIONS._replace(
    keys=ONE_FIELD
    | {
        "protocol": {
            "reactions": ["A + B -> U @ k", "U -> 2 A @ 0.2", "0 -> B @ 0.4", "A -> 0 @ 0.1"],
            "k": 2,
            "volume": 20,
        }
    },
    events=[*REACTIONS.events, {"options": {"protocol.k": 0.5}}, {"add": {"A": 900}}],
)
FUNCTION = Protocol(
    {"protocol": {"function": pile}, "initial": {1: 4, "rest": 2}},
    [],
    [{"set": {1: 5}}],
    ["interactions > 3*n"],
    [{"state": 7}],
)
AVERAGING = Protocol(
    {
        "protocol": {"function": average},
        "initial": {3: 5, "rest": 0},
        "outputs": {"low": "state < 2", "high": [2, 3]},
    },
    [],
    [{"set": {3: 2}}, SCRAMBLE],
    ["silent", "`0` == 0", "consensus"],
    [{"state": 2}],
)
PROTOCOLS = {
    "popcomp": POPCOMP,
    "coupled": COUPLED,
    "rules": RULES,
    "reactions": REACTIONS,
    "function": FUNCTION,
    "averaging": AVERAGING,
}


# Each with the changes of n that it allows.
SCHEDULERS = [
    (None, {"add", "remove"}),
    ("matching", {"add", "remove"}),
    (Meddler, {"add", "remove"}),
    ({"use": "graph", "kind": "small_world", "p": 0.3}, {"remove"}),
    (Roads, {"remove"}),
    (Recording, set()),
]
ACTIONS = [{"options": {"Dial.p": 0.5}}, {"call": storm}]
RESIZINGS = [{"add": 9}, {"remove": 1}, {"remove": 2, "add": 2}]


def events_for(protocol, times, resizings, single_agents):
    actions = [
        *protocol.events,
        *ACTIONS[: 1 + single_agents],
        *(each for each in RESIZINGS if each.keys() <= resizings),
    ]
    actions += [{"scramble": "20%"}] * (SCRAMBLE in actions)
    conditions = [each for each in protocol.conditions if isinstance(each, str) and each != "silent"]
    once = st.builds(lambda at: {"at": at}, times)
    again = st.builds(
        lambda at, every: {"at": at, "every": every, "until": at + 2 * every},
        times,
        st.sampled_from([0.3, 1]),
    )
    when = st.builds(lambda condition: {"when": condition}, st.sampled_from(conditions))

    def joined(timing, action):
        return timing | action | ({"once": True} if "when" in timing and action in RESIZINGS else {})

    return st.lists(st.builds(joined, once | again | when, st.sampled_from(actions)), max_size=3)


class Case(NamedTuple):
    scenario: dict
    script: list  # (time, what the user does then, its argument), in order
    pauses: list  # times at which a test may stop, look, go back or copy


def some(options):
    """Any of them, in their order."""
    return st.tuples(*(st.sampled_from([[], [each]]) for each in options)).map(lambda parts: sum(parts, []))


@st.composite
def cases(draw, protocol, single_agents=True):
    """Without `single_agents`, nothing needs them, and the engine is left to popsim."""
    n = draw(st.integers(24, 40))
    times, agents = st.integers(0, 4 * END).map(lambda quarter: quarter / 4), st.integers(0, n - 1)
    extras = [Weather, Feed, Greeter, Notebook, Census] if single_agents else [Weather, Notebook]
    plugins = [*draw(some(protocol.plugins)), Dial, *draw(some(extras))]
    is_live = single_agents and protocol is not COUPLED and draw(st.integers(0, 4)) == 0
    conditions = [each for each in protocol.conditions if not (is_live and each == "silent")]
    run = {"until": draw(st.sampled_from([END, END, *conditions])), "max_time": END}
    run |= draw(
        st.sampled_from([{}, {"record_every": 0.3}, {"record_every": 2.5}, {"records_per_decade": 4}])
    )
    scheduler, resizings = draw(st.sampled_from(SCHEDULERS if single_agents else SCHEDULERS[:1]))
    if protocol is REACTIONS:
        scheduler, resizings = None, set()
    scenario = protocol.keys | {
        "n": n,
        "seed": draw(st.integers(0, 2**64 - 1)),
        "plugins": plugins + [Gambler] * is_live,
        "events": draw(events_for(protocol, times, resizings, single_agents)),
        "scheduler": scheduler,
        "placement": draw(st.sampled_from([None, "random", "ordered"])),
        "run": run,
        "engine": "agents" if single_agents else "fastest",
    }
    actions = st.one_of(
        st.tuples(times, st.just("set"), st.tuples(agents, st.sampled_from(protocol.edits))),
        st.tuples(times, st.just("meet"), agents),
        *(st.tuples(times, st.just(each), agents) for each in sorted(resizings)),
        st.tuples(times, st.just("dial"), st.sampled_from([0.0, 0.3, 1.0])),
        st.tuples(times, st.just("draw"), st.none()),
    )
    script = sorted(draw(st.lists(actions, max_size=4)), key=lambda action: action[0])
    script = [action for action in script if single_agents or action[1] in ("dial", "draw")]
    return Case(scenario, script, sorted(draw(st.lists(times, min_size=1, max_size=3))))


@st.composite
def network_cases(draw):
    """Reactions that change n have no pairs, and so no transitions, schedulers or single agents."""
    times = st.integers(0, 4 * END).map(lambda quarter: quarter / 4)
    events = draw(events_for(NETWORK, times, {"add"}, single_agents=False))
    scenario = NETWORK.keys | {
        "n": draw(st.sampled_from([8, 40, 30_000])),
        "seed": draw(st.integers(0, 2**64 - 1)),
        "plugins": draw(some([Notebook])),
        "events": [each for each in events if each.get("options") != ACTIONS[0]["options"]],
        "run": {
            "until": draw(st.sampled_from([END, END, *NETWORK.conditions])),
            "max_time": END,
            **draw(st.sampled_from([{}, {"record_every": 0.3}, {"records_per_decade": 4}])),
        },
    }
    script = sorted(draw(st.lists(st.tuples(times, st.just("draw"), st.none()), max_size=2)))
    return Case(scenario, script, sorted(draw(st.lists(times, min_size=1, max_size=3))))


def by_name(value):
    """A scenario with references in place of its classes and functions, so that a file can hold it."""
    if isinstance(value, dict):
        return {key: by_name(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(by_name, value))
    return f"{value.__module__}:{value.__name__}" if callable(value) else value


def act(model, action, argument):
    if action == "set":
        nth(model, argument[0]).set(**argument[1])
    elif action == "meet":
        model.meet(nth(model, argument), nth(model, argument + 2))
    elif action == "remove":
        nth(model, argument).remove()
    elif action == "add":
        model.add_agents(next(iter(model.setup.mentioned)), argument % 3)
    elif action == "dial":
        model.setup.plugin("Dial").p = argument
    else:
        model.random.random()
        model.rng.random()
