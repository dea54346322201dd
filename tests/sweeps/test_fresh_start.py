"""Every trial begins with the user's objects and modules as they were when the sweep began."""

import sys
from pathlib import Path

import pytest

import popsim

RUMOR = {
    "seed": 1,
    "protocol": {"rules": ["I + S -> I + I"]},
    "initial": {"I": 1, "rest": "S"},
    "run": {"until": 3},
}


class RecordCounter:
    def __init__(self, first: int = 0):
        self.records = first

    @popsim.hookimpl
    def popsim_steer(self):
        self.records += 1

    @popsim.hookimpl
    def popsim_measure(self):
        return {"records": self.records}


def test_a_plugin_object_keeps_nothing_from_one_grid_point_to_the_next():
    counter = RecordCounter()
    trials = popsim.sweep(RUMOR, plugins=[counter], grid={"n": [10, 20, 30]}, trials=2, workers=1)
    assert trials["records"].tolist() == [3] * 6 and counter.records == 0


def test_plugin_objects_as_values_of_the_grid_give_the_same_seeds_each_time():
    grids = [{"plugins": [[RecordCounter(0)], [RecordCounter(5)]]} for _ in range(2)]
    first, second = (popsim.sweep(RUMOR, n=10, grid=grid, workers=1) for grid in grids)
    assert first.equals(second) and first["records"].tolist() == [3, 8]


@pytest.mark.soak
def test_workers_get_the_globals_that_the_program_has_set(folder, monkeypatch):
    Path("tuned.py").write_text(
        "P, BY_NAME = 1.0, {'p': 1.0}\n"
        "def spread(a, b):\n"
        "    return {('I', 'I'): P * BY_NAME['p']} if a != b else None\n"
    )
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setitem(sys.modules, "tuned", module := __import__("tuned"))
    module.P, module.BY_NAME["p"] = 0.3, 0.5
    scenario = RUMOR | {"n": 100, "protocol": {"function": module.spread}}
    here, there = (popsim.sweep(scenario, trials=4, workers=workers) for workers in (1, 2))
    assert there.equals(here) and here["I"].max() < 20
