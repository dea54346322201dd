"""The families of graphs, and what a graph does to the rest of popsim."""

import io
from collections import Counter

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from popsim.plugins._graphs import families as families
from support import checks, finished, fits, mean_agrees

import popsim
from popsim import EngineError, ScenarioError, ScenarioWarning

EPIDEMIC = {"seed": 1, "protocol": {"rules": ["I + S -> I + I"]}, "initial": {"I": 1, "rest": "S"}}
EPIDEMIC |= {"run": {"until": "silent"}}
POPCOMP = {"protocol": {"use": "popcomp", "levels": 9}, "scheduler": {"use": "graph", "kind": "regular"}}


def on(n=None, **options):
    return popsim.load(EPIDEMIC | {"n": n, "scheduler": {"use": "graph", **options}})


@pytest.mark.parametrize(
    ("n", "options", "expected"),
    [
        (9, {"kind": "cycle"}, nx.cycle_graph(9)),
        (2, {"kind": "cycle"}, nx.path_graph(2)),
        (9, {"kind": "path"}, nx.path_graph(9)),
        (9, {"kind": "star"}, nx.star_graph(8)),
        (16, {"kind": "grid"}, nx.grid_2d_graph(4, 4)),
        (None, {"kind": "torus", "shape": [3, 5]}, nx.grid_2d_graph(3, 5, periodic=True)),
        (27, {"kind": "torus", "degree": 6}, nx.grid_graph([3, 3, 3], periodic=True)),
        (16, {"kind": "hypercube"}, nx.hypercube_graph(4)),
        (6, {"kind": "regular", "degree": 5}, nx.complete_graph(6)),
        (6, {"kind": "gnp", "p": 1}, nx.complete_graph(6)),
        (11, {"kind": "small_world", "p": 0}, nx.watts_strogatz_graph(11, 4, 0)),
    ],
)
def test_a_family_is_the_graph_of_networkx(n, options, expected):
    model = on(n, **options)
    assert nx.is_isomorphic(model.to_networkx(), expected)
    assert model.summary()["graph"]["edges"] == len(expected.edges)


@pytest.mark.parametrize(("n", "degree"), [(2, 1), (5, 2), (8, 3), (9, 4), (40, 19), (41, 30), (3000, 4)])
def test_regular_graphs_are_regular_and_simple(n, degree):
    for seed in range(5):
        pairs = families.regular(n, degree, np.random.RandomState(seed))
        graph = nx.Graph(pairs.tolist())
        assert len(graph.edges) == len(pairs) and not nx.number_of_selfloops(graph)
        assert sorted(graph.degree) == [(node, degree) for node in range(n)]


def test_gnp_has_each_edge_with_its_probability():
    random = np.random.RandomState(1)
    graphs = [families.gnp(5, 0.3, random).tolist() for _ in range(3000)]
    seen = Counter(tuple(pair) for pairs in graphs for pair in pairs)
    assert sorted(seen) == sorted(nx.complete_graph(5).edges) and fits(list(seen.values()), [0.1] * 10)
    sizes = list(map(len, graphs))
    assert mean_agrees(sizes, 3) and not mean_agrees(sizes, 3.3)


def test_a_small_world_moves_its_share_of_the_edges():
    pairs = families.small_world(5000, 6, 0.2, np.random.RandomState(1))
    is_moved = np.isin(np.diff(pairs).ravel(), [1, 2, 3, 4997, 4998, 4999], invert=True)
    assert len(nx.Graph(pairs.tolist()).edges) == 15_000
    assert mean_agrees(is_moved, 0.2, slack=0.001) and not mean_agrees(is_moved, 0.17)


def test_a_random_graph_follows_the_runs_seed_unless_it_has_its_own():
    def edges(run_seed, **options):
        scheduler = {"use": "graph", "kind": "regular", **options}
        return set(popsim.load(EPIDEMIC, n=30, seed=run_seed, scheduler=scheduler).to_networkx().edges)

    assert edges(1) == edges(1) != edges(2) and edges(1, seed=7) == edges(2, seed=7)


