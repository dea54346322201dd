"""`verify`: its verdicts against a search that is written here, and its counterexamples in the simulator."""

import io
import itertools
import random
import re
import warnings
from collections import Counter

import networkx as nx
import pytest
from chains import changed, frozen

import popsim
from popsim import ScenarioError
from popsim._config.yaml_reader import text


def as_scenario(rules, inputs, **keys):
    return {
        "n": 10 * len(inputs),
        "protocol": {"rules": rules},
        "initial": dict.fromkeys(inputs, 10),
        "run": {"until": 1},
        **keys,
    }


@pytest.mark.parametrize("name", ["exact_majority", "flock_of_birds", "remainder", "epidemic"])
def test_shipped_protocols_are_proved(cli, name):
    outcome = cli("verify", name)
    assert outcome.status == 0 and outcome.out.startswith("Proved for every n.")


@pytest.mark.parametrize(
    ("name", "n", "meetings"), [("approximate_majority", 5, 4), ("exact_majority_leak", 3, 4)]
)
def test_a_counterexample_is_printed_and_opens_in_the_debugger(cli, monkeypatch, name, n, meetings):
    outcome = cli("verify", name, "--out", "wrong")
    assert outcome.status == 1 and f"n = {n}," in outcome.out and outcome.out.count(" meet: ") == meetings
    monkeypatch.setattr("sys.stdin", io.StringIO("continue\nback 3\nstep 3\nwhy 0\ncounts"))
    printed = cli("inspect", "wrong").out
    assert f"after {meetings} interactions. The scenario has ended" in printed
    assert printed.split()[-4:-2] == ["output_A", "0"]


def test_a_rare_flip_is_scheduled_too():
    model = popsim.verify("exact_majority_leak", **{"plugins.leaks.rate": 1e-12}).counterexample
    model.run()
    assert model.counts() == {"B": 1, "b": 2} and "chance(1e-12) was true" in repr(model.explain())


def test_a_failure_past_the_first_search_is_found_at_its_smallest_n():
    result = popsim.verify(
        "flock_of_birds", answer={"alarm": "`1` >= 10 and n < 17", "calm": "`1` < 10 or n >= 17"}
    )
    assert (result.verdict, result.checked_up_to, result.counterexample.n) == ("refuted", 17, 17)


@pytest.mark.parametrize(
    ("name", "keys", "reason"),
    [
        ("graph_majority", {"scheduler": None, "answer": {"A": "A * A > B * B"}}, "linear.*A . A is not"),
        ("exact_majority", {"answer": {"A": "A > B or n == 1001"}}, "could not rule out that the start"),
        (
            "epidemic",
            {
                "protocol.rules": ["I + S -> I + I", "I + I -> J + J", "J + J -> I + I", "J + S -> J + I"],
                "outputs.informed": ["I", "J"],
            },
            "falls silent",
        ),
    ],
)
def test_what_is_neither_proved_nor_refuted_is_unknown(name, keys, reason):
    result = popsim.verify(name, up_to=8, **keys)
    assert (result.verdict, result.checked_up_to) == ("unknown", 8) and re.search(reason, result.reason)


def test_the_status_of_unknown_and_the_lack_of_z3(cli, monkeypatch):
    monkeypatch.setattr("popsim._exact.verification.find_spec", lambda name: None)
    outcome = cli("verify", "exact_majority", "--up-to", "5")
    assert outcome.status == 3 and "popsim[verify]" in outcome.out and "up to n = 5" in outcome.out


@pytest.mark.parametrize(
    "condition",
    [
        "A > 50%",
        "A / 2 > B * 0.5",
        "not A <= n - A",
        "max(A, B) > B",
        "abs(A - B) > 0 < A - B",
        "floor(n / 2) < A",
        "(A - B + 2) // 3 >= 1",
    ],
)
def test_each_way_to_write_the_answer_is_proved_and_its_neighbor_is_not(condition):
    assert popsim.verify("exact_majority", up_to=2, answer={"A": condition}).verdict == "proved"
    wrong = f"({condition}) or (mod(A, 7) == 3 and A == B)"
    assert popsim.verify("exact_majority", up_to=2, answer={"A": wrong}).verdict == "unknown"


