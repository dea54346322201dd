"""What earlier releases stored still opens. The files in `stored` are never regenerated."""

import io
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import popsim

VERSIONS = sorted(Path(__file__).with_name("stored").iterdir())
KINDS = ["agents", "coupling", "learned", "counts"]


@pytest.fixture(params=VERSIONS, ids=lambda path: f"version {path.name}", autouse=True)
def stored(request, folder):
    shutil.copytree(request.param, folder, dirs_exist_ok=True)


def holds(new, old, name):
    """A later release may add columns."""
    expected, found = (pd.read_csv(Path(each, name)) for each in (old, new))
    pd.testing.assert_frame_equal(found[list(expected)][: len(expected)], expected)


@pytest.mark.parametrize("kind", KINDS)
def test_a_checkpoint_resumes(cli, kind):
    shutil.copytree(f"interrupted_{kind}", "resumed")
    outcome = cli("resume", "resumed")
    assert outcome.status == 0 and "Going on from time 4" in outcome.err
    # A faster counts engine may take another path from the same distribution.
    holds("resumed", f"interrupted_{kind}" if kind == "counts" else f"finished_{kind}", "history.csv")
    assert json.loads(Path("resumed/summary.json").read_text())["time"] == 8


@pytest.mark.parametrize("kind", KINDS[:3])
def test_a_saved_scenario_repeats_its_run(cli, kind):
    assert cli(f"finished_{kind}/scenario.yaml", "--out", "again", "--no-plot").status == 0
    holds("again", f"finished_{kind}", "states.csv")


@pytest.mark.parametrize("kind", KINDS)
def test_a_result_folder_opens_in_the_inspector(cli, monkeypatch, kind):
    monkeypatch.setattr("sys.stdin", io.StringIO("where\ngoto 1"))
    done = pd.read_csv(f"finished_{kind}/history.csv")["interactions"].iloc[-1]
    printed = cli("inspect", f"finished_{kind}").out
    assert f"Time 8, after {done} interactions" in printed and "Time 1," in printed


def test_a_run_that_was_handed_over_resumes(cli):
    if not Path("interrupted_handover").exists():
        pytest.skip("this version had no handovers")
    shutil.copytree("interrupted_handover", "resumed")
    assert "Going on from time 4" in cli("resume", "resumed").err
    holds("resumed", "interrupted_handover", "history.csv")
    then, now = (
        json.loads(Path(each, "summary.json").read_text()) for each in ("finished_handover", "resumed")
    )
    assert now["time"] == 8 and now["handover"] == then["handover"]


@pytest.mark.parametrize("kind", ["graph", "network"])
def test_a_run_whose_n_has_changed_resumes(cli, kind):
    if not Path(f"interrupted_{kind}").exists():
        pytest.skip("in this version, n was fixed")
    shutil.copytree(f"interrupted_{kind}", "resumed")
    assert "Going on from time 4" in cli("resume", "resumed").err
    # Leaps may take another path from the same distribution.
    holds("resumed", f"{'finished' if kind == 'graph' else 'interrupted'}_{kind}", "history.csv")
    assert json.loads(Path("resumed/summary.json").read_text())["time"] == 8
    assert popsim.load(f"finished_{kind}").history.shape == pd.read_csv(f"finished_{kind}/history.csv").shape


def test_a_sweep_goes_on(cli):
    shutil.copytree("sweep", "again")
    assert cli("again/scenario.yaml", "--out", "again", "--workers", "1", "--no-plot").status == 0
    holds("again", "sweep", "trials.csv")


def test_a_run_that_was_paused_on_counts_keeps_its_past_and_its_warnings():
    if not Path("paused_counts").exists():
        pytest.skip("this version kept no pauses")
    model = popsim.load("paused_counts")
    assert (
        model.summary()["warnings"] == json.loads(Path("paused_counts/summary.json").read_text())["warnings"]
    )
    assert model.history.equals(pd.read_csv("paused_counts/history.csv"))
    assert len(model._session.run.journal.legs) == 2
