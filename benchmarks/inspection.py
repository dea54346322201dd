"""Inspecting switch.yaml, against just running it."""

import random
from collections.abc import Iterator
from functools import partial

import popsim
from benchmarks.timing import Row, best, peak_bytes, run_time, seconds

_PLAIN = (
    "import popsim; model = popsim.load('switch'); model._session.run.snapshots.spacing = None; model.run()"
)
_INSPECTED = """
import io, sys
from popsim._cli.main import status_of
sys.stdin = io.StringIO("watch 1 2 3\\ncontinue\\ngoto 83\\nlife 4711\\nwhy 4711\\nwhy 4711 counter")
status_of(["inspect", "switch"])
"""


def _watched() -> float:
    model = popsim.load("switch")
    watch = model.watch(random.Random(1).sample(range(model.n), 100))
    return seconds(lambda: (model.run(), watch.turns))


def _with_breakpoint() -> float:
    model = popsim.load("switch")
    taken = seconds(lambda: model.run(enters="X0"))
    assert model.time == 160, "the breakpoint was hit, so this is not the whole run"
    return taken


def rows() -> Iterator[Row]:
    plain, watched, stopped = best(run_time(), _watched, _with_breakpoint)
    yield Row("time with 100 watched agents / plain", watched / plain, most=2)
    yield Row("time with a state breakpoint / plain", stopped / plain, most=2)

    model, dice = popsim.load("switch"), random.Random(2)
    model.run()
    end = model.interactions
    life = max(seconds(partial(model.life, dice.randrange(model.n))) for _ in range(3))
    why = max(seconds(partial(model.why, dice.randrange(model.n))) for _ in range(20))
    seek = max(seconds(partial(model.seek, dice.randrange(end))) for _ in range(50))
    yield Row("the slowest of 50 seeks / plain", seek / plain, most=0.1)
    yield Row("the slowest of 3 `life` / plain", life / plain, most=2)
    yield Row("the slowest of 20 `why` / plain", why / plain, most=2)
    yield Row(
        "the inspector's extra memory, MB", (peak_bytes(_INSPECTED) - peak_bytes(_PLAIN)) / 1e6, most=300
    )
