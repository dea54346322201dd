"""The mean history matches the trials' records by the times that they ask for."""

import numpy as np
import pytest
from support import finished

import popsim
from popsim import hookimpl

NEWCOMERS = {
    "n": 60,
    "seed": 3,
    "engine": "agents",
    "protocol": {"rules": ["K + U -> K + K"]},
    "initial": {"K": 2, "rest": "U"},
    "events": [{"when": "K >= 6", "once": True, "add": {"U": 23}}],
}
CONTINUOUS = {"protocol": {"reactions": ["K + U -> K + K @ 0.03"]}, "engine": "auto"}


def swept(scenario):
    """The rows, the mean history, and the histories of single runs with the same seeds."""
    trials = popsim.sweep(scenario, trials=12, history=True, workers=1, out="out")
    results = popsim.load("out")
    return trials, results.history, [finished(scenario, seed=seed).history for seed in trials["seed"]]


@pytest.mark.parametrize(
    ("changes", "asked"),
    [
        ({"run": {"until": 4, "record_every": 0.5}}, np.arange(9) / 2),
        ({"run": {"until": 3.3}}, [0, 1, 2, 3, 3.3]),
        ({"run": {"until": "K < 0", "max_time": 3}}, [0, 1, 2, 3]),
        (
            {"run": {"until": 5, "record_every": 0.3, "records_per_decade": 4}},
            [0, *(0.3 * 10 ** (np.arange(5) / 4)), 5],
        ),
        (CONTINUOUS | {"engine": "leaps", "run": {"until": 3}}, [0, 1, 2, 3]),
    ],
)
def test_each_row_averages_the_records_of_one_number(folder, changes, asked):
    _, history, runs = swept(NEWCOMERS | changes)
    assert history["time"].tolist() == pytest.approx(list(asked))
    assert set(history["running"]) == {12}
    for name in ("K", "n"):
        assert history[f"{name}_mean"].tolist() == pytest.approx(np.mean([run[name] for run in runs], axis=0))


def test_trials_that_end_early_while_n_changes(folder):
    trials, history, runs = swept(NEWCOMERS | {"run": {"until": "K >= 70"}})
    rows = len(history)
    assert history["time"].tolist() == [*range(rows - 1), trials["time"].max()]
    padded = [np.pad(run["K"], (0, rows - len(run)), "edge") for run in runs]
    assert history["K_mean"].tolist() == pytest.approx(np.mean(padded, axis=0))
    assert history["running"].tolist() == [(trials["time"] >= time).sum() for time in history["time"]]
    assert 1 == history["running"].iloc[-1] < history["running"].iloc[1]


class Guests:
    @hookimpl
    def popsim_steer(self, model):
        if model.time == 1 and model.seed % 2:
            model.add_agents("U", 7)


def test_trials_whose_n_stays_count_towards_its_mean(folder):
    trials, history, _ = swept(NEWCOMERS | {"events": [], "plugins": [Guests], "run": {"until": 3}})
    sizes = 60 + 7 * (trials["seed"] % 2)
    assert sizes.nunique() == 2 and trials["final_n"].tolist() == sizes.tolist()
    assert history["n_mean"].iloc[[0, -1]].tolist() == pytest.approx([60, sizes.mean()])


@pytest.mark.parametrize("spacing", [{}, {"records_per_decade": 5}])
@pytest.mark.parametrize("ending", [{"until": 0}, {"until": "K > 0"}])
def test_an_end_at_time_0(cli, spacing, ending):
    scenario = NEWCOMERS | {"outputs": ["K", "U"], "run": ending | spacing}
    _, history, _ = swept(scenario)
    assert history[["time", "running", "K_mean"]].to_numpy().tolist() == [[0, 12, 2]]
    finished(scenario).save("run")
    for name in ("out", "run"):
        assert cli("plot", name).status == 0
        assert "needs a record after time 0" in cli("plot", name, "--log", "x").err
