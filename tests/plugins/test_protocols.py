"""`rules`, `reactions` and `function`, and the ways that their runs end."""

import random
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from support import agents, finished, load

import popsim
from popsim import PluginError, ScenarioError

MAJORITY = ["A + B -> U + U", "A + U -> A + A", "B + U -> B + B"]


def majority(protocol, **changes):
    return finished(
        **{"protocol": protocol, "initial": {"A": 120, "B": 80}, "run": {"until": "silent"}} | changes
    )


def as_function(a, b):
    return {("A", "B"): ("U", "U"), ("A", "U"): ("A", "A"), ("B", "U"): ("B", "B")}.get((a, b))


@pytest.mark.parametrize(
    "protocol",
    [
        {"rules": ["A+B->2U", "A+U → 2 A", "U + B --> 2*B"]},
        {"rules": [*MAJORITY, "U + A -> A + A @ 100%"]},
        {"rules": "\n".join(MAJORITY)},
        {("A", "B"): ("U", "U"), ("A", "U"): ("A", "A"), ("B", "U"): {("B", "B"): 1}},
        as_function,
    ],
)
def test_every_way_to_write_it_is_the_same_protocol(protocol):
    model, reference = majority(protocol), majority({"rules": MAJORITY})
    assert model.history[["time", "A", "B", "U"]].equals(reference.history[["time", "A", "B", "U"]])


@pytest.mark.parametrize("engine", ["agents", "plain"])
def test_silence_is_the_last_change(engine):
    model, slow = (
        majority({"rules": MAJORITY}, engine=engine),
        load(protocol={"rules": MAJORITY}, initial={"A": 120, "B": 80}),
    )
    while len(slow.counts()) > 1:
        slow.interact()
    assert model.interactions == slow.interactions == model.history["interactions"].iloc[-1]
    assert model.summary()["ended"] == "silent" and not model.running


def test_a_stop_waits_for_the_last_event():
    events = [{"at": 50, "set": {"A": 0, "B": 1, "U": 199}}]
    model = majority({"rules": MAJORITY}, events=events)
    assert model.time > 50 and model.counts() == {"B": 200}


def test_max_time_and_logarithmic_records(cli):
    outcome = cli("leader_election", "--set", "run={until: L == 1, max_time: 100, records_per_decade: 1}")
    assert outcome.status == 0 and "Stopped by max_time at 100" in outcome.out
    times = Path("results/leader_election/history.csv").read_text().splitlines()[1:]
    assert [float(line.split(",")[0]) for line in times] == [0, 1, 10, 100]


@pytest.mark.parametrize(
    ("name", "holds"),
    [
        ("approximate_majority", lambda counts: counts == {"A": 10**6}),
        ("exact_majority", lambda counts: counts == {"A": 2, "a": 9998}),
        ("exact_majority_leak", lambda counts: set(counts) == {"B", "b"}),
        ("epidemic", lambda counts: counts == {"I": 10**6}),
        ("averaging", lambda counts: set(counts) <= {49, 50, 51}),
        ("rare_inputs", lambda counts: counts["A"] > 0.9 * 10**5 and counts["Y"] == 300),
        (
            "oscillator",
            lambda counts: abs(counts["rock"] * counts["paper"] * counts["scissors"] / 0.0225e18 - 1) < 0.1,
        ),
    ],
)
def test_shipped_scenarios(name, holds):
    model = finished(name)
    assert holds(model.counts()) and model.figure().axes[0].has_data()


@dataclass(unsafe_hash=True)
class Runner:
    leader: bool = True
    wins: int = 0


def duel(a, b, most):
    if a.leader and b.leader:
        b.leader, a.wins = False, min(a.wins + 1, most)


class Pile(NamedTuple):
    size: int
    odd: bool


