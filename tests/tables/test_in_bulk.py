"""Tables that are made many pairs at a time are those that single calls would make."""

from dataclasses import dataclass, field

import pytest
from popsim.plugins.function import Function
from support import agents, finished

import popsim
from popsim import Field, PluginError, ScenarioError, hookimpl
from popsim._model.model import session_of


@dataclass(unsafe_hash=True)
class Hand:
    cards: int
    leads: bool = False


@dataclass(unsafe_hash=True, slots=True)
class Slotted:
    cards: int


@dataclass
class Nested:
    cards: list = field(default_factory=list)

    def __hash__(self):
        return hash(tuple(self.cards))


def deal(a, b):
    if a.cards > b.cards + 1:
        a.cards, b.cards = a.cards - 1, b.cards + 1


def pass_on(a, b):
    if len(a.cards) > len(b.cards):
        b.cards.append(a.cards.pop())


def gamble(a, b):
    if a > b:
        return {(a - 1, b + 1): 0.3, (b, b): 0.05, (a, a): 1e-9} if a % 3 else [a - 1, b]
    return None if a < b else {}


def scatter(a, b):
    return (31 * a + b) % 10_007, (a + 17 * b + 1) % 10_007


def scatter_by_chance(a, b):
    return scatter(a, b) if a % 2 else {scatter(b, a): 0.6}


@pytest.mark.parametrize("ordered", [False, True])
@pytest.mark.parametrize(
    ("function", "initial"),
    [
        (deal, {Hand(20, True): 100, "rest": Hand(0)}),
        (deal, {Slotted(9): 100, "rest": Slotted(0)}),
        (pass_on, {Nested([1, 1, 1]): 100, "rest": Nested()}),
        (gamble, {14: 100, "rest": 0}),
        (scatter, {1: 100, "rest": 2}),
        (scatter_by_chance, {1: 100, "rest": 2}),
    ],
)
def test_a_function_gives_the_run_of_the_plain_engine(function, initial, ordered):
    keys = {"n": 600, "protocol": {"function": function, "ordered": ordered}, "initial": initial}
    compiled, plain = (
        finished(**keys, engine=engine, run={"until": 6, "record_every": 3}) for engine in ("agents", "plain")
    )
    assert agents(compiled) == agents(plain) and compiled.history.equals(plain.history)


def test_a_lookahead_calls_the_function_only_on_pairs_that_meet(monkeypatch):
    keys = {"n": 500, "protocol": {"function": scatter}, "initial": {1: 100, "rest": 2}}
    model, asked = popsim.load(keys, seed=1, run={"until": 8, "record_every": 8}), set()
    table = session_of(model).run.engine.rules.tables[0]
    learn = table.learn
    monkeypatch.setattr(table, "learn", lambda calls: asked.update(calls[:, 0].tolist()) or learn(calls))
    model.run()
    model.seek(0)
    met = {
        each.before[0]._code | each.before[1]._code << 32 for each in (model.interact() for _ in range(4000))
    }
    assert len(asked) > 1000 and asked <= met


def fragile(a, b):
    if a == b > 2000:
        raise ArithmeticError("twins")
    return scatter(a, b)


def test_a_failure_comes_at_its_own_interaction():
    keys = {"n": 300, "seed": 1, "protocol": {"function": fragile}, "initial": {1: 100, "rest": 2}}
    found = []
    for engine in ("agents", "plain"):
        model = popsim.load(keys, engine=engine, run={"until": 1000, "record_every": 1000})
        with pytest.raises(PluginError, match="twins") as failure:
            model.run()
        found.append((model.interactions, str(failure.value)))
    assert found[0] == found[1] and found[0][0] > 1000


class Maximum:
    @hookimpl
    def popsim_fields(self):
        return [Field("value", range(30))]

    @hookimpl
    def popsim_transition(self, before, after, chance):
        highest = max(before[0].value, before[1].value)
        if chance(0.5):
            after[0].value = after[1].value = highest


class QuickMaximum(Maximum):
    @hookimpl
    def popsim_tabulate(self, initiators, responders):
        return [
            lambda chance, top=top: (top, top) if chance(0.5) else None
            for top in map(max, initiators, responders)
        ]


def with_protocol(protocol, **more):
    return finished(protocol=protocol, initial={"rest": "random"}, run={"until": 2}, **more)


def test_a_protocol_of_ones_own_can_tabulate():
    assert agents(with_protocol(QuickMaximum)) == agents(with_protocol(QuickMaximum, engine="plain"))


@pytest.mark.parametrize(
    ("results", "message"),
    [
        (lambda pairs: [None] * pairs, "popsim_tabulate does not agree"),
        (lambda pairs: [], "failed in popsim_tabulate: .*returned 0 results"),
        (lambda pairs: [(1, 2, 3)] * pairs, "failed in popsim_tabulate: .*must be two values"),
        (lambda pairs: [(1, 99)] * pairs, "failed in popsim_tabulate: .*99 is outside the field"),
    ],
)
def test_a_wrong_table_is_refused(results, message):
    class Wrong(Maximum):
        @hookimpl
        def popsim_tabulate(self, initiators, responders):
            return results(len(initiators))

    with pytest.raises(PluginError, match=message):
        with_protocol(Wrong)


def test_only_a_protocol_can_tabulate():
    with pytest.raises(ScenarioError, match="only a protocol can have popsim_tabulate"):
        finished(plugins=[QuickMaximum])


class OwnTransition(Function):
    @hookimpl
    def popsim_transition(self, before, after, chance):
        if (before[0].state, before[1].state) != (14, 0):
            super().popsim_transition(before, after, chance)


class OwnLaw(Function):
    def law(self, a, b):
        return [] if (a, b) == (14, 0) else super().law(a, b)


@pytest.mark.parametrize("kind", [OwnTransition, OwnLaw])
def test_a_subclass_that_differs_on_one_pair_is_heeded(kind):
    keys = {"protocol": {"use": kind, "function": gamble}, "initial": {14: 100, "rest": 0}}
    assert agents(finished(**keys)) == agents(finished(**keys, engine="plain"))
