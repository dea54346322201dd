import json
import multiprocessing
import pickle
import random
import time
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest
import restless

import popsim
from popsim import _interrupts
from popsim._results.checkpoint import archive
from popsim._results.record_files import RecordFiles

PLUGIN = """
import random
from popsim import hookimpl

class Mine:
    def __init__(self):
        self.seen, self.dice = [], random.Random(1)
        self.extra = EXTRA

    @hookimpl
    def popsim_measure(self, model):
        self.seen.append(model.time)
        drawn = self.dice.random() + model.random.random() + model.rng.random()
        return {"seen": len(self.seen), "die": drawn}
"""
SCENARIO = """
n: 3000
protocol: popcomp
initial: {X0: 30, Y0: 10, rest: random}
plugins: [{use: coin, ties: both}, %s, mine.py:Mine]
events: [{at: 0, set: {X0: 29}}, {at: 4, set: {X0: 10, Y0: 30}}, {at: 12, scramble: true}]
run: {until: 16}
seed: 3
"""
SICKNESS = "protocol: {reactions: ['A + B -> 2 B @ 0.4', 'B -> A @ 0.1']}\ninitial: {B: 50, rest: A}"


def write(plugin="{use: leaks, kind: adversary, rate: 0.1}", extra="None"):
    Path("mine.py").write_text(PLUGIN.replace("EXTRA", extra))
    Path("s.yaml").write_text(SCENARIO % plugin)


def contents(folder):
    files = {name: Path(folder, name).read_bytes() for name in ("history.csv", "states.csv", "scenario.yaml")}
    summary = json.loads(Path(folder, "summary.json").read_text())
    trace = Path(folder, "trace.csv")
    return files, summary | {"speed": None}, trace.exists() and trace.read_bytes()


@pytest.fixture
def interrupted(cli, monkeypatch):
    """Runs s.yaml, and presses Ctrl-C once so many records are taken."""

    def run(*options, records=7, seconds_ago=0):
        def catch_up(self, real=RecordFiles.catch_up):
            real(self)
            if self._history.length >= records and not _interrupts.waited():
                _interrupts._pressed.set()
                _interrupts._presses.append(time.monotonic() - seconds_ago)

        with monkeypatch.context() as patch:
            patch.setattr(RecordFiles, "catch_up", catch_up)
            assert cli("s.yaml", "--out", "cut", "--no-plot", *options).status == 130

    return run


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({}, "Going on from time 6"),
        ({"plugin": "{use: coupling, potential: true}"}, "Going on from time 6"),
        ({"extra": "self.dice"}, "cannot hold a plugin's shared Random"),
        ({"extra": "bytearray(1)"}, "cannot hold a plugin's bytearray"),
    ],
)
def test_a_resumed_run_gives_the_files_of_an_unbroken_one(cli, interrupted, changes, said):
    write(**changes)
    cli("s.yaml", "--out", "whole", "--no-plot", "--trace", "0-40,99")
    interrupted("--trace", "0-40,99")
    outcome = cli("resume", "cut")
    assert outcome.status == 0 and said in outcome.err
    assert contents("cut") == contents("whole") and "event: set X0 = 29" in Path("cut/trace.csv").read_text()
    assert cli("resume", "cut").status == 0 and contents("cut") == contents("whole")


@pytest.mark.parametrize(
    "protocol",
    [
        f"{SICKNESS}\nengine: counts",
        f"{SICKNESS}\nengine: agents",
        "protocol: {function: 'f.py:f'}\ninitial: {rest: '(0, 1)'}",
    ],
)
def test_other_engines_and_protocols_resume(cli, interrupted, protocol):
    Path("f.py").write_text("def f(a, b): return (a[0] + b[1], a[1] + 1), b")
    Path("s.yaml").write_text(f"n: 500\nseed: 1\nrun: {{until: 16}}\n{protocol}")
    cli("s.yaml", "--out", "whole", "--no-plot")
    interrupted()
    assert "Going on from" in cli("resume", "cut").err
    assert contents("cut") == contents("whole")


@pytest.mark.parametrize("records", [3, 40, 300, 2500])
def test_a_run_resumes_on_either_side_of_a_handover(cli, interrupted, soon, records):
    run = "{until: L == 1, record_every: 0.5}"
    Path("s.yaml").write_text(
        f"n: 3000\nseed: 1\nprotocol: {{rules: [2L -> L + F]}}\ninitial: {{L: n}}\nrun: {run}"
    )
    assert "took over" in cli("s.yaml", "--out", "whole", "--no-plot").out
    interrupted(records=records)
    assert "Going on from" in cli("resume", "cut").err and contents("cut") == contents("whole")


