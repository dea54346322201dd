"""The paper's constructions, against plain PopComp on the agents engine at n = 10^6."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from typing import Any

from benchmarks.timing import Row, best, process_time, run_time

COIN = {"use": "coin", "p": 0.25}
LEAKS = {"use": "leaks", "kind": "false_positive", "rate": 0.001}
ALL = ["boosting", {"use": "coin", "p": 0.19, "kind": "synthetic"}, LEAKS]
_LOAD = f"""
import time, popsim
popsim.load("tiny").run()
start = time.perf_counter()
popsim.load("switch", plugins={ALL}, engine="agents")
print(time.perf_counter() - start)
"""


def _with(*plugins: Any) -> Callable[[], float]:
    return run_time(plugins=list(plugins), engine="agents")


def rows() -> Iterator[Row]:
    plain, coin, leaks, everything = best(_with(), _with(COIN), _with(LEAKS), _with(*ALL))
    yield Row("time with an ideal coin / plain", coin / plain, most=2)
    yield Row("time with leaks / plain", leaks / plain, most=2)
    yield Row("time with boosting, a synthetic coin and leaks / plain", everything / plain, most=6)
    loading, imports = best(
        lambda: float(subprocess.check_output([sys.executable, "-c", _LOAD])),
        process_time("-c", "import mesa, numba"),
    )
    yield Row(
        "loading and tabulating those three / importing Mesa and Numba",
        loading / imports,
        f"{loading:.2f} s",
        most=1,
    )
