"""Turns what only a reaction network may write into an ordinary scenario: amounts with units, and no `n`."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

from popsim._config.code import CodeLoader
from popsim._config.document import Document, KeyPath
from popsim._config.plugin_entries import build as build_plugin
from popsim._config.plugin_entries import split
from popsim._errors import fold
from popsim._expressions.arithmetic import amount_of_agents, depends_on_n, number
from popsim._formats.molecules import has_a_unit, rounding_warning
from popsim._hooks.hookset import HookSet, register


class Amounts:
    """Converts the amounts in a scenario's `initial` and events to counts, through `popsim_amount`."""

    def __init__(self, document: Document, loader: CodeLoader) -> None:
        self._document = document
        self._loader = loader
        self.warnings: list[str] = []  # about the amounts that `counted` has rounded by much

    @cached_property
    def is_network(self) -> bool:
        """Whether the scenario's protocol has `popsim_reactions`."""
        try:
            use, _ = split(self._document.get("protocol"))
            protocol = self._loader.load(use) if isinstance(use, str) else use
            return hasattr(protocol, "popsim_reactions")
        except ValueError:  # the key has a fault of its own, which a later step reports
            return False

    @cached_property
    def _hooks(self) -> HookSet:
        """The hooks of a protocol object that is built only to convert the amounts."""
        document = self._document
        n = None
        if document.get("n") is not None:
            with document.at("n"):
                n = round(number(document.get("n"), None))
        protocol = build_plugin(document, ("protocol",), document.get("protocol"), n, self._loader)
        return register(document, [protocol])

    def counted(self) -> Document:
        """The document with a count for each amount, and with their sum as `n` if nothing else gives it."""
        if not self.is_network:
            return self._document
        data = {key: self._in_section(key, value) for key, value in self._document.data.items()}
        document = replace(self._document, data=data)
        if document.get("n") is not None or document.get("scheduler") is not None:
            return document
        return replace(document, data={**document.without("n").data, "n": _total(document)})

    def _in_section(self, key: Any, value: Any) -> Any:
        """The value of a key at the top of the scenario, with its amounts converted."""
        if fold(key) == "initial":
            return self._in_table(value, (key,))
        if fold(key) != "events":
            return value
        if isinstance(value, list | tuple):
            return [self._in_event(event, (key, position)) for position, event in enumerate(value)]
        return self._in_event(value, (key,))

    def _in_event(self, event: Any, path: KeyPath) -> Any:
        """One event, with the amounts in its actions converted."""
        if not isinstance(event, Mapping):
            return event
        return {
            key: self._in_table(value, (*path, key)) if fold(key) in ("set", "add", "remove") else value
            for key, value in event.items()
        }

    def _in_table(self, table: Any, path: KeyPath) -> Any:
        """A mapping from species to amounts, with the amounts converted."""
        if not isinstance(table, Mapping):
            return table
        return {
            name: amount if fold(name) == "rest" else self._count(amount, (*path, name))
            for name, amount in table.items()
        }

    def _count(self, amount: Any, path: KeyPath) -> Any:
        """The number of molecules in an amount with a unit. Any other value is returned as it is."""
        if not has_a_unit(amount):
            return amount
        if fold(path[0]) == "events" and _changes_the_volume(self._document.get("events")):
            raise self._document.error(path, "an event changes the volume, so write this amount as a count")
        for hook in self._hooks["amount"]:
            with self._document.at(*path):
                molecules = hook.raw(text=str(amount))
                if molecules is None:
                    continue
                if molecules and not round(molecules):
                    raise ValueError(
                        f"{amount} is {molecules:.3g} molecules in this volume, which rounds to none"
                    )
                if warning := rounding_warning(molecules, "volume"):
                    self.warnings.append(self._document.located(path, warning))
                return round(molecules)
        return amount


def _changes_the_volume(written: Any) -> bool:
    """Whether these events, as written, set an option named `volume` anywhere."""
    if isinstance(written, Mapping):
        return any(
            fold(key).rpartition(".")[2] == "volume" or _changes_the_volume(item)
            for key, item in written.items()
        )
    return isinstance(written, list | tuple) and any(map(_changes_the_volume, written))


def _total(document: Document) -> int:
    """The number of molecules in `initial`, for a scenario that leaves out `n`."""
    initial = document.get("initial")
    if not isinstance(initial, Mapping):
        return 0
    total = 0
    for name, amount in initial.items():
        if fold(name) == "rest" or depends_on_n(amount):
            written = "rest" if fold(name) == "rest" else amount
            message = f"this key is required, as `initial` has {written}, which depends on it"
            raise document.error(("n",), message)
        with document.at("initial", name):
            total += round(amount_of_agents(amount, 0))
    return total