def test_a_trial_is_the_run_that_its_seed_gives():
    scenario = EPIDEMIC | {"n": 30, "scheduler": {"use": "graph", "kind": "small_world"}}
    rows = popsim.sweep(scenario, trials=2, grid={"scheduler.p": [0.1, 0.5]}, workers=1)
    for row in rows.to_dict("records"):
        model = finished(scenario, seed=row["seed"], **{"scheduler.p": row["scheduler.p"]})
        assert (model.interactions, row["graph.edges"]) == (row["interactions"], 60)


@pytest.mark.parametrize(
    ("n", "options", "message"),
    [
        (10, {}, "one of `kind`, `file` and `graph`"),
        (10, {"kind": "torus"}, "Take n = 9"),
        (10, {"kind": "hypercube"}, "such as 16"),
        (9, {"kind": "regular", "degree": 3}, "degree: it must be even"),
        (4, {"kind": "regular", "degree": 4}, "from 1 to n - 1 = 3"),
        (10, {"kind": "cycle", "degree": 4}, "does not apply to `cycle`"),
        (10, {"kind": "gnp"}, "either `p`"),
        (10, {"kind": "gnp", "p": 0}, "no two agents can meet"),
        (10, {"kind": "grid", "shape": [3, 4]}, "12 nodes, but n is 10"),
        (None, {"kind": "cycle"}, "n: this key is required"),
        (10**6, {"kind": "gnp", "p": 0.5}, "the limit for each is 100,000,000"),
        (10**12, {"kind": "cycle"}, "the limit for each is 100,000,000"),
    ],
)
def test_what_makes_no_graph_is_refused(n, options, message):
    with pytest.raises(ScenarioError, match=message):
        on(n, **options)


def test_silence_is_about_edges():
    majority = {"rules": ["A + B -> a + b", "A + b -> A + a", "B + a -> B + b"]}
    scenario = EPIDEMIC | {"n": 3, "protocol": majority, "scheduler": {"use": "graph", "kind": "path"}}
    frozen = finished(scenario, initial={}, placement={"A": 0, "a": 1, "b": 2})
    assert (frozen.summary()["ended"], frozen.interactions) == ("silent", 0)
    swapping = scenario | {"protocol": {"rules": ["A + a -> a + A"]}, "initial": {"A": 1, "rest": "a"}}
    with pytest.warns(ScenarioWarning, match="before it reached silence"):
        finished(swapping, **{"run.max_time": 5})


@pytest.mark.parametrize("engine", ["agents", "plain"])
def test_a_run_stops_at_the_last_change(engine):
    protocol = {"function": lambda a, b: (a, a - 1) if a > b + 1 else None}
    scheduler = {"use": "graph", "kind": "grid"}
    model = finished(
        EPIDEMIC, n=100, protocol=protocol, initial={5000: 1, "rest": 0}, scheduler=scheduler, engine=engine
    )
    last, graph = model.explain().interaction, model.to_networkx()
    source = model.to_frame()["state"].idxmax()
    assert last.before != last.after
    assert dict(graph.nodes(data="state")) == {
        k: 5000 - d for k, d in nx.shortest_path_length(graph, source).items()
    }


def test_what_assumes_uniform_pairs_says_so():
    with pytest.raises(ScenarioError, match="the scheduler graph, whose pairs are not uniform"):
        finished(**POPCOMP, engine="counts")
    with pytest.raises(ScenarioError, match="potential: its bound is for uniformly random pairs"):
        finished(**POPCOMP, plugins=[{"use": "coupling", "potential": True}])
    with pytest.raises(ScenarioError, match="well-mixed"):
        finished(
            **POPCOMP | {"protocol": {"reactions": ["X0 + Y0 -> 2 X0"]}}, initial={"X0": 1, "rest": "Y0"}
        )
    with pytest.warns(ScenarioWarning, match="as for uniform pairs"):
        finished(scheduler="matching")
    model = finished(**POPCOMP, plugins=["theory", "coupling"], run={"until": 60})
    assert checks(model) == [True]  # the coupling holds for any pairs
    assert "formulas are for uniformly random pairs" in model.summary()["findings"][0]["text"]
    assert "predicted" not in [line.get_label() for axes in model.figure().axes for line in axes.lines]


