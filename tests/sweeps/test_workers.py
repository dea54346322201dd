"""The same trials.csv from any workers, whatever dies on the way."""

import json
import signal
import socket
import sqlite3
import subprocess
import sys
import threading
import time
import warnings
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import pandas as pd
import psutil
import pytest
from distributed import Client, Event

import popsim
from popsim._sweeps import pools

PLUGIN = """
import os, signal, time
from popsim import hookimpl
from beside import ANSWER

class Mine:
    @hookimpl
    def popsim_measure(self, model):
        if model.time == 5:
            while model.n == 100 and os.path.exists({hold!r}):
                time.sleep(0.05)
            if model.seed % 7 == 0:
                raise ValueError("one in seven")
            if model.seed % 7 == 1 and ({doomed}):
                os.kill(os.getpid(), signal.SIGKILL)
        return dict(answer=ANSWER)

def takes(path):
    try:
        os.remove(path)
    except FileNotFoundError:
        return False
    return True
"""
SCENARIO = """
n: 100
seed: 1
protocol: popcomp
initial: {X0: 6, Y0: 2}
plugins: [mine.py:Mine]
run: {until: 5}
sweep: {trials: 40, grid: {n: [100, 200]}}
"""


IN_THIS_PROCESS = {
    "processes": False,
    "set_as_default": False,
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "protocol": "tcp",
}


def write_plugin(doomed):
    Path("mine.py").write_text(PLUGIN.format(doomed=doomed, hold=str(Path("hold").resolve())))


@pytest.fixture
def expected(cli, folder):
    """The trials from one worker.

    From then on, the first worker to find the file `doom` dies, and the trials at n = 100, which come
    last, wait while there is a file `hold`.
    """
    Path("beside.py").write_text("ANSWER = 42")
    write_plugin(doomed=f"takes({str(folder / 'doom')!r})")
    Path("s.yaml").write_text(SCENARIO)
    assert cli("s.yaml", "--workers", "1", "--out", "one", "--no-plot").status == 1
    return Path("one/trials.csv").read_text()


@pytest.mark.soak
def test_two_workers_of_which_one_dies(cli, expected):
    Path("doom").touch()
    cli("s.yaml", "--workers", "2", "--out", "two", "--no-plot")
    assert not Path("doom").exists() and Path("two/trials.csv").read_text() == expected


@pytest.mark.soak
def test_a_trial_that_always_kills_its_worker(cli, expected):
    seed = next(seed for seed in pd.read_csv("one/trials.csv")["seed"] if seed % 7 == 1)
    write_plugin(doomed=f"model.seed == {seed}")
    cli("s.yaml", "--workers", "2", "--out", "two", "--no-plot")
    rows = pd.read_csv("two/trials.csv")
    assert len(rows) == 80 and rows[rows["error"].str.contains("died", na=False)]["seed"].tolist() == [seed]


def stored(path):
    with suppress(sqlite3.Error), closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as store:
        return store.execute("SELECT count(*) FROM trials WHERE NOT failed").fetchone()[0]
    return 0


@pytest.mark.soak
@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGINT])
def test_the_sweep_itself_is_stopped_and_run_again(cli, command, expected, blow):
    Path("hold").touch()
    process = psutil.Popen(
        [*command, "s.yaml", "--workers", "2", "--out", "cut", "-q"], stderr=subprocess.DEVNULL
    )
    while process.poll() is None and not stored("cut/trials.sqlite"):
        time.sleep(0.01)
    workers = process.children()
    process.send_signal(blow)
    assert process.wait() == (130 if blow == signal.SIGINT else -blow)
    Path("hold").unlink()
    summary = json.loads(cli("s.yaml", "--workers", "1", "--out", "cut", "--no-plot", "--json").out)
    assert 0 < summary["reused"] < summary["finished"] and Path("cut/trials.csv").read_text() == expected
    deadline = time.monotonic() + 20
    while any(map(is_alive, workers)):
        assert time.monotonic() < deadline, "workers outlived the sweep"
        time.sleep(0.1)


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.fixture
def cluster(tmp_path_factory):
    """A scheduler and two workers, in a folder without the plugin's files."""
    elsewhere = tmp_path_factory.mktemp("cluster")
    shared = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        "at.json",
    ]
    worker = ["worker", "--nthreads", "1", "--no-nanny"]
    processes = []
    with ExitStack() as stack:
        for role in (["scheduler", "--port", "0"], worker, worker):
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", *role, *shared], cwd=elsewhere, stderr=subprocess.DEVNULL
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            processes.append(process)
        client = stack.enter_context(Client(scheduler_file=str(elsewhere / "at.json"), set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        client.processes = processes
        yield client


@pytest.mark.soak
def test_a_dask_cluster_that_loses_a_worker_and_then_its_scheduler(cli, expected, cluster):
    Path("doom").touch()
    cli("s.yaml", "--scheduler", cluster.scheduler.address, "--out", "dask", "--no-plot")
    assert len(cluster.nthreads()) == 1 and Path("dask/trials.csv").read_text() == expected
    rows = popsim.sweep("s.yaml", client=cluster)
    assert rows[["seed", "X"]].equals(pd.read_csv("one/trials.csv")[["seed", "X"]])

    def end_the_scheduler():
        while not stored("lost/trials.sqlite"):
            time.sleep(0.01)
        cluster.processes[0].kill()

    Path("hold").touch()
    threading.Thread(target=end_the_scheduler, daemon=True).start()
    outcome = cli("s.yaml", "--scheduler", cluster.scheduler.address, "--out", "lost", "--no-plot")
    assert outcome.status == 1 and "the Dask scheduler no longer answers" in outcome.err
    assert 0 < len(pd.read_csv("lost/trials.csv")) < 80


def test_on_dask_a_task_is_not_begun_again_after_its_worker_died():
    """Dask would hand it to three more workers."""
    with Client(n_workers=1, **IN_THIS_PROCESS) as client:
        Event("begun", client).set()
        with pytest.raises(pools._BegunBefore):
            client.submit(pools._run_packed, b"", "begun").result()


def test_a_sweep_says_so_when_no_worker_is_left():
    with (
        Client(n_workers=0, **IN_THIS_PROCESS) as client,
        warnings.catch_warnings(action="error", category=popsim.ScenarioWarning),
        pytest.raises(popsim.ScenarioWarning, match="has no workers, and 0 of 2 trials are done"),
    ):
        popsim.sweep("tiny", trials=2, client=client)


def test_a_scheduler_that_does_not_answer(cli, monkeypatch):
    monkeypatch.setattr("popsim._sweeps.pools._CONNECT_SECONDS", 1)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        address = f"tcp://127.0.0.1:{mute.getsockname()[1]}"
        outcome = cli("tiny", "--set", "sweep.trials=2", "--scheduler", address)
    assert outcome.status == 2 and f"no Dask scheduler answers at {address}" in outcome.err
