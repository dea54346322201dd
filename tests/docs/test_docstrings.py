"""The docstrings are the reference: their examples must run, and they must cover every public name."""

import dataclasses
import doctest
import importlib
import inspect
import re
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import popsim
from popsim._hooks import hookspecs

ROOT = Path(__file__).parents[2]
SURFACE = (ROOT / "tests" / "public_names.txt").read_text().splitlines()
# Users get objects of these classes from popsim, and never call the class.
PRIVATE_CONSTRUCTORS = {
    *("Agent", "Chain", "Setup", "Shadow", "Solution", "State"),
    *("Stretch", "SweepResults", "Turns", "Verification", "Watch"),
}


# The examples


def module_name(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    if parts[0] == "plugins":
        parts = ("popsim", *parts)
    return ".".join(parts).removesuffix(".__init__")


def all_examples():
    """A doctest for each docstring in the source that has an example."""
    examples = []
    for path in sorted([*(ROOT / "popsim").rglob("*.py"), *(ROOT / "plugins").rglob("*.py")]):
        prompts = path.read_text("utf-8").count(">>> ")
        if prompts:
            module = importlib.import_module(module_name(path))
            found = [test for test in doctest.DocTestFinder().find(module) if test.examples]
            assert sum(len(test.examples) for test in found) == prompts, f"doctest misses a part of {path}"
            examples += found
    return examples


@pytest.mark.parametrize("example", all_examples(), ids=lambda example: example.name)
def test_example(example, folder):
    example.globs = {"__name__": "example", "popsim": popsim}  # A reader has none of the module's names.
    report = []
    with warnings.catch_warnings(action="error", category=popsim.ScenarioWarning):
        outcome = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    plt.close("all")
    assert not outcome.failed, "".join(report)


# The coverage


def plugin_module(name):
    return importlib.import_module(f"popsim.plugins.{name}")


def public_names():
    """The module or class that owns each Python name of public_names.txt, and the name within it."""
    names = {}
    for line in SURFACE:
        words = re.split(r"[(=]", line)[0].split()
        if words[0] == "plugin" and words[2][0].isupper():  # The other lines are its constructor's options.
            names[words[2]] = plugin_module(words[1]), words[2]
        elif len(words) == 1:  # The lines with several words are commands, keys and scenarios.
            *path, name = words[0].split(".")
            names[words[0]] = owner_at(path, name), name
    return names


def owner_at(path, name):
    if not path:
        return hookspecs if name.startswith("popsim_") else popsim
    first, *rest = path
    if first == "PopComp":
        return plugin_module("popcomp").PopComp
    if first in popsim.__all__:
        return getattr(popsim, first)
    return getattr(plugin_module(first), *rest) if rest else plugin_module(first)


def own_docstring(thing):
    """The docstring that was written for it, and not one that is inherited or made by `dataclass`."""
    text = inspect.cleandoc(thing.__doc__ or "")
    if dataclasses.is_dataclass(thing) and text.startswith(f"{thing.__name__}("):
        return ""
    return text


def section(docstring, title):
    """The indented lines under a title such as `Args:`."""
    found = re.search(rf"^{title}:\n((?:    .*\n?)+)", docstring, re.M)
    return found[1] if found else ""


def described(docstring, title):
    """The names that have an entry with some text under this title."""
    return re.findall(r"^    \**(\w+): \S", section(docstring, title), re.M)


def parameters_of(function):
    return [name for name in inspect.signature(function).parameters if name != "self"]


PUBLIC_NAMES = public_names()


@pytest.mark.parametrize("full_name", PUBLIC_NAMES)
def test_a_public_name_is_documented(full_name):
    owner, name = PUBLIC_NAMES[full_name]
    thing = getattr(owner, name, None)
    if not (inspect.isfunction(thing) or inspect.isclass(thing) or isinstance(thing, property)):
        assert name in described(own_docstring(owner), "Attributes")
        return

    docstring = own_docstring(thing)
    assert docstring.partition("\n")[0].endswith("."), "expected a docstring whose first line is a summary"
    if inspect.isfunction(thing):
        assert described(docstring, "Args") == parameters_of(thing)
        if inspect.signature(thing).return_annotation not in (None, "None"):
            assert section(docstring, "Returns") or section(docstring, "Yields")
    elif dataclasses.is_dataclass(thing):
        fields = [field.name for field in dataclasses.fields(thing) if not field.name.startswith("_")]
        assert described(docstring, "Attributes") == fields
    elif inspect.isclass(thing) and name not in PRIVATE_CONSTRUCTORS and inspect.isfunction(thing.__init__):
        assert described(docstring, "Args") == parameters_of(thing.__init__)
