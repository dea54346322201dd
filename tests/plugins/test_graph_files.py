"""Graphs and contacts in files, as people bring them."""

import bz2
import gzip
import io
import tarfile
import warnings
import zipfile
from pathlib import Path

import networkx as nx
import pandas as pd
import pytest
from support import finished

import popsim
from popsim import EngineError, ScenarioError, ScenarioWarning

pytestmark = pytest.mark.usefixtures("folder")
EPIDEMIC = {"seed": 1, "protocol": {"rules": ["I + S -> I + I"]}, "initial": {"I": 1, "rest": "S"}}
EPIDEMIC |= {"run": {"until": "silent"}}
PLAIN, MATRIX = b"1 2\n2 5\n", "%%MatrixMarket matrix coordinate "
NUMBERS, WORDS = {(1, 2): None, (2, 5): None}, {("New York", "C#"): None, ("C#", "Köln"): None}
WEIGHTS = {(1, 2): 0.5, (2, 5): 3}


def opened(content, use="graph", **options):
    Path("g.dat").write_bytes(content.encode() if isinstance(content, str) else content)
    return popsim.load(EPIDEMIC, scheduler={"use": use, "file": "g.dat", **options})


def zipped(**members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def as_konect(content):
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w") as archive:
        for name in ("g/README.g", "g/out.g", "g/ent.g.name"):
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return bz2.compress(packed.getvalue())


FILES = {
    "plain": (PLAIN, NUMBERS),
    "SNAP": ("# A graph\r\n# FromNodeId\tToNodeId\r\n1\t2\r\n\r\n# more\r\n2\t5", NUMBERS),
    "aligned": ("  1   2  # the first\n  2\t 5 \n", NUMBERS),
    "old Mac": ("1 2\r2 5\r", NUMBERS),
    "savetxt": ("1.0e+00 2.0e+00\n2.0e+00 5.0e+00\n", NUMBERS),
    "KONECT": ("% sym unweighted\n% 2 3 3\n1 2 1 900\n2 5 1 901\n", NUMBERS),
    "KONECT with weights": (as_konect(b"% sym posweighted\n1 2 .5\n2 5 3\n"), WEIGHTS),
    "KONECT, bipartite": ("% bip unweighted\n1 1\n2 1\n", {("L1", "R1"): None, ("L2", "R1"): None}),
    "CSV": ("1, 2\n2, 5\n", NUMBERS),
    "any header": ("left,right\n1,2\n2,5\n", NUMBERS),
    "pandas": (",weight,Target,Source\n0,0.5,2,1\n1,3,5,2\n", WEIGHTS),
    "German Excel": ("\ufeffsep=;\r\nfrom;to;weight\r\n1;2;0,5\r\n2;5;3\r\n", WEIGHTS),
    "words": ('Source,Target\n"New York", C#\nC#,Köln\n'.encode("cp1252"), WORDS),
    "Unicode text": ("New York\tC#\nC#\tKöln\n".encode("utf-16"), WORDS),
    "pandas, unnamed": ("0,1\nNew York,C#\nC#,Köln\n", WORDS),
    "NA": ("NA null\nnull x\n", {("NA", "null"): None, ("null", "x"): None}),
    "zip codes": ("02134 2134\n2134 9\n", {("02134", "2134"): None, ("2134", "9"): None}),
    "large ids": ("5000000000 1\n1 -2\n", {("5000000000", "1"): None, ("1", "-2"): None}),
    "gzip": (gzip.compress(PLAIN), NUMBERS),
    "zip": (zipped(edges=PLAIN, README=b"no"), NUMBERS),
    "NetworkX": ("1 2 {'weight': 0.5}\n2 5 {'weight': 3}\n", WEIGHTS),
    "Matrix Market": (f"{MATRIX}pattern symmetric\n% x\n3 3 2\n2 1\n3 2\n", {(1, 2): None, (2, 3): None}),
    "GraphML": ("\n".join(nx.generate_graphml(nx.Graph(list(WORDS)))), WORDS),
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_is_read_without_a_word(name):
    content, expected = FILES[name]
    with warnings.catch_warnings(action="error"):
        graph = opened(content).to_networkx()
    found = {frozenset(ends): weight for *ends, weight in graph.edges(data="weight")}
    assert found == {frozenset(ends): weight for ends, weight in expected.items()}


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("# x\n1 2\n\n2 3\n4\n", {}, "g.dat: line 5: expected 2 columns"),
        ("1 2\n2 3 4\n", {}, "line 2: expected 2 columns.*header: true"),
        ("1,2\n2,3\n3,\n", {}, "line 3: a node is missing"),
        ("1 2\n2 3\n3 1O\n", {}, "line 3: .*'1O'.*names: text"),
        ("1 2\n2 3\n3 1.5\n", {}, "line 3: .*'1.5'"),
        ("1 2 7\n2 3 9\n", {}, "3 columns.*`columns`, as in .source, target, weight."),
        ("1 2 7\n2 3 -1\n", {"weighted": True}, "line 2: expected a weight from 0 on, not '-1'"),
        ("u,v,w\n1,2,\n", {}, "line 2: expected a weight"),
        ("1 2\n", {"weighted": True}, "no column of weights"),
        ("1 2\n", {"columns": ["source", "weight"]}, "columns: expected `source` and `target`"),
        ("1\n2\n", {}, "line 1: expected two nodes"),
        ("# nothing\n", {}, "it has no rows"),
        ("", {}, "is empty"),
        ("1 1\n", {}, "no two agents can meet"),
        (f"{MATRIX}real general\n2 2 2\n1 2 3\n2 1 4\n", {}, "weighted: true"),
        (f"{MATRIX}pattern general\n2 3 1\n1 2\n", {}, "square"),
        (f"{MATRIX}pattern general\n2 2 2\n1 2\n2 x\n", {}, "Line 4"),
        (f"{MATRIX}pattern general\n9 9 999999999999\n", {}, "the limit is 100,000,000"),
        ("<graphml><graph>", {}, "cannot be read as GraphML.*line 1"),
        ('<!DOCTYPE x [<!ENTITY a "b">]><graphml/>', {}, "XML entities"),
        ("graph [\n node [ id 0 ]\n]", {}, "does not read GML"),
        (gzip.compress(PLAIN)[:-9], {}, "cannot be unpacked"),
        (zipped(a=PLAIN, b=PLAIN), {}, "must hold one table, but has a, b"),
        (b"\x89PNG\0\0", {}, "not a text file"),
    ],
    ids=lambda value: "packed" if isinstance(value, bytes) else None,
)
def test_a_fault_is_named(content, options, message):
    with pytest.raises(ScenarioError, match=message):
        opened(content, **options)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lambda text: zipped(edges=text), bytes])