def test_any_start():
    result = popsim.verify("exact_majority", any_start=True, answer={"A": "output_A > output_B"})
    assert result.verdict == "refuted" and result.counterexample.counts() == {"a": 2, "b": 1}
    assert popsim.verify("epidemic", any_start=True, up_to=6).verdict == "unknown"
    boosted = popsim.verify("tiny", any_start=True, **{"protocol.levels": 1, "plugins.boosting.bound": 1})
    assert (boosted.verdict, boosted.checked_up_to) == ("refuted", 2)


def test_rules_that_depend_on_n_are_searched_as_they_are_at_each_n():
    def gather(a, b, threshold: int):
        return (a + b, 0) if a + b < threshold else (threshold, threshold)

    keys = {
        "protocol": {"function": gather, "threshold": "min(n, 4)"},
        "outputs": {"alarm": "state >= 0"},
        "answer": "alarm",
    }
    result = popsim.verify("flock_of_birds", up_to=6, **keys)
    assert result.verdict == "unknown" and "depend on n" in result.reason


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("leader_election", {}, "needs `outputs` and an `answer`"),
        ("switch", {}, "leave the events out"),
        ("graph_majority", {}, "who is who"),
        ("exact_majority", {"initial.rest": "random"}, "--any-start"),
        ("exact_majority", {"answer.B": "B >= 0"}, "A and B all hold at the start A = 2"),
    ],
)
def test_what_cannot_be_verified_is_refused(name, keys, message):
    with pytest.raises(ScenarioError, match=message):
        popsim.verify(name, **keys)


# Mutations of the shipped protocols. Each has its rules, its inputs, its outputs and its answer, twice.

FLOCK = {
    (f"v{a}", f"v{b}"): (f"v{a + b}", "v0") if a + b < 3 else ("v3", "v3")
    for a in range(4)
    for b in range(a + 1)
}
REMAINDER = {
    (f"v{a}", f"v{b}"): (f"v{(a + b) % 3}", "T" if (a + b) % 3 == 1 else "F")
    for a in range(3)
    for b in range(a + 1)
}
REMAINDER |= {(f"v{a}", word): (f"v{a}", "T" if a == 1 else "F") for a in range(3) for word in "TF"}
EXACT = {("A", "B"): ("a", "b"), ("A", "b"): ("A", "a"), ("B", "a"): ("B", "b")}
PROTOCOLS = {
    "majority": (EXACT, "AB", {"A", "a"}, ("A > B", "B > A")),
    "flock": (FLOCK, ("v0", "v1"), {"v3"}, ("v1 >= 3", "v1 < 3")),
    "remainder": (REMAINDER, ("v0", "v1"), {"v1", "T"}, ("v1 % 3 == 1", "v1 % 3 != 1")),
}
LARGEST = 6


def mutated(rules, states, dice):
    rules = dict(rules)
    for _ in range(dice.choice([1, 1, 2])):
        pair = dice.choice([*rules, tuple(dice.choices(states, k=2))])
        result = list(rules.pop(pair, None) or rules.pop(pair[::-1], pair))
        result[dice.randrange(2)] = dice.choice(states)
        rules |= {pair: tuple(result)} if dice.random() < 0.9 else {}
    return rules


def graph_from(rules, start):
    graph, waiting = nx.DiGraph(), [start]
    graph.add_node(start)
    for configuration in waiting:
        counts = Counter(dict(configuration))
        for pair in (pair for pair in rules if counts >= Counter(pair)):
            target = changed(counts, pair, rules[pair])
            waiting += [target] * (target not in graph)
            graph.add_edge(configuration, target)
    return graph