def test_dataclasses_change_in_place_and_have_fields():
    model = finished(
        n=30, protocol={"function": duel, "most": 99}, initial={Runner(): 30}, run={"until": "silent"}
    )
    frame = model.to_frame()
    assert (frame["leader"].sum(), frame["wins"].sum()) == (1, 29)
    winner = int(frame["leader"].idxmax())
    assert len(model.why(winner, "wins")) == model.agent(winner).wins


def test_a_file_can_spell_tuples_and_classes(cli):
    Path("f.py").write_text(
        "from typing import NamedTuple\nclass P(NamedTuple):\n    x: int\n    tag: str\n"
        "def f(a, b): return {(a, a): 0.5, (b, b): 0.5}"
    )
    initial = "initial: {'P(-1, a)': 3, 'P(x=1, tag=\"a\")': 4, rest: 'P(2, b)'}"
    Path("s.yaml").write_text(f"n: 9\nprotocol: {{function: 'f.py:f'}}\n{initial}\nrun: {{until: silent}}")
    assert popsim.load("s.yaml").counts() == {(-1, "a"): 3, (1, "a"): 4, (2, "b"): 2}
    assert cli("s.yaml", "--out", "a").status == cli("a/scenario.yaml", "--out", "b").status == 0
    assert Path("a/states.csv").read_text() == Path("b/states.csv").read_text()


def mix(a, b):
    total = a.size + b.size
    return Pile(total // 2, total % 2 == 1), Pile(total - total // 2, False)


@pytest.mark.soak
def test_very_many_states_are_learned_on_demand():
    scenario = {"n": 20_000, "protocol": mix, "initial": {Pile(10**9, False): 7000, Pile(0, False): 13_000}}
    model = finished(**scenario, run={"until": 9})
    assert model.engine == "agents" and len(model._session.blueprint.space.open_slot.values) > 10**5
    assert model.to_frame()["size"].sum() == 7000 * 10**9 and model.figure().axes[0].has_data()
    model.seek(20_000)
    assert agents(model) == agents(finished(**scenario, run={"until": 1}, engine="plain"))


def test_leaks_find_catalytic_states():
    scenario = {"protocol": {"reactions": ["C + A -> B + C"]}, "initial": {"C": 5, "rest": "A"}}
    with pytest.raises(ScenarioError, match="C is a source, a catalytic state"):
        load(**scenario, plugins=[{"use": "leaks", "from": "C", "to": "A"}])
    model = finished(**scenario, plugins=[{"use": "leaks", "from": "B", "to": "A", "rate": 0.01}])
    assert [model.agent(index).state for index in range(5)] == ["C"] * 5


def test_reactions_replay_in_continuous_time():
    protocol, events = {"reactions": ["I + S -> 2 I", "I -> S @ 0.1"]}, [{"at": 2.5, "set": {"I": 3}}]
    model = finished(n=40, protocol=protocol, initial={"I": 9, "rest": "S"}, events=events)
    end, history = agents(model), model.history
    assert history["time"].tolist() == list(range(11))
    chains = [model.why(index) for index in range(40) if model.agent(index).state == "I"]
    assert chains and all(chain[-1].after.state == "I" for chain in chains if chain)
    model.seek(31)
    assert model.explain().interaction.time == model.time
    model.run()
    assert agents(model) == end and model.history.equals(history)


@pytest.mark.parametrize(
    ("kind", "lines", "message"),
    [
        ("rules", ["A + B -> A"], "s.yaml:5: protocol.rules.1: .*unbalanced"),
        ("rules", ["A + B -> 2 A @ 1.5"], "s.yaml:5: .*above 1"),
        ("rules", ["A + B -> 2 A", "B + A -> 2 B"], r"s.yaml:6: .*conflicts with 'A \+ B -> 2 A'"),
        ("rules", ["A + B -> 2 A @ .6", "A + B -> 2 B @ .6"], "s.yaml:6: .*conflicts"),
        ("rules", ["A + B -> 2 A @ 0,5"], "s.yaml:5: .*ambiguous"),
        ("rules", ["A + B = 2 A"], "s.yaml:5: .*one arrow"),
        ("rules", ["A B -> 2 A"], "s.yaml:5: .*expected a state"),
        ("rules", ["A -> B"], "s.yaml:5: .*use `reactions`"),
        ("rules", ["Ab + B -> 2 B"], "s.yaml:6: initial.A: unknown state 'A'.*Did you mean 'Ab'"),
        ("reactions", ["3 A -> 3 B"], "s.yaml:5: .*one or two reactants"),
        ("reactions", ["A <-> B @ 2"], "s.yaml:5: .*two rates"),
        ("reactions", ["A -> B @ -1"], "s.yaml:5: .*negative"),
    ],
)
def test_bad_rules_are_named_with_their_line(folder, kind, lines, message):
    listed = "".join(f"    - {line}\n" for line in ["P + Q -> Q + Q", *lines])
    Path("s.yaml").write_text(f"n: 9\nprotocol:\n  {kind}:\n{listed}initial: {{A: 9}}\nrun: {{until: 1}}")
    with pytest.raises(ScenarioError, match=message):
        popsim.load("s.yaml")


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda a, b: a / b, "failed on the pair 0, 0: ZeroDivisionError"),
        (lambda a, b: a, "expected a pair of states"),
        (lambda a, b: ([a], b), "must be hashable"),
        (lambda a, b: {(a, b): 0.7, (1, 1): 0.7}, "add up to 1.4"),
    ],
)
def test_bad_functions(function, message):
    with pytest.raises(PluginError, match=message):
        load(protocol=function, initial={0: 200})