def test_the_limit_on_size_holds_for_what_is_unpacked(monkeypatch, pack):
    monkeypatch.setattr(popsim.DataFile, "LIMIT", 1000)
    with pytest.raises(ScenarioError, match="1,000 bytes, the limit|the limit is 1,000"):
        opened(pack(PLAIN * 200))


def test_oddities_are_reported():
    with pytest.warns(ScenarioWarning) as caught:
        model = opened("# Directed graph\n1 2\n2 1\n1 2\n3 3\n4 5\n5 6\n")
    said = "\n".join(str(each.message) for each in caught)
    for words in (
        "directed: true",
        "loops are left out",
        "2 of its 5 edges",
        "3 components",
        "1 of the nodes",
    ):
        assert words in said
    expected = {"nodes": 6, "edges": 3, "isolated": 1, "components": 3, "largest_component": 3}
    assert expected.items() <= model.summary()["graph"].items()
    with pytest.warns(ScenarioWarning, match="line 1 is taken for an edge between 'who' and 'whom'"):
        opened("who,whom\nann,bob\n")
    with pytest.warns(ScenarioWarning, match="the column 'km' is not used"):
        opened("from,to,km\n1,2,3\n")
    with pytest.warns(ScenarioWarning, match="line 3 is taken for a comment. If #python is a node"):
        opened("from,to\nann,#python\n#python,bob\nbob,ann\n")
    with pytest.warns(ScenarioWarning, match="says that it is directed"):
        opened("Source,Target,Type,Id\na,b,Directed,0\n")


def test_a_number_never_means_two_agents():
    model = opened("1 2\n2 3\n3 5000000000\n")
    assert [model.agent(name).node for name in (1, "2", 5000000000)] == ["1", "2", "5000000000"]


@pytest.mark.parametrize("use", ["graph", "contacts"])
def test_no_event_changes_what_was_read_from_a_file(use):
    Path("g.txt").write_bytes(PLAIN)
    event = {"at": 0, "options": {"scheduler.directed": True}}
    with pytest.raises(ScenarioError, match="pairs are worked out before the run"):
        popsim.load(EPIDEMIC, scheduler={"use": use, "file": "g.txt"}, events=event)


