"""A result folder, and the process that fills it, in rough surroundings."""

import errno
import json
import os
import signal
import subprocess
import time
from pathlib import Path
from unittest import mock

import pytest
from support import finished

import popsim
from popsim._results.folder import LOCK, locked

SWEEP = ["--set", "sweep.trials=2", "--workers", "1"]
BEACON = """
from popsim import hookimpl

class Beacon:
    @hookimpl
    def popsim_steer(self, model):
        if model.time:
            open("running", "w").close()
"""


def contents(folder="."):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize("arguments", [["tiny", "--out"], ["tiny", *SWEEP, "--out"], ["resume"]])
def test_a_folder_in_use_is_refused(cli, arguments):
    cli("tiny", "--out", "busy", "--no-plot")
    with locked(Path("busy")):
        before, outcome = contents(), cli(*arguments, "busy")
        assert outcome.status == 2 and "in use by another run" in outcome.err and contents() == before


@pytest.mark.filterwarnings("default::popsim.ScenarioWarning")
@pytest.mark.parametrize("extra", [[], SWEEP])
@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_gives_results_and_a_warning(cli, code, extra):
    with mock.patch("fcntl.flock", side_effect=OSError(code, os.strerror(code))):
        outcome = cli("tiny", "--out", "remote", "--no-plot", *extra)
    assert outcome.status == 0 and outcome.err.count(f"cannot be locked ({os.strerror(code)})") == 1
    assert Path("remote/summary.json").exists() and not Path("remote", LOCK).exists()


def test_so_it_does_from_python(folder):
    with mock.patch("fcntl.flock", side_effect=OSError(errno.ENOLCK, "No locks available")):
        with pytest.warns(popsim.ScenarioWarning, match="cannot be locked"):
            finished().save("run")
        with pytest.warns(popsim.ScenarioWarning, match="cannot be locked"):
            popsim.sweep("tiny", trials=2, workers=1, out="sweep")
    assert popsim.load("run").time == 10 and len(popsim.load("sweep").trials) == 2


@pytest.mark.parametrize("extra", [[], SWEEP])
@pytest.mark.parametrize("name", ["scenario.yaml", "summary.json", "figure.png"])
def test_a_users_file_of_the_same_name_stays(cli, name, extra):
    Path(name).write_text("n: 5\n")
    outcome = cli("tiny", "--out", ".", *extra)
    assert outcome.status == 2 and name in outcome.err
    assert Path(name).read_text() == "n: 5\n" and not Path("earlier").exists()


def test_so_does_one_that_is_not_in_the_way_and_an_edited_scenario(cli):
    Path("trace.csv").write_text("mine")
    assert [cli("tiny", "--out", ".", "--no-plot").status for _ in range(2)] == [0, 0]
    assert Path("trace.csv").read_text() == "mine" and Path("earlier/1/history.csv").exists()
    Path("scenario.yaml").write_text(edited := Path("scenario.yaml").read_text().replace("n: 20", "n: 30"))
    assert cli("scenario.yaml", "--out", ".", "--no-plot").status == 2
    assert Path("scenario.yaml").read_text() == edited


@pytest.mark.soak
@pytest.mark.parametrize(("blow", "status"), [(signal.SIGTERM, 130), (signal.SIGKILL, -signal.SIGKILL)])
def test_a_run_that_is_ended_from_outside_leaves_a_usable_folder(cli, command, blow, status):
    Path("beacon.py").write_text(BEACON)
    endless = ["--set", "run={until: 1e11, record_every: 1e6}", "--set", "plugins=[beacon.py:Beacon]"]
    arguments = [*command, "tiny", *endless, "--out", "cut", "--no-plot"]
    with subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not Path("running").exists():
            time.sleep(0.02)
        process.send_signal(blow)
    assert process.returncode == status
    if blow == signal.SIGTERM:
        assert json.loads(Path("cut/summary.json").read_text())["complete"] is False
    assert Path("cut", LOCK).exists() == (blow == signal.SIGKILL)
    assert cli("tiny", "--out", "cut", "--no-plot").status == 0


@pytest.mark.soak
def test_a_closed_pipe_and_a_narrow_encoding(folder, command):
    reader, writer = os.pipe()
    os.close(reader)
    arguments = [*command, "tiny", "--out", "α", "--no-plot"]
    status = subprocess.run(
        arguments, stdout=writer, env=os.environ | {"PYTHONIOENCODING": "ascii"}
    ).returncode
    os.close(writer)
    assert status == 0 and json.loads(Path("α/summary.json").read_text())["complete"]


def test_a_full_disk(cli, monkeypatch):
    def full(path, target, replace=Path.replace):
        if Path(target).name == "states.csv":
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return replace(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", full)
        outcome = cli("tiny", "--out", "full", "--no-plot")
    assert outcome.status == 1 and "full/states.csv" in outcome.err and "popsim resume full" in outcome.err
    assert cli("resume", "full").status == cli("tiny", "--out", "roomy", "--no-plot").status == 0
    assert Path("full/states.csv").read_text() == Path("roomy/states.csv").read_text()


def pass_the_token(a, b):
    return (a[0], b[1]), (b[0], a[1] and 1)


def test_a_run_with_tuples_for_states_opens_again(tmp_path):
    model = finished(protocol=pass_the_token, initial={("r", 1): 5, "rest": ("b", 0)})
    model.save(tmp_path / "out")
    assert popsim.load(tmp_path / "out").to_frame().equals(model.to_frame())


def test_a_state_of_a_class_in_a_file_may_be_text_in_a_mapping(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from typing import NamedTuple\nclass Voter(NamedTuple):\n    side: str\ndef sway(a, b):\n"
        "    return a, Voter(a.side)\n"
    )
    initial = {"Voter(side='red')": 5, "rest": "Voter('blue')"}
    model = finished(protocol={"function": f"{tmp_path}/mine.py:sway"}, initial=initial)
    model.save(tmp_path / "out")
    assert popsim.load(tmp_path / "out").counts("side") == model.counts("side")