def wrong_ends(rules, start, yes, answer):
    """Each wrong configuration in a bottom component, with its distance."""
    graph, counts = graph_from(rules, start), Counter(dict(start))
    right = [
        says for says, condition in zip((True, False), answer, strict=True) if eval(condition, {}, counts)
    ]
    bottom = set().union(*nx.attracting_components(graph))
    wrong = [each for each in bottom for says in right if any((state in yes) != says for state, _ in each)]
    return {each: nx.shortest_path_length(graph, start, each) for each in wrong}


def first_failure(rules, inputs, yes, answer):
    for n in range(2, LARGEST + 1):
        starts = map(frozen, map(Counter, itertools.combinations_with_replacement(inputs, n)))
        if distances := [each for start in starts for each in wrong_ends(rules, start, yes, answer).values()]:
            return n, min(distances)
    return None


@pytest.mark.soak
@pytest.mark.parametrize(("name", "is_hurried"), [("majority", True), *((name, False) for name in PROTOCOLS)])
def test_on_mutations_no_wrong_protocol_is_proved_and_each_counterexample_replays(
    name, is_hurried, monkeypatch
):
    if is_hurried:  # these rules are the same at each n, and finding that out takes half of the time
        monkeypatch.setattr("popsim._exact.verification._Verifier._rules_may_vary_with_n", lambda self: False)
    original, inputs, yes, answer = PROTOCOLS[name]
    states, dice, verdicts = (
        sorted({state for pair in original for state in pair}),
        random.Random(1),
        Counter(),
    )
    keys = {"outputs": {"yes": sorted(yes), "no": sorted(set(states) - yes)}}
    keys["answer"] = dict(
        zip(("yes", "no"), (each.replace("v1 % 3", "mod(v1, 3)") for each in answer), strict=True)
    )
    for _ in range(100):
        rules = mutated(original, states, dice)
        scenario = as_scenario({(state, state): (state, state) for state in states} | rules, inputs, **keys)
        failure = first_failure(rules, inputs, yes, answer)
        with warnings.catch_warnings(action="ignore"):
            result = popsim.verify(scenario, up_to=LARGEST)
            # With so short a search, only the proof itself can tell that most of them are wrong.
            assert not (
                failure and failure[0] > 2 and popsim.verify(scenario, up_to=2).verdict == "proved"
            ), rules
        verdicts[result.verdict] += 1
        assert (result.verdict == "refuted") == bool(failure), rules
        if model := result.counterexample:
            start = frozen(model.counts())
            model.run()
            assert (model.n, model.interactions) == failure, rules
            assert frozen(model.counts()) in wrong_ends(rules, start, yes, answer), rules
    assert min(verdicts["proved"], verdicts["refuted"]) >= 10


DETECTION = {"n": 100, "initial": {"A": 1, "rest": "B"}, "outputs": {"y": "A", "z": "B"}, "run": {"until": 1}}
DETECTION |= {"answer": {"y": "A > 0", "z": "A == 0"}, "protocol": {"rules": ["A + B -> A + A"]}}


def spreads_unless(a, b, k):
    return ("A", "A") if {a, b} == {"A", "B"} and k != 3 else None


class LooksAtN:
    @popsim.hookimpl
    def popsim_setup(self, setup):
        self.is_stuck = setup.n == 8

    @popsim.hookimpl
    def popsim_transition(self, before, after):
        if self.is_stuck:
            after[:] = before


@pytest.mark.parametrize(
    "keys",
    [
        {"protocol": {"function": spreads_unless, "k": text("floor(log2(n))", "as in a file")}},
        {"protocol": {"rules": ["A + B -> A + A @ min(1, abs(n - 8))"]}},
        {"plugins": [LooksAtN]},
    ],
)
def test_rules_that_go_wrong_at_one_n_are_not_proved(keys):
    result = popsim.verify(DETECTION | keys)
    assert (result.verdict, result.checked_up_to) == ("refuted", 8)
    assert popsim.verify(DETECTION | keys, up_to=7).verdict == "unknown"


