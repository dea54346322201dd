"""Graphs: the voter model on a random 4-regular one, and the cost of building and reading them."""

import gc
import tempfile
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import mesa
import networkx as nx
import numba
import numpy as np
import pandas as pd
from popsim.plugins._graphs.families import regular

import popsim
from benchmarks.timing import Row, best, cpu_seconds, run_time, seconds

VOTER: dict[str, Any] = {
    "seed": 1,
    "protocol": {"rules": ["A + B -> A + A", "B + A -> B + B"], "ordered": True},
    "initial": {"A": "50%", "rest": "B"},
    "run": {"until": 1},
}
INTERACTIONS, MESA_INTERACTIONS, GATHERED = 10**8, 200_000, 1024


@numba.njit
def _gathering_loop(states: np.ndarray, edges: np.ndarray, table: np.ndarray, count: int) -> None:
    """It looks up a block of edges first, and then their agents."""
    counter, block = np.uint64(1), np.empty((GATHERED, 2), np.uint32)
    for _ in range(count // GATHERED):
        for step in range(GATHERED):
            counter += np.uint64(0x9E3779B97F4A7C15)
            x = (counter ^ (counter >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
            edge, side = (x >> np.uint64(32)) * np.uint64(len(edges)) >> np.uint64(32), x & np.uint64(1)
            block[step, 0], block[step, 1] = edges[edge, side], edges[edge, np.uint64(1) - side]
        for step in range(GATHERED):
            one, other = block[step, 0], block[step, 1]
            entry = table[states[one] * np.uint8(2) + states[other]]
            states[one], states[other] = entry & 255, entry >> 8


def _bare(edges: np.ndarray, n: int) -> float:
    states, table = (
        np.random.default_rng(1).integers(2, size=n, dtype=np.uint8),
        np.array([0, 0, 257, 257], np.uint16),
    )
    _gathering_loop(states, edges, table, 1)
    return seconds(lambda: _gathering_loop(states, edges, table, INTERACTIONS))


def _mesa(edges: np.ndarray) -> float:
    model, pairs = mesa.Model(rng=1), edges.tolist()
    grid = mesa.space.NetworkGrid(nx.Graph(pairs))
    for node in grid.G:
        agent = mesa.Agent(model)
        agent.opinion = node % 2
        grid.place_agent(agent, node)

    def interact() -> None:
        for _ in range(MESA_INTERACTIONS):
            ends = model.random.choice(pairs)
            initiator, responder = grid.get_cell_list_contents(
                ends if model.random.random() < 0.5 else ends[::-1]
            )
            responder.opinion = initiator.opinion

    return seconds(interact) * INTERACTIONS / MESA_INTERACTIONS


def _speeds(n: int) -> Iterator[Row]:
    edges, time = regular(n, 4, np.random.RandomState(1)).astype(np.uint32), INTERACTIONS // n
    run = {"until": time, "record_every": time / 100}
    ours, bare = best(
        run_time(VOTER, n=n, scheduler={"use": "graph", "kind": "regular"}, run=run), partial(_bare, edges, n)
    )
    ours_rate, bare_rate, mesa_rate = (INTERACTIONS / each / 1e6 for each in (ours, bare, _mesa(edges)))
    yield Row(
        f"speed / the bare loop, n = {n:,}",
        bare / ours,
        f"{ours_rate:.0f} against {bare_rate:.0f} M/s",
        least=0.7,
    )
    yield Row(
        f"speed / Mesa's NetworkGrid, n = {n:,}", ours_rate / mesa_rate, f"{mesa_rate:.3f} M/s", least=1000
    )


def _kept_bytes(load: Callable[[], object]) -> int:
    tracemalloc.start()
    model = load()
    gc.collect()
    size = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    del model
    return size


def _building(name: str, path: Path, edges: int, **keys: Any) -> Iterator[Row]:
    """All of `popsim.load`, beside pandas on a file with as many edges."""
    load = partial(popsim.load, VOTER, **keys)
    read = partial(pd.read_csv, path, sep=" ", header=None)
    ours, theirs = best(partial(cpu_seconds, load), partial(cpu_seconds, read), rounds=2)
    yield Row(f"time to load {name} / pandas", ours / theirs, f"{ours:.2f} against {theirs:.2f} s", most=5)
    yield Row(f"bytes per edge that the model keeps for {name}", _kept_bytes(load) / edges, most=32)


def _written(folder: str, degree: int) -> Path:
    """In no order, as a file may be."""
    random, path = np.random.RandomState(1), Path(folder, f"{degree}.txt")
    edges = regular(10**6, degree, random)
    pd.DataFrame(edges[random.permutation(len(edges))]).to_csv(path, sep=" ", header=False, index=False)
    return path


def rows() -> Iterator[Row]:
    for n in (10**5, 10**6):
        yield from _speeds(n)
    with tempfile.TemporaryDirectory() as folder:
        small, large = _written(folder, 4), _written(folder, 20)
        for kind in ("torus", "regular"):
            scheduler = {"use": "graph", "kind": kind}
            yield from _building(
                f"a {kind} graph of 10^6 nodes", small, 2 * 10**6, n=10**6, scheduler=scheduler
            )
        yield from _building("a file of 10^7 edges", large, 10**7, scheduler={"use": "graph", "file": large})
