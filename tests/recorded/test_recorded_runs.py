"""On explicit agents a seed gives the same run in every release.

runs.json was recorded from commit 1c912d2, and is never regenerated. It has every scenario of that
release at a small n, with two seeds. A release may add columns to the history, and nothing else.
"""

import hashlib
import json
from pathlib import Path

import pytest

import popsim

RUNS = json.loads(Path(__file__).with_name("runs.json").read_text())


def digest(column):
    """Floats are cut to ten digits, as the last ones depend on the machine's mathematics library."""
    cells = [f"{cell:.10g}" if isinstance(cell, float) else str(cell) for cell in column.tolist()]
    return hashlib.sha256(" ".join(cells).encode()).hexdigest()[:12]


def observed(scenario, n, seed, time):
    model = popsim.load(scenario, seed, n=n, engine="agents", sweep=None)
    model.run(max_time=time)
    return {
        "interactions": model.interactions,
        "agents": {field: digest(column) for field, column in model.to_frame().items()},
        "history": {name: digest(column) for name, column in model.history.items()},
    }


@pytest.mark.parametrize("run", RUNS, ids=lambda run: f"{run['scenario']}-{run['seed']}")
def test_a_recorded_run_repeats(run):
    found = observed(run["scenario"], run["n"], run["seed"], run["time"])
    assert (found["interactions"], found["agents"]) == (run["interactions"], run["agents"])
    assert found["history"].items() >= run["history"].items()
