"""Protocols that are Python functions, and hooks as people write them."""

import functools
import random
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats
from support import ALPHA, finished, in_soak, load

from popsim import Field, PluginError, ScenarioWarning, hookimpl


def run(function, initial, until, n=100, engine="auto", **options):
    protocol = {"function": function, **options}
    return finished(n=n, protocol=protocol, initial=initial, run={"until": until}, engine=engine)


@dataclass(unsafe_hash=True)
class Purse:
    coins: int = 0


@dataclass(unsafe_hash=True)
class Trader:
    purse: Purse = field(default_factory=Purse)

    @property
    def rich(self):
        return self.purse.coins == 2


def earn(a, b):
    a.purse.coins = min(a.purse.coins + 1, 2)


def test_a_nested_state_changes_in_one_agent_only():
    model = load(protocol={"function": earn}, initial={Trader(): "n"})
    model.meet(0, 1)
    assert {state.purse.coins: count for state, count in model.counts("state").items()} == {0: 199, 1: 1}


def test_a_property_is_a_column():
    assert run(earn, {Trader(): "n"}, "rich == 7").counts("purse")[Purse(2)] == 7


DICE = np.random.default_rng(1)


@pytest.mark.parametrize("draw", [random.random, np.random.random, lambda: DICE.random()])
@pytest.mark.parametrize("pairs", [in_soak(["AA"]), in_soak(["AB", "BA"]), ["AB"]])
def test_a_random_function_has_one_try_per_meeting(draw, pairs):
    def lucky(a, b):
        if a + b in pairs and draw() < 0.3:
            return "C", "C"
        return None

    model = load(n=800, protocol={"function": lucky, "pure": False}, initial={"A": 400, "rest": pairs[0][1]})
    for agent in range(400):
        model.meet(*[agent, 400 + agent][:: 1 if agent % 2 else -1])
    hits = model.counts("state")["C"] // 2
    assert stats.binomtest(hits, 400, 0.3).pvalue > ALPHA > stats.binomtest(hits, 400, 0.51).pvalue


class Citizen(NamedTuple):
    party: str = "red"
    age: int = 0


@pytest.mark.parametrize(
    ("oldest", "engine"), [(5, "agents"), (150, "agents"), in_soak(150, "counts"), in_soak(3000, "agents")]
)
def test_columns_are_the_same_at_any_number_of_states(oldest, engine):
    def talk(a, b):
        return a._replace(age=min(a.age + 1, oldest)), b._replace(
            party="blue" if a.party == "red" else b.party
        )

    assert list(run(talk, {Citizen(): "n"}, 1, engine=engine).history)[2:] == ["party_blue", "party_red"]


def test_an_impure_function_has_columns_for_named_states():
    model = run(lambda a, b: (a, a), {"A": 3, "B": 3}, "A == 0 or A == n", n=6, pure=False)
    assert len(model.counts()) == 1


def test_an_option_is_a_formula_only_where_a_number_is_asked_for():
    def grow(a, b, top: int, word):
        assert word == "n"
        return min(a + 1, top), b

    assert run(grow, {0: "n"}, "silent", top="sqrt(n)", word="n").counts() == {10: 100}


@pytest.mark.parametrize("top", [3, 260])
def test_a_memo_is_pure_and_a_counter_is_not_at_any_size(top):
    memo, calls = {}, []

    def share(a, b):
        return memo.setdefault((a, b), ((a + b + 1) // 2, (a + b) // 2))

    def fickle(a, b):
        calls.append(1)
        return share(a, b) if len(calls) % 3 else (a, b)

    assert set(run(share, {0: 50, top: 50}, "silent").counts()) == {top // 2, (top + 1) // 2}
    with pytest.raises(PluginError, match="impure"):
        run(fickle, {0: 50, top: 50}, 20)


def test_options_of_the_wrong_type():
    def tick(a, b, period: int, fast: bool):
        return (a + 1 + fast) % 3, b

    with pytest.warns(ScenarioWarning, match="tick asks for an int, but gets 6.64"):
        model = load(n=100, protocol={"function": tick, "period": "log2(n)", "fast": "no"}, initial={0: "n"})
    assert model.meet(0, 1).after[0].state == 1


def test_a_function_that_never_sees_the_states_it_expects():
    with pytest.warns(ScenarioWarning, match="changes no pair of the states 'one'"):
        run(lambda a, b: (1, 0) if a == b == 1 else None, {"one": "n"}, "silent")


def test_a_column_that_was_meant_to_add_up():
    class Total:
        @hookimpl
        def popsim_columns(self):
            return {"levels": lambda state: state.level}

    with pytest.warns(ScenarioWarning, match="column levels returns .* adds nothing up"):
        finished(plugins=[Total])


def passed_through(hook):
    return functools.wraps(hook)(lambda *arguments: hook(*arguments))


class Ordered:
    @hookimpl
    def popsim_fields(self):
        return [Field("digits", range(200))]

    @hookimpl(specname="popsim_transition")
    def zebra(self, after):
        after[0].digits = 1

    @hookimpl(specname="popsim_transition")
    @passed_through
    def yak(self, after):
        after[0].digits = 10 * after[0].digits % 200 + 2

    @hookimpl(specname="popsim_transition")
    def ant(self, after):
        after[0].digits = 10 * after[0].digits % 190 + 3

    @hookimpl(optionalhook=True)
    def popsim_of_a_later_release(self):
        raise AssertionError


def test_hooks_run_in_the_written_order():
    assert load(plugins=[Ordered]).interact().after[0].digits == 123


def test_assigning_a_state_takes_the_changes_back():
    class Stubborn:
        @hookimpl
        def popsim_transition(self, before, after):
            after[0] = before[0]

    model = load(plugins=[Stubborn])
    assert model.meet(50, 0).after[0].color == "N" and model.meet(0, 50).after[1].color == "X"


def test_why_follows_a_source_that_moves_on():
    model = load(n=4, protocol={"rules": ["E + S -> P + E"]}, initial={"E": 1, "S": 3})
    model.meet(0, 1)
    model.meet(1, 2)
    assert [turn.partner for turn in model.why(2)] in ([1, 0], [0, 1]) and model.why(2).first_agent == 0
