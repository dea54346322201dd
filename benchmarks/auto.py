"""`engine: auto` against the faster of `agents` and `counts`, from the scenario to the DataFrame."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import popsim
from benchmarks.rules import MAJORITY, average
from benchmarks.timing import Row, best, cpu_seconds
from popsim._model.model import session_of

SIX_STATES = [  # exact majority, with T and t for a tie
    "A + B -> T + T",
    "A + T -> A + a",
    "B + T -> B + b",
    "T + a -> T + t",
    "T + b -> T + t",
    "A + b -> A + a",
    "A + t -> A + a",
    "B + a -> B + b",
    "B + t -> B + b",
]
CYCLE = ["R + P -> 2P", "P + S -> 2S", "S + R -> 2R"]
SLACK = 0.5  # seconds
_PATIENCE = 3  # an engine is given up once it has taken so many times as long as `auto`


def stir(a: int, b: int) -> tuple[int, int]:
    """Nothing happens among zeros. Any other value spreads, and then 100 states react for ever."""
    return (a, b) if a == b == 0 else (1 + (7 * a + b) % 99, 1 + (a + 3 * b) % 99)


def rank(a: int, b: int) -> tuple[int, int] | None:
    """Self-stabilizing ranking of 300 agents: of two with the same rank, one takes the next."""
    return (a, (b + 1) % 300) if a == b else None


def _scenario(n: float, protocol: Any, initial: dict[Any, Any], until: Any, **more: Any) -> dict[str, Any]:
    run = {"until": until, "max_time": 1e9} | more.pop("run", {})
    return {"n": n, "seed": 1, "protocol": protocol, "initial": initial, "run": run, **more}


def _stiff(fast: float, slow: float, until: float) -> dict[str, Any]:
    protocol = {"reactions": [f"A -> B @ {fast}", f"B -> C @ {slow}"]}
    return _scenario(1000, protocol, {"A": "n"}, until, run={"record_every": until / 1000})


_SOURCES, _LEAD = {"X0": 300, "Y0": 100}, {"A": "51%", "B": "49%"}
_SPARSE = {"records_per_decade": 10}
_SCRAMBLES = [{"at": 2000 * turn, "scramble": True} for turn in range(1, 11)]
SCENARIOS = {
    "stiff rates, 10^3 and 10^-2": _stiff(1e3, 1e-2, 1000),
    "stiff rates, 10^6 and 10^-4": _stiff(1e6, 1e-4, 1e5),
    "six-state exact majority, lead 1": _scenario(
        10_001, {"rules": SIX_STATES}, {"A": 5001, "B": 5000}, "silent"
    ),
    "leader election to `L == 1`": _scenario(20_000, {"rules": ["2L -> L + F"]}, {"L": "n"}, "L == 1"),
    "approximate majority to silence, 10^5": _scenario(1e5, {"rules": MAJORITY}, _LEAD, "silent"),
    "the same, 5 * 10^6": _scenario(5e6, {"rules": MAJORITY}, _LEAD, "silent"),
    "the same, 10^8": _scenario(1e8, {"rules": MAJORITY}, _LEAD, "silent"),
    "an epidemic to `I > n/2`, 10^7": _scenario(
        1e7, {"rules": ["I + S -> 2I"]}, {"I": 1, "rest": "S"}, "I > n/2"
    ),
    "an oscillator that is never idle": _scenario(
        3e4, {"rules": [*CYCLE, "2R -> R + P @ 0.01"]}, {"R": "40%", "P": "30%", "S": "30%"}, 20_000
    ),
    "idle at first, then 100 busy states": _scenario(
        1e4, {"function": stir}, {"rest": 0}, 100_000, events=[{"at": 50_000, "set": {1: 1}}], run=_SPARSE
    ),
    "busy at first, then idle": _scenario(
        1e5, {"function": average}, {0: "50%", 200: "50%"}, 50_000, run=_SPARSE
    ),
    "idle between ten scrambles": _scenario(1e5, {"rules": MAJORITY}, _LEAD, 22_000, events=_SCRAMBLES),
    "PopComp, 10^4": _scenario(1e4, "popcomp", _SOURCES, 30_000, run=_SPARSE),
    "PopComp, 3 * 10^6": _scenario(3e6, "popcomp", _SOURCES, 200),
    "PopComp, 3 * 10^6, 60,000 records": _scenario(3e6, "popcomp", _SOURCES, 60, run={"record_every": 0.001}),
    "boosted PopComp, 10^6": _scenario(1e6, "popcomp", _SOURCES, 160, plugins=["boosting"]),
    "boosted PopComp, 3 * 10^7": _scenario(3e7, "popcomp", _SOURCES, 40, plugins=["boosting"]),
    "averaging on 1,001 states, briefly": _scenario(1e6, {"function": average}, {0: "50%", 1000: "50%"}, 20),
    "averaging on 501 states, to silence": _scenario(
        5e4, {"function": average}, {0: "50%", 500: "50%"}, "silent", run=_SPARSE
    ),
    "ranking on 300 states, to silence": _scenario(300, {"function": rank}, {0: "n"}, "silent", run=_SPARSE),
    "the same, for 10^7 units of time": _scenario(300, {"function": rank}, {0: "n"}, 1e7, run=_SPARSE),
}
SWEEPS = {
    "1,000 trials of leader election, 2,000": _scenario(
        2000, {"rules": ["2L -> L + F"]}, {"L": "n"}, "silent", run=_SPARSE, sweep={"trials": 1000}
    ),
    "the same to `L == 1`": _scenario(
        2000, {"rules": ["2L -> L + F"]}, {"L": "n"}, "L == 1", run=_SPARSE, sweep={"trials": 1000}
    ),
    "100 trials of approximate majority, 10^6": _scenario(
        1e6, {"rules": MAJORITY}, _LEAD, "silent", sweep={"trials": 100}
    ),
    "1,000 trials of approximate majority, 10^4": _scenario(
        1e4, {"rules": MAJORITY}, _LEAD, "silent", sweep={"trials": 1000}
    ),
}


class _TooSlow(Exception):
    pass


def _single(scenario: dict[str, Any], engine: str, limit: float) -> float:
    started = time.process_time()

    def give_up_if_late() -> None:
        if time.process_time() - started > limit:
            raise _TooSlow

    model = popsim.load(scenario, engine=engine)
    session_of(model).simulation.run.mode.on_progress = give_up_if_late
    with suppress(_TooSlow):
        model.run()
        assert len(model.history) > 1
    return time.process_time() - started


def _swept(scenario: dict[str, Any], engine: str, limit: float) -> float:
    return cpu_seconds(lambda: popsim.sweep(scenario, engine=engine, workers=1))


def _row(name: str, timed: Callable[[str, float], float]) -> Row:
    timed("auto", math.inf)  # it may have to compile
    limit = _PATIENCE * timed("auto", math.inf) + SLACK
    auto, *others = best(*(partial(timed, each, limit) for each in ("auto", "agents", "counts")), rounds=2)
    agents, counts = (f"over {limit:.1f}" if each > limit else f"{each:.3f}" for each in others)
    detail = f"auto {auto:.3f} s, agents {agents}, counts {counts}"
    return Row(f"{name}: auto / (1.5 best + {SLACK} s)", auto / (1.5 * min(others) + SLACK), detail, most=1)


def rows() -> Iterator[Row]:
    for name, scenario in SCENARIOS.items():
        yield _row(name, partial(_single, scenario))
    for name, scenario in SWEEPS.items():
        yield _row(name, partial(_swept, scenario))