def test_a_directed_file_has_its_first_nodes_initiate():
    model = opened("1 2\n2 3\n3 1\n", directed=True)
    assert {model.interact().agents for _ in range(60)} == {(1, 2), (2, 3), (3, 1)}
    model = opened(f"{MATRIX}pattern symmetric\n2 2 1\n2 1\n", directed=True)
    assert {model.interact().agents for _ in range(60)} == {(1, 2), (2, 1)}


def test_files_go_with_results_and_to_workers(cli):
    for place, edges in (("a", "1 2\n2 3\n"), ("b", "1 2\n2 3\n3 4\n")):
        Path("in", place).mkdir(parents=True)
        Path("in", place, "g.txt").write_text(edges)
    Path("in/s.yaml").write_text(
        "seed: 1\nprotocol: {rules: [I + S -> I + I]}\ninitial: {I: 1, rest: S}\nrun: {until: silent}\n"
        "scheduler: {use: graph, file: a/g.txt}\nsweep: "
        "{trials: 3, grid: {scheduler.file: [a/g.txt, b/g.txt]}}"
    )
    assert cli("in/s.yaml", "--out", "swept", "--workers", "1", "--no-plot").status == 0
    assert cli("in/s.yaml", "--out", "one", "--set", "sweep=null", "--no-plot").status == 0
    Path("in").rename("gone")
    assert cli("swept/scenario.yaml", "--out", "again", "--workers", "1", "--no-plot").status == 0
    first, second = (pd.read_csv(f"{each}/trials.csv") for each in ("swept", "again"))
    assert first.equals(second) and first["I"].tolist() == [3] * 3 + [4] * 3
    assert popsim.load("one").counts() == {"I": 3}


CONTACTS = "20 7 8\n20 8 9\n60 9 3\n100 3 7\n"


@pytest.mark.parametrize(
    "content",
    [
        CONTACTS,
        "7 8 20\n8 9 20\n9 3 60\n3 7 100\n",
        "20 7 8 A B\n20 8 9 B B\n60 9 3 B A\n100 3 7 A A\n",
        "i,t,j\n7,20,8\n8,20,9\n9,60,3\n3,100,7\n",
    ],
)
def test_contacts_come_at_their_times(content):
    model = opened(content, "contacts", directed=True)
    met = [(each.time, each.agents) for each in (model.interact() for _ in range(4))]
    assert met == [(20, (7, 8)), (20, (8, 9)), (60, (9, 3)), (100, (3, 7))]
    assert model.history.set_index("time")["interactions"][[19, 20, 59, 60]].tolist() == [0, 2, 2, 3]
    with pytest.raises(EngineError, match="fewer than 5 recorded contacts"):
        model.interact()


def test_contacts_are_scaled_shifted_and_repeated():
    model = opened(CONTACTS, "contacts", start="first", time_unit=20, repeat=True)
    assert [model.interact().time for _ in range(7)] == [0, 0, 2, 4, 6, 6, 8]
    assert {model.interact().agents for _ in range(200)} >= {(7, 8), (8, 7)}
    dated = opened("from,to,time\na,b,2024-05-31 17:00\nb,c,2024-05-31 17:02\n", "contacts")
    assert [dated.interact().time for _ in range(2)] == [0, 120]


def test_a_run_ends_with_its_contacts():
    Path("c.txt").write_text(CONTACTS)
    scenario = EPIDEMIC | {"scheduler": {"use": "contacts", "file": "c.txt"}, "placement": {"I": 3}}
    with pytest.warns(ScenarioWarning, match="contacts ran out before the run reached silence"):
        model = finished(scenario)
    assert (model.time, "".join(model.to_frame()["state"])) == (100, "IISI")
    assert finished(scenario, **{"scheduler.repeat": 100}).time == 120
    with pytest.warns(ScenarioWarning, match="no agents meet after it"):
        assert finished(scenario, run={"until": 200}).interactions == 4
    with pytest.raises(ScenarioError, match="before the first contact at 20"):
        finished(scenario, run={"until": 10})
    with pytest.raises(ScenarioError, match="recorded contacts say who is there"):
        finished(scenario, events={"at": 30, "remove": 1})
    with pytest.raises(ScenarioError, match="gives up at time 100"):
        finished(scenario, events={"at": 200, "set": {"I": 1}})
    with pytest.raises(ScenarioError, match="more records than a run can have.*start: first"):
        opened("7 8 1082040961\n8 9 1082155839\n", "contacts")
    with pytest.warns(ScenarioWarning, match="114,878 records for 2 contacts"):
        opened("7 8 1082040961\n8 9 1082155839\n", "contacts", start="first")
    with pytest.raises(ScenarioError, match="not clear what they mean"):
        opened("1 2 3\n2 3 1\n3 1 2\n", "contacts")
