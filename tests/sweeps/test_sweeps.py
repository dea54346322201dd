import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import Meetings, mean_agrees, scenario

import popsim
from popsim import ScenarioError

DUELS = """
protocol: {rules: [L + L -> L + F]}
initial: {L: n}
run: {until: L == 1, max_time: %s}
sweep: {trials: %s, grid: {n: %s}}
"""


def duels(trials=30, sizes="[10, 2e1]", max_time="1e6", seed="seed: 1"):
    Path("s.yaml").write_text(seed + DUELS % (max_time, trials, sizes))
    return "sweep", "s.yaml", "--workers", "1", "--json", "--no-plot"


def trials():
    return pd.read_csv("results/s/trials.csv")


def test_the_summary_describes_the_trials(cli):
    duels(400, "[10, 30, 1e2]")
    outcome = cli("s.yaml", "--workers", "1")
    rows, summary = trials(), pd.read_csv("results/s/summary.csv").set_index("n")
    assert list(rows)[:5] == ["n", "trial", "seed", "time", "interactions"] and rows["seed"].is_unique
    for n, times in rows.groupby("n")["time"]:
        assert mean_agrees(times, (n - 1) ** 2 / n)
        interval = stats.t.interval(0.95, 399, times.mean(), stats.sem(times))
        expected = [times.mean(), *interval, times.median(), times.quantile(0.95)]
        found = summary.loc[n, ["time_mean", "time_ci_low", "time_ci_high", "time_median", "time_q95"]]
        assert found.tolist() == pytest.approx(expected)
    (fit,) = json.loads(Path("results/s/summary.json").read_text())["fits"]
    line = stats.linregress(np.log(summary.index), summary["time_mean"])
    assert fit["against_ln_n"]["slope"] == pytest.approx(line.slope)
    assert "Fit: time =" in outcome.out and Path("results/s/figure.png").exists()


def test_trials_that_hit_max_time_are_counted_and_left_out(cli):
    duels(max_time=12)
    assert "hit max_time" in cli("s.yaml", "--workers", "1").out
    rows, summary = trials().query("n == 20"), pd.read_csv("results/s/summary.csv").iloc[1]
    assert 0 < summary["max_time"] == (rows["ended"] == "max_time").sum() < 30
    assert summary["time_mean"] == pytest.approx(rows.query("ended == 'condition'")["time"].mean())


def test_only_what_is_missing_runs_and_nothing_is_mixed(cli):
    assert json.loads(cli(*duels(seed="")).out)["reused"] == 0
    first = trials()
    assert json.loads(cli(*duels(40, "[5, 20, 10]", seed="")).out)["reused"] == 60
    assert len(first.merge(trials(), on=["n", "trial", "seed", "time"])) == 60
    assert not Path("results/s/earlier").exists()
    grown = trials()
    for changed in ({"max_time": 9, "seed": ""}, {"seed": "seed: 2"}):
        assert json.loads(cli(*duels(**changed)).out)["reused"] == 0
    assert pd.read_csv("results/s/earlier/1/trials.csv").equals(grown)


PLUGIN = """
from popsim import hookimpl
class Mine:
    @hookimpl
    def popsim_measure(self, model):
        return {"mine": %s}
"""


def test_a_failing_trial_is_recorded_and_a_changed_plugin_runs_again(cli):
    options = [*duels(), "--set", "plugins=[mine.py:Mine]"]
    Path("mine.py").write_text(PLUGIN % "1 / (model.seed % 3 or not model.time)")
    outcome = cli(*options)
    rows = trials()
    assert outcome.status == 1 and "ZeroDivisionError: division by zero (code/mine.py:6)" in outcome.err
    assert (rows["ended"] == "error").equals(rows["seed"] % 3 == 0) and rows["error"].count() == (
        rows["seed"] % 3 == 0
    ).sum()
    Path("mine.py").write_text(PLUGIN % "'=A1'")
    outcome = cli(*options)
    assert (outcome.status, json.loads(outcome.out)["reused"], set(trials()["mine"])) == (0, 0, {"'=A1"})
    Path("mine.py").unlink()
    assert cli("results/s/scenario.yaml", "--out", "again", "--workers", "1").status == 0
    assert pd.read_csv("again/trials.csv").equals(trials())


@pytest.mark.parametrize("n", [50, 10**5])
def test_any_row_opens_alone(cli, monkeypatch, n):
    cli(*duels(3, f"[9, {n}]", max_time=30))
    row = trials().iloc[4]
    for arguments in (["results/s", "--row", "4"], ["s.yaml", "--seed", row["seed"], "--set", f"n={n}"]):
        monkeypatch.setattr("sys.stdin", io.StringIO("continue\ncounts"))
        words = cli("inspect", *arguments).out.split()
        assert f"{row['interactions']:,}" in words and words[-3] == f"{row['L']:,}"


def test_from_python_with_objects_and_formulas(folder):
    base = scenario(plugins=["leaks", Meetings])
    rows = popsim.sweep(
        base, trials=2, grid={"n": np.array([100, 400]), "plugins.leaks.rate": [0, "1/n"]}, workers=1
    )
    assert rows["plugins.leaks.rate"].tolist() == [0, 0, 0.01, 0.01, 0, 0, 0.0025, 0.0025]
    row = rows.iloc[-1]
    model = popsim.load(base, seed=row["seed"], **row[["n", "plugins.leaks.rate"]])
    model.run()
    assert row[model.history.columns].tolist() == model.history.iloc[-1].tolist()
    assert not list(folder.iterdir())


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"n": [100, 7]}, r"above n = 7 \(at the grid point n = 7\)"),
        ({"run.untl": [1]}, "Did you mean 'until'"),
        ({"n": [100, "1e2"]}, "a value is repeated"),
        ({"run.until": [1], "run": [{"until": 2}]}, "the later key run would replace it"),
        ({"seed": [1, 2]}, "cannot vary"),
        ({"n": []}, "at least one value"),
        ({"n": range(10, 200), "run.until": range(100)}, "the limit is 10,000"),
    ],
)
def test_every_point_is_checked_before_any_trial(folder, grid, message):
    with pytest.raises(ScenarioError, match=message):
        popsim.sweep(scenario(), grid=grid, out="out")
    assert not Path("out").exists()


def test_a_damaged_store_is_named(cli):
    cli(*duels())
    Path("results/s/trials.sqlite").write_bytes(b"x" * 5000)
    outcome = cli(*duels())
    assert outcome.status == 2 and "trials.sqlite is damaged" in outcome.err


@pytest.mark.soak
@pytest.mark.parametrize("name", ["sweep_convergence", "sweep_leaks"])
def test_the_shipped_sweeps(cli, name):
    smaller = "sweep.grid.n=[1000, 2000]"
    assert (
        cli("check", name).status
        == cli(name, "--set", "sweep.trials=2", "--set", smaller, "--workers", "1").status
        == 0
    )


def test_failed_trials_are_warned_of_in_python():
    base = {"n": 20, "seed": 1, "protocol": {"rules": ["L + L -> L + F"]}, "initial": {"L": "n"}}
    with pytest.warns(popsim.ScenarioWarning, match="trials failed") as caught:
        rows = popsim.sweep(
            base, events=[{"at": 1, "remove": {"L": 10}}], run={"until": 2}, trials=20, workers=1
        )
    errors = rows["error"].dropna()
    (message,) = (str(each.message) for each in caught if "failed" in str(each.message))
    assert 0 < len(errors) < 20 and message.startswith(f"{len(errors)} of 20") and errors.iloc[0] in message