@pytest.mark.parametrize(
    "function", [lambda a, b: (random.randrange(3), b), lambda a, b: (np.random.randint(3), b)]
)
def test_a_random_function_is_impure_even_if_luck_hides_some_of_its_states(function):
    for _ in range(30):
        with pytest.raises(PluginError, match="is impure.*drew its own random numbers"):
            load(protocol=function, initial={0: 200})


def test_a_condition_on_an_unknown_column_is_bad_input():
    with pytest.raises(ScenarioError, match="run.until: unknown column 'l'.*Did you mean 'L'"):
        popsim.load("leader_election", **{"run.until": "l == 1"})


def test_a_leak_spares_a_catalyst_that_changes_sides():
    leak = {"use": "leaks", "from": "A", "to": "B", "rate": 0.5}
    model = finished(
        protocol={"rules": ["A + C -> C + B", "2B -> 2A"]}, initial={"C": 20, "rest": "A"}, plugins=[leak]
    )
    assert model.counts()["C"] == 20


def test_flags_and_further_states_from_a_file(cli):
    Path("f.py").write_text(
        "from dataclasses import dataclass\n@dataclass(unsafe_hash=True)\nclass A:\n"
        "    on: bool\n    k: int = 0\ndef f(a, b): a.k = b.on"
    )
    protocol = "protocol: {function: 'f.py:f', states: ['A(true, 7)', 'A(false, 7)']}"
    leak = "plugins: [{use: leaks, from: 'A(false)', to: 'A(true, 7)', rate: 1}]"
    Path("s.yaml").write_text(f"n: 9\n{protocol}\ninitial: {{'A(false)': 9}}\n{leak}\nrun: {{until: on > 0}}")
    model = popsim.load("s.yaml")
    assert model.counts() == {(False, 0): 9}
    model.run()
    assert model.counts() == {(False, 0): 7, (True, 7): 2}
    changed = int(model.to_frame()["k"].idxmax())
    model.agent(changed).on = False
    assert (model.why(changed, "k").origin, model.why(changed, "on").origin) == ("a leak", "an edit")


def test_an_impure_function_runs_live():
    dice = random.Random(1)
    model = finished(
        protocol={"function": lambda a, b: (dice.randrange(9), b), "pure": False}, initial={0: 200}
    )
    assert model.engine == "plain" and set(model.counts()) == set(range(9))
