"""Where the releases of Mesa differ, from 3.3 on. The `Any`s are Mesa's objects."""

from typing import Any

import mesa

# Mesa 3.3's batch_run takes row `steps - 1` for the last, so there the collector's rows begin after a step.
COLLECTS_AT_THE_START = not mesa.__version__.startswith("3.3.")


def stop_mesas_clock(model: Any) -> None:
    """Mesa wraps step() to count it and, from 3.5, to move its own clock. Here the engine is the clock."""
    del model.step
    if hasattr(model, "_default_schedule"):
        model._default_schedule.stop()


def next_scheduled(model: Any, until: float) -> Any:
    """Take the next event of Mesa 3.5's `schedule_event`, if there is one by that time."""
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


def put_back_scheduled(model: Any, event: Any) -> None:
    model._event_list.add_event(event)
