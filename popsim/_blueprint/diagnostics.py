"""Warnings about a scenario that is valid, but likely not what was meant."""

import ast
import itertools
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from popsim._config.document import Document, KeyPath
from popsim._config.keys import is_reference
from popsim._config.schema import Scenario
from popsim._expressions import syntax


def about_rounding(document: Document, scenario: Scenario) -> Iterator[str]:
    """A count above 0 that rounds to no agent, or two different ones that round to a tie."""
    initial, rest = scenario.initial
    tables: list[tuple[KeyPath, Mapping[Any, int] | None]] = [(("initial",), initial)]
    for index, event in enumerate(scenario.events):
        by_state = {"set": event.set, "add": event.add, "remove": event.remove}
        tables += [
            (("events", index, key), each) for key, each in by_state.items() if isinstance(each, Mapping)
        ]
    for path, table in tables:
        counts, amounts = dict(table or {}), dict(getattr(table, "amounts", {}))
        for name, amount in amounts.items():
            if amount and not counts[name]:
                message = f"that is {amount:.3g} agents at n = {scenario.n:,}, which rounds to none"
                yield document.located((*path, name), message)
        if table is initial and rest is not None and len(counts) == 1:
            counts[rest], amounts[rest] = (
                scenario.n - sum(counts.values()),
                scenario.n - sum(amounts.values()),
            )
        for one, other in itertools.pairwise(sorted(amounts, key=amounts.__getitem__)[-2:]):
            if counts[one] == counts[other] > 0 and amounts[other] - amounts[one] > 1e-6:
                message = f"{other} has more than {one} as written, but both round to {counts[one]:,} agents"
                yield document.located(path, message)


def about_a_saved_scenario(document: Document) -> Iterator[str]:
    """A run's scenario.yaml has numbers in place of the formulas and defaults that went with its n."""
    is_saved = document.name == "scenario" and (document.folder / "history.csv").exists()
    if is_saved and not (document.folder / "trials.csv").exists() and "n" in document.overridden:
        yield (
            f"{document.label} was saved by a run, with counts, times and options worked out for that run's "
            "n. They do not follow the new n; to vary it, use the original scenario"
        )


def about_a_condition(until: object, columns: Collection[str], is_time_continuous: bool) -> Iterator[str]:
    if not isinstance(until, str) or until.strip().lower() == "silent" or is_reference(until):
        return
    if "n" in columns and re.search(r"\bn\b", re.sub("`[^`]*`", "", until)):
        yield (
            f"in {until!r}, n is the count of the state n, and not the number of agents. Write 100% for all "
            "agents, or `n` in backticks for the state"
        )
    tree = syntax.parse(until.strip())
    mentions = sum(getattr(node, "id", None) == "time" for node in ast.walk(tree))
    if is_time_continuous and mentions > len(syntax.bounds_on("time", tree)):
        yield (
            f"{until!r} is checked only at interactions and records, so it may hold for a while before the "
            "run stops. For an exact stop, compare time alone with a number"
        )
