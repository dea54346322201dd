"""Runs on graphs, against closed forms and a Markov chain that is built here from the definition."""

import itertools
from collections import Counter

import numpy as np
import pytest
from support import fits, mean_agrees

import popsim
from popsim import Edges, hookimpl

N = 7
EPIDEMIC = {"n": N, "seed": 1, "protocol": {"rules": ["I + S -> I + I"]}, "initial": {"rest": "S"}}
VOTER = EPIDEMIC | {"protocol": {"rules": ["I + S -> I + I", "S + I -> S + S"], "ordered": True}}


def harmonic(k):
    return sum(1 / each for each in range(1, k + 1))


def trials(base, scheduler, nodes, count=400, until="silent"):
    run = {"until": until, "record_every": 1e6}
    return popsim.sweep(base, scheduler=scheduler, placement={"I": nodes}, run=run, trials=count, workers=1)


@pytest.mark.parametrize(
    ("kind", "start", "interactions", "wrong"),
    [
        ("cycle", 0, N * (N - 1) / 2, (N - 1) ** 2),
        ("path", 0, (N - 1) ** 2, N * (N - 1) / 2),
        ("complete", 0, (N - 1) * harmonic(N - 1), N * (N - 1) / 2),
        ("star", 0, (N - 1) * harmonic(N - 1), (N - 1) * (1 + harmonic(N - 2))),
        ("star", 3, (N - 1) * (1 + harmonic(N - 2)), (N - 1) * harmonic(N - 1)),
    ],
)
def test_the_time_of_an_epidemic(kind, start, interactions, wrong):
    rows = trials(EPIDEMIC, {"use": "graph", "kind": kind}, [start])
    assert (rows["I"] == N).all()
    assert mean_agrees(rows["interactions"], interactions) and not mean_agrees(rows["interactions"], wrong)


def test_the_voter_model_on_a_cycle():
    rows = trials(VOTER, {"use": "graph", "kind": "cycle"}, [0, 1, 2])
    assert mean_agrees(rows["interactions"], N * 3 * (N - 3) / 2) and mean_agrees(rows["I"] == N, 3 / N)


def test_the_centre_of_a_star_has_one_vote_like_any_node():
    wins = trials(VOTER, {"use": "graph", "kind": "star"}, [0])["I"] == N
    assert mean_agrees(wins, 1 / N) and not mean_agrees(wins, 1 / 2)  # as it would, by its degree


ARCS = {(0, 1): 5, (1, 0): 1, (1, 2): 2, (2, 3): 0.5, (3, 0): 3, (0, 2): 1, (3, 1): 0.25}
RULES = {("I", "S"): (("I", "I"), 0.7), ("S", "I"): (("R", "S"), 1), ("R", "I"): (("I", "R"), 1)}


def law_after(steps, arcs):
    law, total = {("I", "S", "S", "I"): 1.0}, sum(arcs.values())
    for _ in range(steps):
        following = Counter()
        for (states, p), ((one, other), weight) in itertools.product(law.items(), arcs.items()):
            changed = list(states)
            (changed[one], changed[other]), chance = RULES.get((states[one], states[other]), ((0, 0), 0))
            following[states] += p * weight / total * (1 - chance)
            following[tuple(changed)] += p * weight / total * chance
        law = +following
    return law


class Irregular:
    def __init__(self, directed: bool):
        self.directed = directed

    @hookimpl
    def popsim_schedule(self):
        return Edges(list(ARCS), list(ARCS.values()), directed=self.directed)

    @hookimpl
    def popsim_report(self, model):
        return [popsim.Finding("all", "", data={"states": "".join(model.to_frame()["state"])})]


@pytest.mark.soak
@pytest.mark.parametrize("directed", [True, False])
def test_an_irregular_weighted_graph_follows_its_chain(directed):
    rules = [f"{a} + {b} -> {x} + {y} @ {p}" for (a, b), ((x, y), p) in RULES.items()]
    base = EPIDEMIC | {"n": 4, "protocol": {"rules": rules, "ordered": True}}
    seen = Counter(trials(base, {"use": Irregular, "directed": directed}, [0, 3], 600, 1)["all.states"])
    both_ways = Counter(ARCS) + Counter({arc[::-1]: weight for arc, weight in ARCS.items()})

    def agrees(arcs):
        law = {"".join(states): p for states, p in law_after(4, arcs).items()}
        return seen.keys() <= law.keys() and fits([seen[each] for each in law], list(law.values()))

    right, wrong = (ARCS, both_ways) if directed else (both_ways, ARCS)
    assert agrees(right) and not agrees(wrong) and not agrees(dict.fromkeys(right, 1))


@pytest.mark.parametrize("directed", [True, False])
def test_each_arc_comes_as_often_as_its_weight_says(directed):
    weights = np.random.default_rng(1).pareto(1, 30) + 0.01
    pairs = list(itertools.combinations(range(9), 2))[:30]

    class Weighted:
        @hookimpl
        def popsim_schedule(self):
            return Edges(pairs, weights, directed=directed)

    model = popsim.load(EPIDEMIC, n=9, scheduler=Weighted, run={"until": 1})
    met = np.concatenate([stretch.agents for stretch in model.shadow().follow(400_000)])
    seen = np.bincount(met[:, 0] * 9 + met[:, 1], minlength=81).reshape(9, 9)
    expected = np.zeros((9, 9))
    expected[tuple(np.transpose(pairs))] = weights
    expected += 0 if directed else expected.T
    assert fits(seen.ravel(), expected.ravel() / expected.sum())
    assert not fits(seen.ravel(), expected.ravel() ** 1.02 / (expected**1.02).sum())
