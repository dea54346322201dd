"""A graph that is written in any of the usual ways reads back the same, or is refused."""

import csv
import io
import warnings
from pathlib import Path
from xml.sax.saxutils import quoteattr

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import popsim

pytestmark = pytest.mark.usefixtures("folder")
RUMOR = {
    "seed": 1,
    "protocol": {"rules": "I + S -> I + I"},
    "initial": {"I": 1, "rest": "S"},
    "run": {"until": 1},
}
NUMBERS = ["1", "2", "3", "4", "5"]
WORDS = ["Jo", "Box 7 #2", "C#", "Köln", "Li, Wei"]
WEIGHTS = [0.25, 2.5, 7, 1200, 34000, 1234.5]
# The only refusals that these files earn, as each names a true ambiguity.
AMBIGUITIES = ("for thousands", "may give the sizes", "the header has")


@st.composite
def graphs(draw, names):
    """A mapping from edges to weights. The edges form a tree, so each shares a node with another."""
    nodes = draw(st.permutations(names))[: draw(st.integers(3, len(names)))]
    edges = [(node, draw(st.sampled_from(nodes[:at]))) for at, node in enumerate(nodes) if at]
    return {edge: draw(st.sampled_from(WEIGHTS)) for edge in edges}


@st.composite
def tables(draw):
    graph = draw(graphs(draw(st.sampled_from([NUMBERS, WORDS]))))
    separator = draw(st.sampled_from(",;\t "))
    marks = str.maketrans(".,", draw(st.sampled_from([".,", ",.", ". ", ", ", ".'"])))
    number_format = draw(st.sampled_from(["g", ",g", ",.2f"]))
    header = draw(st.sampled_from([["from", "to", "weight"], ["Source", "Target", "Weight"]]))
    rows = [[*edge, format(weight, number_format).translate(marks)] for edge, weight in graph.items()]
    if number_format == ",g" and all(weight in (1200, 34000) for weight in graph.values()):
        rows[0][2] = format(next(iter(graph.values())), ",.1f").translate(marks)  # else they are all decimals
    if draw(st.booleans()):
        header = header[:2]
        rows = [row[:2] for row in rows]
        graph = dict.fromkeys(graph)
    row_names = draw(st.sampled_from(["none", "under no heading", "under an empty heading"]))
    if row_names != "none":
        rows = [[str(number), *row] for number, row in enumerate(rows, 1)]
    if row_names == "under an empty heading":
        header = ["", *header]
    if separator != " " and draw(st.booleans()):
        rows.insert(draw(st.integers(0, len(rows))), [""] * len(rows[0]))
    quotes_all = draw(st.booleans()) or (separator == " " and not header[0])
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, quoting=csv.QUOTE_ALL if quotes_all else csv.QUOTE_MINIMAL)
    writer.writerows([header, *rows])
    return (
        graph,
        text.getvalue().encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))),
        {},
    )


@st.composite
def lists_with_sizes(draw):
    graph = dict.fromkeys(draw(graphs(NUMBERS)))
    sizes = draw(st.sampled_from(["5 {}", "5 5 {}"])).format(len(graph))
    return graph, "\n".join([sizes, *map(" ".join, graph)]).encode(), {}


@st.composite
def matrices(draw):
    graph = draw(graphs(NUMBERS))
    banner = draw(st.sampled_from(["%%MatrixMarket", "%MatrixMarket", "%%matrixmarket", "\n%% MatrixMarket"]))
    letter = draw(st.sampled_from("eEdD"))
    lines = [f"{banner} matrix coordinate real symmetric", f"5 5 {len(graph)}"]
    lines += [f"{max(edge)} {min(edge)} {weight:e}".replace("e", letter) for edge, weight in graph.items()]
    return graph, draw(st.sampled_from(["\n", "\r\n"])).join(lines).encode(), {"weighted": True}


@st.composite
def graphml_files(draw):
    graph = draw(graphs(WORDS))
    default = draw(st.sampled_from(WEIGHTS))
    edges = []
    for (source, target), weight in graph.items():
        data = "" if weight == default else f'<data key="k">{weight}</data>'
        edges.append(f"<edge source={quoteattr(source)} target={quoteattr(target)}>{data}</edge>")
    nested = draw(st.integers(0, len(edges)))
    name = draw(st.sampled_from(["weight", "Weight", "WEIGHT"]))
    encoding = draw(st.sampled_from(["UTF-8", "UTF-16", "ISO-8859-1", "macintosh"]))
    text = (
        f'<?xml version="1.0" encoding="{encoding}"?><graphml><key id="k" attr.name="{name}">'
        f'<default>{default}</default></key><graph><node id="Jo"><graph>{"".join(edges[:nested])}</graph>'
        f"</node>{''.join(edges[nested:])}</graph></graphml>"
    )
    return graph, text.encode(encoding), {}


@pytest.mark.parametrize(
    ("files", "examples"),
    [(tables(), 80), (lists_with_sizes(), 15), (matrices(), 20), (graphml_files(), 20)],
    ids=["table", "sizes", "Matrix Market", "GraphML"],
)
def test_a_graph_reads_back_the_same_or_is_refused(files, examples):
    was_read = []

    @settings(max_examples=examples)
    @given(files)
    def check(file):
        graph, content, options = file
        Path("g.dat").write_bytes(content)
        try:
            with warnings.catch_warnings(action="ignore", category=popsim.ScenarioWarning):
                model = popsim.load(RUMOR, scheduler={"use": "graph", "file": "g.dat", **options})
        except popsim.ScenarioError as error:
            assert any(words in str(error) for words in AMBIGUITIES)
            was_read.append(False)
            return
        edges = model.to_networkx().edges(data="weight")
        found = {frozenset(map(str, ends)): weight for *ends, weight in edges}
        assert found == {frozenset(edge): weight for edge, weight in graph.items()}
        was_read.append(True)

    check()
    assert sum(was_read) > len(was_read) / 4
