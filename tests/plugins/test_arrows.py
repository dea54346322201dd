"""On a directed graph, popsim says so if a protocol also acts against the arrows."""

import warnings
from pathlib import Path

import networkx as nx
import pytest

import popsim

ONE_WAY = nx.DiGraph([(0, 1), (1, 2), (2, 0)])
UNEVEN = nx.DiGraph([(0, 1, {"weight": 1}), (1, 0, {"weight": 9})])
RUMOR = {"rules": ["I + S -> I + I"]}


def tell(a, b):
    return ("I", "I") if (a, b) == ("I", "S") else None


def tell_or_keep(a, b):
    return tell(a, b) or (a, b)


def warnings_of_arrows(protocol, scheduler):
    scenario = {"protocol": protocol, "initial": {"I": 1, "rest": "S"}, "run": {"until": 1}}
    with warnings.catch_warnings(record=True, action="always") as caught:
        popsim.load(scenario, scheduler=scheduler)
    return [str(each.message) for each in caught if "against the arrows" in str(each.message)]


@pytest.mark.parametrize(
    ("protocol", "graph"),
    [
        (RUMOR, ONE_WAY),
        (RUMOR, UNEVEN),
        ({"rules": {("I", "S"): ("I", "I")}}, ONE_WAY),
        ({"function": tell}, ONE_WAY),
    ],
)
def test_a_rule_that_is_mirrored_is_named(protocol, graph):
    (warning,) = warnings_of_arrows(protocol, graph)
    assert "I + S also applies to an edge from S to I" in warning and "`ordered: true`" in warning


def test_an_impure_function_is_warned_of_untried():
    assert warnings_of_arrows({"function": tell, "pure": False}, ONE_WAY)


@pytest.mark.parametrize(
    ("protocol", "graph"),
    [
        (RUMOR | {"ordered": True}, ONE_WAY),
        ({"function": tell, "ordered": True}, ONE_WAY),
        ({"function": tell_or_keep}, ONE_WAY),
        ({"rules": ["I + S -> I + I", "S + I -> I + I"]}, ONE_WAY),
        ({"rules": ["S + S -> S + I"]}, ONE_WAY),
        (RUMOR, ONE_WAY.to_undirected()),
        (RUMOR, ONE_WAY.to_undirected().to_directed()),
    ],
)
def test_nothing_is_said_where_no_arrow_is_ignored(protocol, graph):
    assert not warnings_of_arrows(protocol, graph)


@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize("use", ["graph", "contacts"])
@pytest.mark.parametrize("directed", [True, False])
def test_a_file_is_warned_of_if_it_is_read_as_directed(use, directed):
    Path("g.txt").write_text("1 2\n2 3\n")
    assert len(warnings_of_arrows(RUMOR, {"use": use, "file": "g.txt", "directed": directed})) == directed
