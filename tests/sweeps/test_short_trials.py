"""Trials that are run many at a time give the rows of single runs."""

from pathlib import Path

import pandas as pd
import pytest

import popsim
from popsim._sweeps.short_trials import ShortTrials

RULES = {"rules": ["A + B -> 2U", "A + U -> 2A @ 0.7", "B + U -> 2B"]}
REACTIONS = {"reactions": ["A + B -> 2U @ 2", "U -> A @ 0.5", "B + U -> 2B"]}

VERDICTS = {
    "outputs": ["A", "B"],
    "answer": {"A": "A > B"},
    "columns": {"lead": "(A - B) / n", "odd": "mod(A, 2)"},
}


def average(a, b):
    return (a + b) // 2, (a + b + 1) // 2


def swept(scenario):
    return popsim.sweep(scenario, trials=40, workers=1)


@pytest.mark.parametrize(
    ("changes", "all_are_short"),
    [
        ({}, True),
        ({"run": {"until": 2.5}}, True),
        ({"protocol": REACTIONS}, True),
        ({"protocol": REACTIONS, "run": {"until": 0.7}}, True),
        ({"protocol": {"function": average}, "initial": {7: 9, "rest": 0}}, True),
        ({"plugins": [{"use": "leaks", "from": "A", "to": "B", "rate": 0.05}], "run": {"until": 4}}, True),
        (VERDICTS, True),
        (VERDICTS | {"run": {"until": "silent", "record_every": 0.07, "records_per_decade": 30}}, True),
        (
            {
                "protocol": "popcomp",
                "initial": {"X0": 3, "Y0": 1},
                "run": {"until": 20, "record_every": 0.11},
            },
            True,
        ),
        ({"run": {"until": "silent", "max_time": 9}}, False),
        ({"protocol": {"rules": ["2A -> A + B"]}, "n": 190, "initial": {"A": "n"}}, False),
        ({"initial": {"A": "n"}}, False),
    ],
)
@pytest.mark.filterwarnings("ignore::popsim.ScenarioWarning")
def test_their_rows_are_the_same(changes, all_are_short, monkeypatch):
    scenario = {
        "n": 40,
        "seed": 1,
        "protocol": RULES,
        "initial": {"A": 22, "rest": "B"},
        "run": {"until": "silent"},
    }
    found, run_together = [], ShortTrials.run_together
    monkeypatch.setattr(
        ShortTrials, "run_together", lambda *given: found.extend(each := run_together(*given)) or each
    )
    together = swept(scenario | changes)
    assert found and all(found) == all_are_short
    monkeypatch.setattr(ShortTrials, "_can_run", lambda self: False)
    pd.testing.assert_frame_equal(together, swept(scenario | changes), check_exact=True)


def test_their_histories_are_the_same(cli, monkeypatch):
    options = [
        "approximate_majority",
        "--set",
        "n=60",
        "--set",
        "sweep={trials: 20, history: true}",
        "--set",
        "columns.lead=A-B",
    ]
    options += ["--workers", "1", "--no-plot"]
    assert cli(*options, "--out", "together").status == 0
    monkeypatch.setattr(ShortTrials, "_can_run", lambda self: False)
    assert cli(*options, "--out", "singly").status == 0
    assert Path("together/history.csv").read_text() == Path("singly/history.csv").read_text()