def test_the_complete_graph_is_uniform():
    assert on(10**10, kind="complete").engine == "counts"


def test_placement():
    scenario = EPIDEMIC | {"n": 4, "scheduler": {"use": "graph", "kind": "path"}, "run": {"until": 0}}
    assert "".join(popsim.load(scenario, placement="ordered").to_frame()["state"]) == "ISSS"
    pinned = scenario | {"initial": {"I": 2, "rest": "S"}, "placement": {"I": [1]}}
    seen = Counter("".join(popsim.load(pinned, seed=seed).to_frame()["state"]) for seed in range(120))
    assert sorted(seen) == ["IISS", "SIIS", "SISI"] and fits(list(seen.values()), [1 / 3] * 3)
    for placement, message in [
        ({"I": [0, 1]}, "names 2 nodes, but the count of I at the start is 1"),
        ({"I": [4]}, "no agent 4"),
        ({"I": [1], "S": [1]}, "node 1 is placed twice"),
        ("sorted", "unknown value"),
    ]:
        with pytest.raises(ScenarioError, match=message):
            popsim.load(scenario, placement=placement)


def test_nodes_keep_their_names(cli, monkeypatch):
    graph = nx.Graph([("Ann Lee", "bob"), ("bob", "=cy"), ("=cy", (0, 1))])
    model = finished(EPIDEMIC, scheduler=graph, placement={"I": "Ann Lee"})
    assert model.to_frame().index.tolist() == ["Ann Lee", "bob", "=cy", "(0, 1)"]
    assert model.agent((0, 1)).node == "(0, 1)" and "(agent Ann Lee)" in repr(model.why("=cy"))
    assert set(model.life("bob").to_frame()["partner"]) == {"Ann Lee", "=cy"}
    assert [each.node for each in model.neighbors("bob")] == ["Ann Lee", "=cy"]
    model.save("out")
    assert popsim.load("out").to_frame().equals(model.to_frame())
    assert cli("out/scenario.yaml", "--out", "again", "--trace", "Ann Lee", "--no-plot").status == 0
    assert set(pd.read_csv("again/trace.csv")["partner"]) == {"bob"}
    assert pd.read_csv("again/final_states.csv")["node"].tolist() == ["Ann Lee", "bob", "'=cy", "(0, 1)"]
    monkeypatch.setattr("sys.stdin", io.StringIO('life "Ann Lee" 2\nfind I\nneighbors bob'))
    assert "4 agents: Ann Lee, bob, =cy, (0, 1)" in cli("inspect", "out").out


def test_nodes_that_are_numbers_are_the_agents_numbers():
    model = finished(EPIDEMIC, scheduler=nx.Graph([(30, 7), (7, 1412)]), placement={"I": 1412})
    assert model.agent_numbers().tolist() == [each.unique_id for each in model.agents] == [7, 30, 1412]
    assert [turn.agent for turn in model.why(30)] == [7, 30] and model.why(30).first_agent == 1412
    with pytest.raises(IndexError, match="numbers from 7 to 1412, with gaps"):
        model.agent(0)


def test_an_agent_that_leaves_takes_its_edges_with_it():
    model = popsim.load(EPIDEMIC, n=7, scheduler={"use": "graph", "kind": "path"}, placement={"I": 0})
    model.agent(3).remove()
    model.run()
    assert "".join(model.to_frame()["state"]) == "IIISSS" and len(model.to_networkx().edges) == 4
    with pytest.raises(EngineError, match="the graph has no node for a new one"):
        model.add_agents("S")
    model.agent(1).remove()
    model.agent(5).remove()
    with pytest.raises(EngineError, match="no edge any more"):
        model.interact()
