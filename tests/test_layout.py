"""The tree stays one in which a name leads to one place."""

import ast
import configparser
import re
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]
SOURCES = [path for folder in ("popsim", "plugins") for path in (ROOT / folder).rglob("*.py")]


def repeated(names):
    return sorted(name for name, count in Counter(names).items() if count > 1)


def test_no_two_files_have_one_name():
    assert repeated(path.name for path in SOURCES) == ["__init__.py"]


def test_no_two_classes_have_one_name():
    trees = [ast.parse(path.read_text()) for path in SOURCES]
    assert not repeated(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))


def test_a_wheel_has_every_package():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    folders = {".".join(path.parent.relative_to(ROOT).parts) for path in SOURCES}
    packages = {name if name.startswith("popsim") else f"popsim.{name}" for name in {*folders, "scenarios"}}
    assert set(setup["options"]["packages"].split()) == packages


def test_the_architecture_page_names_real_files_and_every_package():
    page = (ROOT / "docs/architecture.md").read_text()
    for name in re.findall(r"`([\w/]+\.py)`", page):
        assert (ROOT / name).exists() or any(path.match(name) for path in SOURCES), name
    for package in (path.parent for path in (ROOT / "popsim").glob("*/__init__.py")):
        assert f"`{package.name}`" in page
