"""Hides the differences between the releases of Mesa, from 3.3 on. An `Any` here is one of Mesa's objects."""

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
# Before Mesa 3.5, collectors file rows under `model.steps`, and batch_run takes row `steps - 1` for the last.
COUNTS_IN_STEPS = _RELEASE < (3, 5)
# In these releases, collectors file rows by time while batch_run asks by step, so it reports the wrong row.
_UNUSABLE = ((3, 4, 1), (3, 4, 2))


def refuse_unusable_release() -> None:
    """Raise EngineError if the installed Mesa is one that would give wrong results."""
    if _RELEASE in _UNUSABLE:
        raise EngineError(
            f"popsim does not work with Mesa {mesa.__version__}, whose batch_run loses the last step. "
            "Install another release: pip install --upgrade mesa"
        )


def stop_mesas_clock(model: Any) -> None:
    """Keep Mesa from moving the time, which is the engine's job.

    Mesa wraps `step` to count the calls and, from 3.5 on, to move a clock of its own. This removes the
    wrapper.
    """
    del model.step
    if hasattr(model, "_default_schedule"):
        model._default_schedule.stop()


# Support for Mesa's batch_run


class SignatureWithoutSeed:
    """A descriptor for `__signature__` that hides the parameter `seed` of a model class.

    From Mesa 3.4 on, batch_run overwrites the user's `seed` if the signature has that parameter.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self._owner = owner

    def __get__(self, model: object, owner: Any) -> inspect.Signature | None:
        is_init_overridden = owner.__init__ is not vars(self._owner)["__init__"]
        if _RELEASE < (3, 4) or is_init_overridden:
            return None  # `inspect` then works out the true signature.
        _self, *parameters = inspect.signature(owner.__init__).parameters.values()
        return inspect.Signature([parameter for parameter in parameters if parameter.name != "seed"])


def chosen_seed(seed: int | None, rng: Any) -> int | None:
    """The seed that the user gave as `seed` or as `rng`, or None if neither is given.

    `rng` is Mesa's name for the seed, and may also be one of NumPy's generators or seed sequences.
    """
    if rng is None:
        return seed
    if seed is not None:
        raise ScenarioError("give either seed or rng, not both")
    if isinstance(rng, int | np.integer):
        return operator.index(rng)
    return int(np.random.default_rng(rng).integers(2**63))


class Collector(mesa.DataCollector):
    """popsim's own `datacollector`, which takes the history's columns from `model._row_to_collect`.

    It also collects the true step and seed, which batch_run would otherwise only guess.
    """

    def __init__(self, columns: Iterable[str]) -> None:
        reporters = {name: _reporter(name) for name in columns}
        for_batch_run = {"seed": "seed"}  # Each entry maps a column to an attribute of the model.
        if COUNTS_IN_STEPS:
            for_batch_run["Step"] = "steps"
        self._hidden_columns = [name for name in for_batch_run if name not in reporters]
        super().__init__(model_reporters={**for_batch_run, **reporters})

    def get_model_vars_dataframe(self) -> pd.DataFrame:
        """The collected rows, without the columns that are there only for batch_run."""
        return super().get_model_vars_dataframe().drop(columns=self._hidden_columns)


def _reporter(name: str) -> Callable[[Any], object]:
    """The function with which Mesa reads the column of this name."""
    return lambda model: model._row_to_collect.get(name)


# The scheduled events and the observers of time that Mesa has from 3.5 on


def take_next_event(model: Any, until: float) -> Any:
    """Remove and return Mesa's next scheduled event, or return None if none is due by the time `until`."""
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


def time_of_next_event(model: Any) -> float:
    """The time of Mesa's next scheduled event, which stays in the queue. It is infinite if there is none."""
    event = take_next_event(model, math.inf)
    if event is None:
        return math.inf
    model._event_list.add_event(event)
    return event.time


def is_time_observed(model: Any) -> bool:
    """Whether anything, such as Mesa's DataRecorder, has subscribed to changes of the model's time."""
    return not COUNTS_IN_STEPS and model._has_subscribers("time", "changed")


def announce_time(model: Any, old: float, new: float) -> None:
    """Tell the observers of time that it is about to move. They expect the model to be still at `old`."""
    model.notify("time", "changed", old=old, new=new)
