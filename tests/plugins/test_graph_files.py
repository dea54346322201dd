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


def graphml(body, keys="", declaration=""):
    return f'{declaration}<graphml xmlns="http://graphml.graphdrawing.org/xmlns">{keys}{body}</graphml>'


def as_konect(content):
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w") as archive:
        for name in ("g/README.g", "g/out.g", "g/ent.g.name"):
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return bz2.compress(packed.getvalue())


KEY = '<key id="k" for="edge" attr.name="{}" attr.type="double">{}</key>'
TWO_EDGES = (
    '<graph><edge source="1" target="2"><data key="k">0.5</data></edge><edge source="2" target="5"/></graph>'
)
LARGE = {(1, 2): 2.5, (2, 5): 3400}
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
    "words": ('Source,Target\n"New York", C#\nC#,Köln\n', WORDS),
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
    "R, write.table": ('"from" "to" "weight"\n"1" 1 2 0.5\n"7" 2 5 3\n', WEIGHTS),
    "R, write.csv": ('"","left","right"\n"1",1,2\n"2",2,5\n', NUMBERS),
    "pandas, with its index": (",0,1\n0,1,2\n1,2,5\n", NUMBERS),
    "# in names": ('from,to\nBox 7 #2,"Box 7 # 3"\n', {("Box 7 #2", "Box 7 # 3"): None}),
    "# in quotes": (
        '"Box 7 #2" b2 # why\nb2 "Box 7 #2b"\n',
        {("Box 7 #2", "b2"): None, ("b2", "Box 7 #2b"): None},
    ),
    "# in NetworkX": ("a C# {}\n", {("a", "C#"): None}),
    "comments in CSV": ("1,2 #first\n2,5 # a, b\n", NUMBERS),
    "empty rows": (';;\r\nfrom;to;weight\r\n;;\r\n1;2;0,5\r\n"";"";""\r\n2;5;3\r\n;;', WEIGHTS),
    "empty columns": (",1,2,,\n,2,5,,\n", NUMBERS),
    "empty field": ("from\tto\tlabel\tweight\n1\t2\t\t0.5\n2\t5\t\t3\n", WEIGHTS),
    "thousands, comma": ('u,v,w\n1,2,2.5\n2,5,"3,400"\n', LARGE),
    "thousands, point": ("u;v;w\n1;2;2,5\n2;5;3.400\n", LARGE),
    "thousands, space": ("u\tv\tw\n1\t2\t2,5\n2\t5\t3\u202f400\n", LARGE),
    "three decimals": ("u;v;w\n1;2;1,125\n2;5;3\n", {(1, 2): 1.125, (2, 5): 3}),
    "floats beside a date": ("u,v,time\n1,2.0,2024-05-31 09:00\n2,5.0,2024-05-31 09:01\n", NUMBERS),
    "sizes": ("3 3 2\n1 2\n2 5\n", NUMBERS),
    "UTF-32": ("New York\tC#\nC#\tKöln\n".encode("utf-32"), WORDS),
    "Latin-1 in a comment": (b"# caf\xe9\n" + PLAIN, NUMBERS),
    "another banner": ("% x\n%MatrixMarket Matrix Coordinate Pattern Symmetric\n2 2 1\n2 1", {(1, 2): None}),
    "GraphML, default": (graphml(TWO_EDGES, KEY.format("Weight", "<default>3</default>")), WEIGHTS),
    "GraphML, nested": (
        graphml(
            '<graph><node id="1"><graph><node id="2"/><node id="5"/><edge source="2" target="5"/></graph>'
            '</node><edge source="1" target="2"/></graph>'
        ),
        NUMBERS,
    ),
    "GraphML, declared encoding": (
        graphml(
            '<graph><edge source="Łódź" target="Brno"/></graph>',
            declaration='<?xml version="1.0" encoding="ISO-8859-2"?>',
        ).encode("iso-8859-2"),
        {("Łódź", "Brno"): None},
    ),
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
        (f"{MATRIX}pattern general\n2 2 2\n1 2\n2 x\n", {}, "line 4: .*'2 x'"),
        (f"{MATRIX}pattern general\n%\n2 2 2\n1 2\n2 7\n", {}, "Line 5"),
        (f"{MATRIX}pattern general\n9 9 999999999999\n", {}, "the limit is 100,000,000"),
        ("<graphml><graph>", {}, "cannot be read as GraphML.*line 1"),
        ('<!DOCTYPE x [<!ENTITY a "b">]><graphml/>', {}, "XML entities"),
        ("graph [\n node [ id 0 ]\n]", {}, "does not read GML"),
        (gzip.compress(PLAIN)[:-9], {}, "cannot be unpacked"),
        (zipped(a=PLAIN, b=PLAIN), {}, "must hold one table, but has a, b"),
        ("from to\n1 4 5\n2 5 6\n", {}, "header has 2 fields, and the rows have 3.*skip, source, target"),
        ("u,v,w\n1,2,0,5\n1,3,2,5\n", {}, "header has 3 fields, and the rows have 4"),
        ("u;v;w\n1;2;0.5\n2;3;0,25\n", {}, "both decimal marks: '0,25' in line 3, and '0.5' in line 2"),
        ("u\tv\tw\n1\t2\t40\n2\t3\t1,234\n", {}, "not clear whether '1,234' in line 3"),
        ("u;v;w\n1;2;40\n2;3;1.234\n", {}, "not clear whether '1.234' in line 3"),
        ("u\tv\tw\n1\t2\t40\n2\t3\t1.230\n", {}, "not clear whether '1.230' in line 3"),
        ("source,target\n", {}, "a header, and no rows"),
        ("Roads,,\n,,\nfrom,to,weight\n1,2,3\n", {}, "line 1 stands above the header"),
        ("target,weight\n1,2\n", {}, "the column 'weight' would be taken for nodes"),
        ("998;999\n999;1.000\n", {}, "line 2: .*'1.000'"),
        ("1,2\n2,4.51235E+11\n", {}, "line 2: the node 4.51235E.11 has lost digits"),
        ("1,2\n#N/A,3\n2,3\n", {}, "line 2: a node is missing, .*#N/A"),
        ('a,b\nb,"c\nc,d"\n', {}, "line 2: .* runs over several lines"),
        ("4 3\n1 2\n2 3\n3 4\n", {}, "line 1 may be an edge, or may give the sizes: 4 nodes and 3 edges"),
        ("2 3 2\n1 2\n2 3\n", {}, "not square"),
        (";a;b\na;0;1\nb;1;0\n", {"weighted": False}, "adjacency matrix"),
        (f"{MATRIX}real symmetric\n2 2 1\n2 1 2,5\n", {"weighted": True}, "line 3: .*'2 1 2,5'"),
        (graphml('<graph><edge source="a"/></graph>'), {}, "<edge> without `target`"),
        (graphml(TWO_EDGES.replace('"5"', '"5" directed="true"')), {}, "both directed and undirected"),
        (graphml(TWO_EDGES.replace("0.5", "0,5"), KEY.format("weight", "")), {}, "has the weight '0,5'"),
        (graphml("<graph><hyperedge/></graph>"), {}, "hyperedge"),
        (PLAIN.decode().encode("utf-16")[:-1], {}, "marked as utf-16"),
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


