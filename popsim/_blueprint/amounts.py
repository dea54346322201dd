"""What a reaction network may write otherwise than a protocol: amounts with units, and no `n`."""

import re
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
from popsim._hooks.hookset import HookSet, register

_HAS_A_UNIT = re.compile(r".*[\d.)]\s*[^\W\d_]?(M|mol|mol\s*/\s*[lL])\s*")


class Amounts:
    def __init__(self, document: Document, loader: CodeLoader) -> None:
        self._document, self._loader = document, loader

    @cached_property
    def is_network(self) -> bool:
        try:
            use, _ = split(self._document.get("protocol"))
            return hasattr(self._loader.load(use) if isinstance(use, str) else use, "popsim_reactions")
        except ValueError:  # the key has a fault of its own, which comes up later
            return False

    @cached_property
    def _hooks(self) -> HookSet:
        """Of a protocol that is built just for this."""
        document = self._document
        with document.at("n"):
            n = None if document.get("n") is None else round(number(document.get("n"), None))
        return register(
            document, [build_plugin(document, ("protocol",), document.get("protocol"), n, self._loader)]
        )

    def counted(self) -> Document:
        """With counts for all amounts, and with n."""
        if not self.is_network:
            return self._document
        data = {key: self._in_section(key, value) for key, value in self._document.data.items()}
        document = replace(self._document, data=data)
        if document.get("n") is not None or document.get("scheduler") is not None:
            return document
        return replace(document, data={**document.without("n").data, "n": _total(document)})

    def _in_section(self, key: Any, value: Any) -> Any:
        if fold(key) == "initial":
            return self._in_table(value, (key,))
        if fold(key) == "events" and isinstance(value, list | tuple):
            return [self._in_event(event, (key, place)) for place, event in enumerate(value)]
        return self._in_event(value, (key,)) if fold(key) == "events" else value

    def _in_event(self, event: Any, path: KeyPath) -> Any:
        if not isinstance(event, Mapping):
            return event
        return {
            key: self._in_table(value, (*path, key)) if fold(key) in ("set", "add", "remove") else value
            for key, value in event.items()
        }

    def _in_table(self, table: Any, path: KeyPath) -> Any:
        if not isinstance(table, Mapping):
            return table
        return {
            name: amount if fold(name) == "rest" else self._count(amount, (*path, name))
            for name, amount in table.items()
        }

    def _count(self, amount: Any, path: KeyPath) -> Any:
        if not (isinstance(amount, str) and _HAS_A_UNIT.fullmatch(amount)):
            return amount
        if fold(path[0]) == "events" and _changes_the_volume(self._document.get("events")):
            raise self._document.error(path, "an event changes the volume, so write this amount as a count")
        for hook in self._hooks["amount"]:
            with self._document.at(*path):
                if (molecules := hook.raw(text=str(amount))) is None:
                    continue
                if molecules and not round(molecules):
                    raise ValueError(
                        f"{amount} is {molecules:.3g} molecules in this volume, which rounds to none"
                    )
                return round(molecules)
        return amount


def _changes_the_volume(written: Any) -> bool:
    if isinstance(written, Mapping):
        return any(
            fold(key).rpartition(".")[2] == "volume" or _changes_the_volume(item)
            for key, item in written.items()
        )
    return isinstance(written, list | tuple) and any(map(_changes_the_volume, written))


def _total(document: Document) -> int:
    initial, total = document.get("initial"), 0
    for name, amount in initial.items() if isinstance(initial, Mapping) else ():
        if fold(name) == "rest" or depends_on_n(amount):
            written = "rest" if fold(name) == "rest" else amount
            raise document.error(
                ("n",), f"this key is required, as `initial` has {written}, which depends on it"
            )
        with document.at("initial", name):
            total += round(amount_of_agents(amount, 0))
    return total
