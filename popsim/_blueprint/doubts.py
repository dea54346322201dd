"""Warnings about counts that are likely not what the scenario means."""

from collections.abc import Iterator

from popsim._config.document import Document, KeyPath
from popsim._config.schema import Scenario


def vanished_counts(document: Document, scenario: Scenario) -> Iterator[str]:
    """A formula or a percentage above 0 that rounds to no agent."""
    tables: list[tuple[KeyPath, object]] = [(("initial",), scenario.initial[0])]
    tables += [(("events", index, "set"), event.set) for index, event in enumerate(scenario.events)]
    for path, counts in tables:
        for name, amount in getattr(counts, "rounded_away", {}).items():
            message = f"that is {amount:.3g} agents at n = {scenario.n:,}, which rounds to none"
            yield document.located((*path, name), message)