@pytest.mark.parametrize(("slice_bytes", "said"), [(1000, "time 0"), (7000, "time 0"), (1 << 23, "time 6")])
def test_ctrl_c_abandons_only_a_large_checkpoint(cli, interrupted, monkeypatch, slice_bytes, said):
    """With slices of 1,000 bytes it gives up in an array, and with 7,000 in the checksum."""
    write()
    cli("s.yaml", "--out", "whole", "--no-plot")
    with monkeypatch.context() as patch:
        patch.setattr(archive, "_SLICE", slice_bytes)
        interrupted(seconds_ago=1)
    assert pd.read_csv("cut/history.csv")["time"].max() == 6 and not list(Path("cut").glob(".*"))
    assert f"Going on from {said}\n" in cli("resume", "cut").err and contents("cut") == contents("whole")


@pytest.mark.soak
@pytest.mark.parametrize(("n", "every"), [("2e4", 4), ("1e5", 2)])
def test_killed_at_twenty_random_moments(cli, folder, n, every):
    """The moments go by how much is written, so that they spread alike on a fast and on a slow machine."""
    options = ["switch", "--set", f"n={n}", "--set", f"run.record_every={every}", "--no-plot", "-q"]
    options += ["--checkpoint-every", "0"]
    cli(*options, "--out", "whole")
    whole = Path("whole/states.csv").stat().st_size
    context, dice, notes = multiprocessing.get_context("forkserver"), random.Random(1), set()
    context.set_forkserver_preload(["popsim._cli.main", "popsim._model.reopen", "popsim._results.run_folder"])
    for attempt in range(20):
        out, wanted = folder / str(attempt), dice.uniform(-0.1, 1.1) * whole
        process = context.Process(target=restless.run, args=([*options, "--out", str(out)],))
        process.start()
        while process.is_alive() and not has_written(out, wanted):
            time.sleep(0.001)
        time.sleep(dice.uniform(0, 0.005))
        process.kill()
        process.join()
        outcome = cli("resume", out)
        assert outcome.status == 0 and contents(out) == contents("whole")
        notes.add(outcome.err)
    assert len(notes) > 3, "the kills were not spread over the run"


def has_written(out, size):
    with suppress(FileNotFoundError):
        return (out / "scenario.yaml").exists() and (
            size < 0 or (out / ".states.csv.part").stat().st_size > size
        )
    return (out / "states.csv").exists()


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def from_the_future(path):
    header, arrays = archive.read(path)
    archive.write(path, header | {"format_version": 99}, arrays)


@pytest.mark.parametrize(
    ("name", "harm", "message"),
    [
        ("cut/checkpoint.npz", flip_a_bit, "checkpoint is damaged"),
        (
            "cut/checkpoint.npz",
            lambda path: path.write_bytes(path.read_bytes()[:-9]),
            "checkpoint is damaged",
        ),
        ("cut/checkpoint.npz", lambda path: path.write_bytes(b""), "checkpoint is damaged"),
        ("cut/checkpoint.npz", from_the_future, "reads versions 1 to 5, not 99"),
        ("mine.py", flip_a_bit, "has changed since the run began"),
        ("cut/code/mine.py", flip_a_bit, "has changed since the run began"),
        ("cut/code/mine.py", Path.unlink, "is missing"),
        ("cut/scenario.yaml", flip_a_bit, "has changed since the run began"),
    ],
)
def test_what_was_harmed_is_named_and_refused(cli, interrupted, name, harm, message):
    write()
    interrupted()
    before = Path("cut/history.csv").read_text()
    harm(Path(name))
    outcome = cli("resume", "cut")
    assert outcome.status == 2 and message in outcome.err and name in outcome.err
    assert Path("cut/history.csv").read_text() == before


def test_a_trace_is_the_agents_lives(cli):
    cli("tiny", "--trace", "7", "--no-plot")
    model = popsim.load("tiny")
    model.run()
    columns = ["interaction", "partner", "level_before", "color_after"]
    assert (
        pd.read_csv("results/tiny/trace.csv")[columns].values.tolist()
        == model.life(7).to_frame()[columns].values.tolist()
    )
    assert "--trace: there is no agent 20" in cli("tiny", "--trace", "20").err


def test_a_run_that_goes_on_keeps_its_warnings(cli):
    """The saved scenario has whole numbers of agents, and would give no warning of its own."""
    model = popsim.load("tiny", initial={"X0": 2, "Y0": "1%"})
    model.run(until=1)
    model.save("run")
    (warning,) = model.summary()["warnings"]
    assert "rounds to none" in warning
    assert cli("resume", "run").status == 0
    assert json.loads(Path("run/summary.json").read_text())["warnings"] == [warning]
    assert pickle.loads(pickle.dumps(popsim.load("run"))).summary()["warnings"] == [warning]
