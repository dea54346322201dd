"""`SweepResults.model` repeats a trial."""

import io
import shutil
from pathlib import Path

import pytest

import popsim
from popsim import ScenarioError, ScenarioWarning
from popsim._sweeps import pools

DUELS = {"protocol": {"rules": ["L + L -> L + F"]}, "initial": {"L": "n"}, "run": {"until": "L <= 3"}}


def repeats(model, row):
    model.run()
    return model.history.iloc[-1].tolist() == row[model.history.columns].tolist()


def test_a_row_is_repeated_on_agents_and_across_a_handover(folder):
    scenario = {  # Agents are busy at first, and only the duels after the event are faster on counts.
        "protocol": {"rules": ["A + A -> B + B", "B + B -> A + A", "L + L -> L + F"]},
        "initial": {"A": "n"},
        "events": [{"at": 30, "set": {"L": "n"}}],
        "run": {"until": "F >= n - 3", "record_every": 50},
    }
    trials = popsim.sweep(scenario, trials=2, grid={"n": [30, 2000]}, workers=1, out="out")
    results = popsim.load("out")
    engines = []
    for number, row in trials.sort_values("time").iterrows():
        model = results.model(row)
        first_engine = model.engine
        assert model.time == 0 and repeats(model, row) and repeats(results.model(number), row)
        assert repeats(popsim.load(scenario, seed=row["seed"], n=row["n"], engine="fastest"), row)
        engines.append((first_engine, model.engine == "agents"))
    assert engines == [("agents", True)] * 2 + [("agents", False)] * 2


def test_the_rows_of_an_interrupted_sweep(cli, monkeypatch):
    def run_trials(recipe, seeds):
        if recipe.scenario["n"] == 10:
            raise KeyboardInterrupt
        return original(recipe, seeds)

    original = pools.run_trials
    monkeypatch.setattr(pools, "run_trials", run_trials)
    with pytest.raises(KeyboardInterrupt):
        popsim.sweep(DUELS, trials=2, grid={"n": [10, 20]}, workers=1, out="out")
    results = popsim.load("out")
    assert results.trials["n"].tolist() == [20, 20] and repeats(results.model(0), results.trials.loc[0])
    monkeypatch.setattr("sys.stdin", io.StringIO(""))
    assert "n=20" in cli("inspect", "out", "--row", "0").out
    assert "The sweep is not complete" in results.figure().axes[0].texts[0].get_text()


@pytest.mark.parametrize("version", ["1", "4"])
def test_a_row_of_a_stored_sweep(folder, version):
    shutil.copytree(Path(__file__).parents[1] / "stored" / version / "sweep", "old")
    results = popsim.load("old")
    model = results.model(4)
    model.run()
    assert (
        model.history[["X", "Y", "seen"]].iloc[-1].tolist()
        == results.trials.loc[4, ["X", "Y", "seen"]].tolist()
    )


def test_what_is_not_a_row_of_the_sweep_is_refused(folder):
    trials = popsim.sweep(DUELS, n=20, seed=1, trials=2, workers=1, out="out")
    others = popsim.sweep(DUELS, n=40, seed=1, trials=2, workers=1)
    assert trials["seed"].equals(others["seed"])
    for row, message in [
        (2, "no row 2"),
        (-1, "no row -1"),
        (trials, "one row"),
        (others.loc[0], "another sweep"),
    ]:
        with pytest.raises(ScenarioError, match=message):
            popsim.load("out").model(row)
    path = Path("out/scenario.yaml")
    path.write_text(path.read_text().replace("seed: 1", "seed: 2"))
    with pytest.raises(ScenarioError, match="has changed"), pytest.warns(ScenarioWarning, match="edited"):
        popsim.load("out").model(0)
