"""Checks a scenario's events as a whole: against the end of the run, the limits, and the other plugins."""

import math
from collections.abc import Sequence

from popsim import _limits
from popsim._blueprint.blueprint import Blueprint
from popsim._config.document import Document
from popsim._config.schema import Event, Scenario
from popsim._events.event import PlannedEvent, too_few
from popsim._events.option_changes import OptionChange, latest_changes
from popsim._events.queue import EventQueue


def events_in_the_run(document: Document, scenario: Scenario) -> tuple[list[tuple[int, Event]], list[str]]:
    """The events that can come before the end, with their positions in the file, and warnings for the others.

    They are sorted by their first times, and those with a condition are last. Checkpoints go by this order.
    """
    end = scenario.run.horizon
    # Cutting a run short with an override is no mistake in the file.
    is_shortened = bool({"run", "run.until", "run.maxtime"} & set(document.overridden))
    are_overridden = any(key.startswith("events") for key in document.overridden)
    kept = []
    warnings = []
    for position, event in enumerate(scenario.events):
        time = event.first_time
        if time is None or time <= end:
            kept.append((position, event))
        elif is_shortened and not are_overridden:
            warnings.append(f"the event at time {time:g} is left out, as the run now ends at {end:g}")
        else:
            message = f"the event at time {time:g} is after the end; expected a time up to {end:g}"
            raise document.error(("events", position, "every" if event.at is None else "at"), message)
    kept.sort(key=lambda each: math.inf if each[1].first_time is None else each[1].first_time)
    return kept, warnings


def check_events(document: Document, blueprint: Blueprint) -> None:
    """Refuse at the start what is sure to fail on the way."""
    for event in blueprint.events:
        _check_that_n_may_change(document, blueprint, event)
    _check_options(document, blueprint)
    timed = [event for event in blueprint.events if not event.condition]
    run = blueprint.scenario.run
    end = run.horizon if run.ends_at_fixed_time else max((event.time_of(0) for event in timed), default=0)
    _check_number_of_events(document, timed, end)
    others_change_n = (
        blueprint.has_run_time_hooks
        or blueprint.keeps_time
        or any(event.condition and event.growth for event in blueprint.events)
    )
    if not others_change_n:
        _check_population_sizes(document, blueprint, timed, end)


def _check_that_n_may_change(document: Document, blueprint: Blueprint, event: PlannedEvent) -> None:
    for action in event.actions:
        if action.joining or action.leaving:
            reason = blueprint.why_n_is_fixed(adding=action.joining > 0)
            if reason:
                raise document.error(("events", event.position, action.key), reason)


def _check_options(document: Document, blueprint: Blueprint) -> None:
    """Set the plugins up with the options after each event, so that they can refuse them now."""
    before: list[OptionChange] = []
    for event in blueprint.events:
        for change in event.option_changes:
            if change.plugin_index == blueprint.scheduling.fixed_plugin:
                message = "the scheduler's pairs are worked out before the run, and are fixed"
                raise document.error((*change.path, change.key), message)
        if event.option_changes and blueprint.variants:
            after = [*before, *event.option_changes]
            blueprint.variants.changes(before, after, blueprint.plugins)
            # Only the latest value of each option matters, so the list need not grow with the events.
            before = latest_changes(after)


def _check_number_of_events(document: Document, timed: Sequence[PlannedEvent], end: float) -> None:
    """Refuse events that would come too often up to the time `end`."""
    total = 0.0
    for event in timed:
        written = event.written
        last = end if written.until is None else min(end, written.until)
        total += (last - event.time_of(0)) / written.every if written.every else 1
        if total > _limits.EVENTS:
            message = f"that is {total:.3g} events; the limit is {_limits.EVENTS:,}"
            raise document.error(("events", event.position, "every" if written.every else "at"), message)


def _check_population_sizes(
    document: Document, blueprint: Blueprint, timed: Sequence[PlannedEvent], end: float
) -> None:
    """Follow n through the events, where nothing else changes it."""
    if not any(action.joining or action.leaving for event in timed for action in event.actions):
        return
    n = issued = blueprint.scenario.n  # `issued` counts every agent that was ever there, as each has a number
    needs_numbers = blueprint.engine.kind.has_agents and not blueprint.engine.adapts
    for time, (event, _, _) in EventQueue(timed).timetable(end):
        path = ("events", event.position)
        if n + event.growth < 2:
            raise document.error((*path, "remove"), f"{too_few(n + event.growth)} at time {time:g}")
        for action in event.actions:
            problem = None
            if action.least_agents > n:
                problem = f"it needs {action.least_agents:,} agents at time {time:g}, but by then n = {n:,}"
            n += action.joining - action.leaving
            issued += action.joining
            if n > _limits.POPULATION:
                problem = f"that makes {n:,} agents at time {time:g}; the limit is {_limits.POPULATION:,}"
            elif needs_numbers and issued > _limits.EXPLICIT_AGENTS:
                problem = (
                    f"that makes {issued:,} agents by time {time:g}; the limit for explicit agents is "
                    f"{_limits.EXPLICIT_AGENTS:,}"
                )
            if problem:
                raise document.error((*path, action.key), problem)
