"""Where the releases of Mesa differ, from 3.3 on. The `Any`s are Mesa's objects."""

import inspect
import math
import operator
from collections.abc import Callable, Iterable
from typing import Any

import mesa
import numpy as np
import pandas as pd

from popsim._errors import EngineError, ScenarioError

_RELEASE = tuple(int(part) for part in mesa.__version__.split(".")[:3] if part.isdigit())
# Before 3.5, collectors file rows under `model.steps`, and batch_run takes row `steps - 1` for the last.
COUNTS_IN_STEPS = _RELEASE < (3, 5)
# Their collectors file rows by time while their batch_run asks by step, so it would report the wrong row.
_UNUSABLE = ((3, 4, 1), (3, 4, 2))


def refuse_unusable_release() -> None:
    if _RELEASE in _UNUSABLE:
        raise EngineError(
            f"popsim does not work with Mesa {mesa.__version__}, whose batch_run loses the last step. "
            "Install another release: pip install --upgrade mesa"
        )


def stop_mesas_clock(model: Any) -> None:
    """Mesa wraps step() to count it and, from 3.5, to move its own clock. Here the engine is the clock."""
    del model.step
    if hasattr(model, "_default_schedule"):
        model._default_schedule.stop()


# batch_run


class SignatureWithoutSeed:
    """From 3.4 on, batch_run overwrites a parameter `seed` if the model's signature names it."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._owner = owner

    def __get__(self, model: object, owner: Any) -> inspect.Signature | None:
        if _RELEASE < (3, 4) or owner.__init__ is not vars(self._owner)["__init__"]:
            return None
        _, *parameters = inspect.signature(owner.__init__).parameters.values()
        return inspect.Signature([each for each in parameters if each.name != "seed"])


def chosen_seed(seed: int | None, rng: Any) -> int | None:
    """`rng` is Mesa's name for the seed, and may also be one of NumPy's generators or seed sequences."""
    if rng is None:
        return seed
    if seed is not None:
        raise ScenarioError("give either seed or rng, not both")
    if isinstance(rng, int | np.integer):
        return operator.index(rng)
    return int(np.random.default_rng(rng).integers(2**63))


class Collector(mesa.DataCollector):
    """Collects `model._row`. It also tells batch_run the true step and seed, which that would only guess."""

    def __init__(self, columns: Iterable[str]) -> None:
        reporters = {name: _reporter(name) for name in columns}
        for_batch_run = {"seed": "seed"} | ({"Step": "steps"} if COUNTS_IN_STEPS else {})
        self._for_batch_run = [name for name in for_batch_run if name not in reporters]
        super().__init__(model_reporters={**for_batch_run, **reporters})

    def get_model_vars_dataframe(self) -> pd.DataFrame:
        return super().get_model_vars_dataframe().drop(columns=self._for_batch_run)


def _reporter(name: str) -> Callable[[Any], object]:
    return lambda model: model._row.get(name)


# Mesa 3.5's events and observers


def next_scheduled(model: Any, until: float) -> Any:
    """Take the next event of `schedule_event`, if there is one by that time."""
    waiting = getattr(model, "_event_list", None)
    if waiting is None:
        return None
    try:
        event = waiting.pop_event()
    except IndexError:
        return None
    if event.time > until:
        waiting.add_event(event)
        return None
    return event


def time_of_next_scheduled(model: Any) -> float:
    if (event := next_scheduled(model, math.inf)) is None:
        return math.inf
    model._event_list.add_event(event)
    return event.time


def is_time_observed(model: Any) -> bool:
    """As it is by a DataRecorder."""
    return not COUNTS_IN_STEPS and model._has_subscribers("time", "changed")


def announce_time(model: Any, old: float, new: float) -> None:
    """Observers expect to find the model as it was at `old`."""
    model.notify("time", "changed", old=old, new=new)
