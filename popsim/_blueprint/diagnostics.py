"""Warnings about a scenario that is valid, but likely not what was meant."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from popsim._config.document import Document, KeyPath
from popsim._config.schema import Scenario
from popsim._config.stop import AtCondition
from popsim._expressions.binding import Scope


def about_rounding(document: Document, scenario: Scenario) -> Iterator[str]:
    """Warns of an amount above 0 that rounds to no agent, and of the two largest if they round to a tie."""
    initial, rest = scenario.initial
    tables: list[tuple[KeyPath, Mapping[Any, int] | None]] = [(("initial",), initial)]
    for index, event in enumerate(scenario.events):
        by_state = {"set": event.set, "add": event.add, "remove": event.remove}
        tables += [
            (("events", index, key), each) for key, each in by_state.items() if isinstance(each, Mapping)
        ]
    for path, table in tables:
        counts = dict(table or {})
        amounts = dict(getattr(table, "amounts", {}))  # the counts before they were rounded
        for name, amount in amounts.items():
            if amount and not counts[name]:
                message = f"that is {amount:.3g} agents at n = {scenario.n:,}, which rounds to none"
                yield document.located((*path, name), message)
        if table is initial and rest is not None and len(counts) == 1:
            counts[rest] = scenario.n - sum(counts.values())
            amounts[rest] = scenario.n - sum(amounts.values())
        if len(amounts) < 2:
            continue
        second, first = sorted(amounts, key=amounts.__getitem__)[-2:]
        if counts[first] == counts[second] > 0 and amounts[first] - amounts[second] > 1e-6:
            message = f"{first} has more than {second} as written, but both round to {counts[first]:,} agents"
            yield document.located(path, message)


def about_a_saved_scenario(document: Document) -> Iterator[str]:
    """Warns of an override of a saved scenario.yaml, whose other values were worked out for the old one."""
    if not document.is_stored or (document.folder / "trials.sqlite").exists():  # a sweep is saved as written
        return
    inputs = ("n", "protocol", "initial", "plugins", "scheduler", "events")
    changed = [key for key in document.overridden if key.partition(".")[0] in inputs]
    if changed:
        yield (
            f"{document.label} was saved by a run, with counts, times and options worked out for that run. "
            f"They do not follow the new {changed[0]}; to vary it, use the original scenario"
        )


def about_conditions(scenario: Scenario, scope: Scope) -> Iterator[str]:
    """Warns of likely mistakes in the scenario's `until` and in its events' `when`."""
    open_scope = replace(scope, is_open_ended=True)
    for condition in (scenario.run.until, *(event.when for event in scenario.events)):
        if isinstance(condition, AtCondition):
            # An invalid condition is refused later by the run, which knows the columns of `popsim_measure`.
            with suppress(ValueError):
                yield from condition.bound(open_scope).warnings
