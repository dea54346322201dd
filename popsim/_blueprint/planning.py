"""Decisions made before a run: how its time passes, and whether it fits."""

import math
import numbers

from popsim import _limits
from popsim._blueprint.engine_choice import Workload
from popsim._config.document import Document
from popsim._engines.clock import RecordedClock
from popsim._hooks.hookset import HookSet
from popsim._schedulers.schedules import Contacts, Schedule


def rate_of(document: Document, hooks: HookSet, schedule: Schedule | None = None) -> float | None:
    """The interactions per unit of continuous time, from recorded contacts or from `popsim_rate`.

    The first plugin that gives a rate decides. If none does, or the rate is 0, the result is None, for
    parallel time.
    """
    if isinstance(schedule, Contacts):
        if rate_of(document, hooks):
            raise document.error(("scheduler",), "contacts have times of their own, and so has this protocol")
        return RecordedClock(schedule._times, schedule._period).rate
    for hook in hooks["rate"]:
        rate = hook()
        if rate is None:
            continue
        if not isinstance(rate, numbers.Real) or not 0 <= float(rate) < math.inf:
            message = f"popsim_rate must return a finite number above 0, or None, and not {rate!r}"
            raise document.error(hook.path, f"plugin {hook.plugin_name}: {message}")
        return float(rate) or None
    return None


def check_size(document: Document, workload: Workload, states: int | None) -> None:
    """Refuse a run to a fixed time that would have too many interactions, records or rows of states."""
    run = workload.scenario.run
    n = workload.scenario.n
    if not run.ends_at_fixed_time:
        return  # such a run may well end early, so the limits are checked as it goes
    interactions = run.horizon * (workload.rate or n)
    with document.at("run", "until"):
        if interactions > _limits.INTERACTIONS / 2 and not workload.why_not_pairwise:
            raise ValueError(f"that is {interactions:.3g} interactions; the limit is 2^61")
    records = run.horizon / run.record_every
    if run.records_per_decade:
        records = run.records_per_decade * math.log10(max(records, 1))
    if not workload.is_continuous:
        records = min(records, interactions)
    rows = records * min(n, states or 1)
    with document.at("run", "record_every"):
        if records > _limits.RECORDS:
            raise ValueError(f"that is {records:.3g} records; the limit is {_limits.RECORDS:,}")
        if rows > _limits.STATE_ROWS:
            raise ValueError(f"that is up to {rows:.3g} rows of states; the limit is {_limits.STATE_ROWS:,}")
