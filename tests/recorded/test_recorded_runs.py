"""On explicit agents a seed gives the same run in every release.

Neither file is ever regenerated. runs.json was recorded from commit 1c912d2, and has every scenario of that
release at a small n, with two seeds. later_runs.json was recorded from commit 21f7f20. It adds graphs, churn,
changing options, a function with many values, and every kind of event.
A release may add columns to the history, and nothing else.
"""

import hashlib
import json
from pathlib import Path

import pytest
import yaml

import popsim

RUNS = json.loads(Path(__file__).with_name("runs.json").read_text())
LATER_RUNS = json.loads(Path(__file__).with_name("later_runs.json").read_text())


def digest(column):
    """Floats are cut to ten digits, as the last ones depend on the machine's mathematics library."""
    cells = [f"{cell:.10g}" if isinstance(cell, float) else str(cell) for cell in column.tolist()]
    return hashlib.sha256(" ".join(cells).encode()).hexdigest()[:12]


def digests(table):
    return {name: digest(column) for name, column in table.items()}


@pytest.mark.parametrize(
    "run", RUNS + LATER_RUNS, ids=lambda run: f"{run.get('name', run['scenario'])}-{run['seed']}"
)
def test_a_recorded_run_repeats(run):
    overrides = yaml.safe_load(run.get("overrides", "{}"))
    model = popsim.load(run["scenario"], run["seed"], n=run["n"], engine="agents", sweep=None, **overrides)
    model.run(max_time=run["time"])
    assert (model.interactions, digests(model.to_frame())) == (run["interactions"], run["agents"])
    assert digests(model.history).items() >= run["history"].items()
    assert digests(model.event_history).items() >= run.get("events", {}).items()