@pytest.mark.parametrize(
    ("content", "message", "nodes"),
    [
        ("a,Köln\nKöln,b\n".encode("cp1252"), "line 1 is not UTF-8.*'a,Köln'", {"a", "b", "Köln"}),
        ("Åsa,Jo\n".encode() + b"Jo,L\xe9a\n", "line 2 is not UTF-8", {"Åsa", "Jo", "Léa"}),
        (b"a,\x81\na,\x8d\n", "not UTF-8", {"a", "\x81", "\x8d"}),
        ("a,b # why\na,b\n", "line 1: 'b # why' is taken for a name", {"a", "b", "b # why"}),
        ("from,to\n1,2,7\n1,3,7\n", "the first two are used", {1, 2, 3}),
        ("from,to\na,b\nfrom,to\n", "line 1 is taken for an edge", {"a", "b", "from", "to"}),
        ("u v w\n1 2 1,250\n2 3 2,500\n", "'1,250' in line 2 is taken for a decimal mark", {1, 2, 3}),
        ("9 9 2\n1 2\n2 3\n", "gives 9 nodes, but the edges have 3", {1, 2, 3}),
        ("source,target,type\n1,2,directed\n2,3,UNDIRECTED\n", "both directed and undirected", {1, 2, 3}),
        (graphml(TWO_EDGES, KEY.format("km", "")), "attribute 'km' is not used", {1, 2, 5}),
        (graphml(TWO_EDGES + '<graph><node id="7"/></graph>'), "only the first is used", {1, 2, 5}),
        ("1 2 {'Weight': 3}\n", "attribute 'Weight' is not used", {1, 2}),
    ],
    ids=lambda value: "encoded" if isinstance(value, bytes) else None,
)
def test_a_guess_is_pointed_out(content, message, nodes):
    with pytest.warns(ScenarioWarning, match=message):
        assert set(opened(content).to_networkx()) == nodes


