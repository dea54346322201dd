"""However a plugin's code changes, its old trials are not reused."""

import importlib
import sys
from functools import partial
from pathlib import Path

import pytest

import popsim

RULE = "from settings_of_test import P\ndef infect(a, b): return {(1, 1): P} if a + b == 1 else None\n"


@pytest.fixture
def modules(folder, monkeypatch):
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    Path("rule_of_test.py").write_text(RULE)
    Path("settings_of_test.py").write_text("P = 1")
    names = ("settings_of_test", "rule_of_test")
    yield [importlib.import_module(name) for name in names]
    for name in names:
        del sys.modules[name]


def mean_time(function):
    scenario = {"n": 50, "seed": 1, "protocol": {"function": function}, "initial": {1: 1, "rest": 0}}
    return popsim.sweep(scenario, trials=5, out="out", workers=1, run={"until": "silent"})["time"].mean()


@pytest.mark.parametrize("way", ["rule_of_test.py:infect", "rule_of_test:infect", partial])
def test_a_helper_module_changes(modules, way):
    def function():
        return way if isinstance(way, str) else partial(modules[1].infect)

    fast = mean_time(function())
    Path("settings_of_test.py").write_text("P = 0.01")
    mean_time(function())  # before the reload, a module still has its old code
    for module in modules:
        importlib.reload(module)
    assert mean_time(function()) > 30 * fast
