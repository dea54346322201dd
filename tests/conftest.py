import gc
import os
import random
import shutil
import signal
import sys
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from popsim._cli.main import status_of

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--fresh-seeds", default="0", help="other seeds for the scenarios that name none")


def pytest_configure():
    # For the workers and what they start. Idle threads of the linear algebra would take cores from the
    # others.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A background job ignores Ctrl-C, and the processes that tests interrupt would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_finish():
    gc.freeze()  # the libraries' objects stay anyway, and the collector would go over them again and again


@pytest.fixture(autouse=True)
def repeatable_fresh_seeds(request, monkeypatch):
    """The global generators, and scenarios without a seed, get the same seeds whenever this test runs."""
    dice = random.Random(f"{request.node.nodeid} {request.config.getoption('fresh_seeds')}")
    monkeypatch.setattr("popsim._simulation.simulation.secrets", SimpleNamespace(randbits=dice.getrandbits))
    random.seed(dice.getrandbits(32))
    np.random.seed(dice.getrandbits(32))


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def cli(folder, capsys):
    def call(*arguments):
        status = status_of([str(each) for each in arguments])
        return Outcome(status, *capsys.readouterr())

    return call


@pytest.fixture
def command():
    """popsim as a process of its own."""
    return [sys.executable, "-m", "popsim"]


@pytest.fixture
def page():
    """A tab of headless Chromium that may reach only this machine. `page.strays` lists other attempts."""
    from playwright.sync_api import sync_playwright

    path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if path is None:
        pytest.fail("Chromium is missing") if os.environ.get("CI") else pytest.skip("needs Chromium")
    flags = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=flags)
        tab = browser.new_page(viewport={"width": 1400, "height": 1100})
        tab.strays = []
        local = ("http://127.0.0.1:", "file:", "data:", "blob:")
        tab.on("request", lambda request: request.url.startswith(local) or tab.strays.append(request.url))
        yield tab
        browser.close()


@pytest.fixture
def hasty_handovers(monkeypatch):
    """`engine: fastest` goes to counts after four interactions, back after a few reactions, and so on."""
    monkeypatch.setattr(
        "popsim._simulation.handover.next_comparison",
        lambda run: (
            run.current_engine.compared_at + 4
            if run.current_engine.adapts and run.engine.has_agents
            else None
        ),
    )
    monkeypatch.setattr("popsim._simulation.handover._INTERACTIONS_PER_PAIR", 1e-3)
    monkeypatch.setattr("popsim._engines.counts.counts_engine._BUDGET_NS", 150.0)
    for cost in ("least_cost_on_counts", "cost_on_counts", "handover_cost"):
        monkeypatch.setattr(f"popsim._engines.costs.{cost}", lambda *_: 0.0)


@pytest.fixture
def soon(monkeypatch):
    """`auto` hands over after a hundredth of its wait, so that tests are quick."""
    monkeypatch.setattr("popsim._simulation.handover._WORTH_THE_AGENTS_NS", 1e6)
    monkeypatch.setattr("popsim._simulation.handover.SHORT_RUN_NS", 3e6)