def test_header_settles_a_line_of_sizes():
    text = "4 3\n1 2\n2 3\n1 4\n"
    assert not opened(text, header=True).to_networkx().has_edge(3, 4)
    assert opened(text, header=False).to_networkx().has_edge(3, 4)


@pytest.mark.parametrize(
    ("kind", "written", "weight"),
    [
        ("real", "2.5D+01", 25),
        ("real", "25d-2", 0.25),
        ("real", "0.5-100", 0.5e-100),
        ("integer", "2.5", 2.5),
    ],
)
def test_a_matrix_entry_is_read_to_its_end(kind, written, weight):
    graph = opened(f"{MATRIX}{kind} symmetric\n3 3 2\n2 1 {written}\n3 1 1\n", weighted=True).to_networkx()
    assert graph[1][2]["weight"] == weight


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


@pytest.mark.parametrize(
    ("first", "second", "seconds"),
    [
        ("2023/12/31 23:59", "2024/01/01 00:01", 120),
        ("01.02.2024", "02.02.2024 00:00:30", 86430),
        ("12/02/2024 10:00", "13/02/2024 10:00", 86400),
        ("2/12/2024 11:30 AM", "2/13/2024 1:30 PM", 93600),
        ("03/04/2024 09:00", "03/04/2024 09:05", 300),
        ("28-Feb-2024", "01-Mar-2024", 172800),
        ("Feb 28, 2024", "Feb 29, 2024", 86400),
        ("2024-03-31 01:30+01:00", "2024-03-31 03:30+02:00", 3600),
        ("2024-05-31 17:00:00 UTC", "2024-05-31 17:00:09 UTC", 9),
        ("0.00002", "3", 2.99998),
    ],
)
def test_dates_become_seconds(first, second, seconds):
    text = f"from\tto\ttime\n1\t2\t{first}\n2\t3\t{second}\n"
    model = opened(text, "contacts", start="first", time_unit=3600)
    assert [model.interact().time for _ in range(2)] == pytest.approx([0, seconds / 3600], rel=1e-9)


def test_a_date_and_its_time_of_day_may_be_two_columns():
    rows = "1 2 2024-05-31 17:00\n2 3 2024-06-01 17:02\n"
    for model in (
        opened(f"from to date time\n{rows}", "contacts", time_unit=3600),
        opened(rows, "contacts", columns=["source", "target", "time", "time"], time_unit=3600),
    ):
        assert [model.interact().time for _ in range(2)] == [0, 86520 / 3600]
    with pytest.raises(ScenarioError, match="line 1: 17:00 is a column of its own"):
        opened(rows, "contacts", columns=["source", "target", "time"])


def test_doubtful_dates_are_named():
    rows = "time,from,to\n{},a,b\n{},b,c\n"
    with pytest.raises(ScenarioError, match="'01/02/2024', it is not clear which number is the day"):
        opened(rows.format("01/02/2024", "02/02/2024"), "contacts")
    with pytest.raises(ScenarioError, match="line 3: expected a date .* not '2024-02-30'"):
        opened(rows.format("2024-02-28", "2024-02-30"), "contacts")
    with pytest.raises(ScenarioError, match="line 2: expected a date such as 2024-05-31 17:00, or a number"):
        opened(rows.format("9:30", "9:45"), "contacts")
    with pytest.warns(ScenarioWarning, match="times such as 20240131 are taken for numbers"):
        opened(rows.format(20240131, 20240201), "contacts", start="first")


def test_bipartite_contacts_keep_their_sides_apart():
    model = opened("% bip unweighted\n1 1 1 10\n2 1 1 20\n", "contacts", directed=True)
    assert [model.interact().names for _ in range(2)] == [("L1", "R1"), ("L2", "R1")]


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