def test_the_rarest_transition_counts():
    slow_decay = {"reactions": ["A + B -> A + A @ 1e10", "A -> B @ 1e-12"]}
    with pytest.raises(
        popsim.EngineError, match="goes wrong from the start A = 1, B = 1, but its rates are too far"
    ):
        popsim.verify(DETECTION, protocol=slow_decay)
    with pytest.raises(ScenarioError, match="the probability 1e-30"):
        popsim.verify(DETECTION, protocol={"rules": ["A + B -> A + A", "A + A -> B + B @ 1e-30"]})


def test_an_answer_that_never_applies_is_no_proof():
    result = popsim.verify(DETECTION, answer={"y": "A > n", "z": "A < 0"}, up_to=12)
    assert result.verdict == "unknown" and "check `answer`" in result.reason


class WrongFromFifteenOn:
    """Says that the epidemic wins, but only among few agents."""

    @popsim.hookimpl
    def popsim_columns(self):
        return {f"output_{name}": (lambda state, name=name: state.state == name) for name in "IS"}

    @popsim.hookimpl
    def popsim_answer(self, counts):
        is_infected = any(state.state == "I" for state in counts)
        return "I" if is_infected and sum(counts.values()) < 15 else "S"


def test_a_plugins_answer_is_searched_and_never_proved():
    scenario = as_scenario(["I + S -> I + I"], "IS", plugins=[WrongFromFifteenOn])
    small = popsim.verify(scenario, up_to=12)
    assert small.verdict == "unknown" and "comes from a plugin" in small.reason
    assert popsim.verify(scenario).verdict == "refuted"


def test_the_verdict_names_the_starts_that_it_leaves_out():
    always_yes = DETECTION | {"outputs": {"yes": ["A", "B"]}}
    result = popsim.verify(always_yes, answer={"yes": "A > 0"})
    assert result.verdict == "proved" and "always gives yes would pass too" in result.reason
    # There are n + 1 starts for each n from 2 to 10, and one of them has no A.
    assert "left out. They are 9 of the 63 with up to n = 10 agents, such as B = 2." in result.reason
    assert "left out" in popsim.verify(always_yes, answer={"yes": "A * A > B"}, up_to=4).reason
    assert "left out" not in popsim.verify(DETECTION).reason


def test_starts_that_are_left_out_beyond_the_search_are_found_by_the_proof():
    result = popsim.verify(DETECTION, answer={"y": "A > 0 and (A != 70 or B != 5)", "z": "A == 0"})
    assert result.verdict == "proved" and "larger ones, such as A = 70, B = 5." in result.reason


def test_a_counterexample_says_how_it_is_unlike_initial():
    """The leader flips its parity for each X, and tells it to the others."""
    rules = ["E + X -> O + o", "O + X -> E + e", "E + o -> E + e", "O + e -> O + o"]
    keys = {"initial": {"E": 1, "rest": "X"}, "outputs": {"even": ["E", "e"], "odd": ["O", "o"]}}
    scenario = as_scenario(rules, "EX", **keys)

    def verified(extra):
        return popsim.verify(
            scenario, answer={"even": f"mod(X, 2) == 0{extra}", "odd": f"mod(X, 2) == 1{extra}"}, up_to=6
        )

    assert re.search("`initial` were ignored: this start has no E.\n.*require E == 1", verified("").reason)
    assert "this start has more than one E." in verified(" and E > 0").reason
    assert verified(" and E == 1").verdict != "refuted"
    assert "ignored" not in popsim.verify("approximate_majority").reason


def test_a_time_out_is_not_blamed_on_the_answer():
    result = popsim.verify(DETECTION, time_limit=1e-9)
    assert result.verdict == "unknown" and "time limit" in result.reason and "`answer`" not in result.reason
