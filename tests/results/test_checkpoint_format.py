"""docs/formats.md is the checkpoint's format."""

import json
import re
import sys
import zipfile
from pathlib import Path

import pytest

import popsim
from popsim._results.checkpoint import codec

PAGE = (Path(__file__).parents[2] / "docs/formats.md").read_text()


def documented(section):
    table = PAGE.partition(f"\n## {section}\n")[2].partition("\n## ")[0]
    return {key for cell in re.findall(r"(?m)^\| (`.*?) \|", table) for key in re.findall(r"`(\w+)`", cell)}


def test_the_file_has_the_documented_keys(folder):
    model = popsim.load("tiny")
    model.run(until=2)
    model.save("paused")
    archive = zipfile.ZipFile("paused/checkpoint.npz")
    header = json.loads(archive.read("header.json"))
    assert {*header, "unstorable"} == documented("header")
    assert set(header["job"]) == documented("job")
    assert set(header["state"]) == documented("state")
    assert set(header["state"]["progress"]) == documented("progress")
    arrays = {name.removesuffix(".npy") for name in archive.namelist()} - {"header.json"}
    assert arrays | {"chosen", "trace", "value_0"} == documented("arrays")
    assert f"describes version {header['format_version']}." in PAGE


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("popsim._hooks", "Finding"),
        ("popsim._engines.interaction", "Interaction"),
        ("popsim._inspection.turn", "Turn"),
        ("popsim._inspection.explain", "Action"),
        ("popsim._inspection.explain", "Explanation"),
        ("popsim.plugins._equations", "Equation"),
        ("popsim.plugins._graph_files", "Found"),
        ("popsim.plugins._junta", "Design"),
        ("popsim.plugins._names", "Change"),
        ("popsim.plugins._reaction_list", "Reaction"),
        ("popsim.plugins.coupling", "_Countdown"),
    ],
)
def test_a_class_is_found_by_the_name_that_version_4_stored(module, name):
    for plugin in ("reactions", "graph", "coupling"):
        __import__(f"popsim.plugins.{plugin}")
    assert popsim.Turn and popsim.Action and "popsim._engines.interaction" in sys.modules
    assert codec._class_named(module, name).__name__ == name
