"""Finds the place that a key at the top of a scenario was meant for."""

import inspect
from collections.abc import Iterator, Mapping
from contextlib import suppress

from popsim._config import schema
from popsim._config.code import CodeLoader
from popsim._config.document import Document, key_in
from popsim._config.plugin_entries import options_of, split
from popsim._errors import fold


def refuse_misplaced_keys(document: Document, loader: CodeLoader) -> None:
    known = {fold(name) for name in schema.Scenario.model_fields}
    for key in document.data:
        if fold(key) not in known:
            places = [repr(place) for place in _places_for(document, loader) if _ends_with(place, key)]
            if places:
                raise document.error(
                    (key,), f"unknown key {str(key)!r} here. Did you mean {' or '.join(places)}?"
                )


def _ends_with(place: str, key: object) -> bool:
    return fold(place.rpartition(".")[2]) == fold(key)


def _places_for(document: Document, loader: CodeLoader) -> Iterator[str]:
    yield from (f"run.{name}" for name in schema.RunSection.model_fields)
    yield from (f"sweep.{name}" for name in schema.Sweep.model_fields)
    if isinstance(initial := document.get("initial"), Mapping):
        yield from (f"initial.{name}" for name in initial if name != key_in(initial, "rest"))
    yield "initial.rest"
    plugins = document.get("plugins") or []
    listed = plugins if isinstance(plugins, list) else [plugins]
    for place, written in enumerate([document.get("protocol"), *listed, document.get("scheduler")]):
        with suppress(ValueError):  # the entry has a fault of its own, which comes up later
            use, given = split(written)
            factory = loader.load(use) if isinstance(use, str) else use
            name = use if isinstance(use, str) else getattr(factory, "__name__", str(place - 1))
            head = {0: "protocol", len(listed) + 1: "scheduler"}.get(
                place, f"plugins.{name.rpartition(':')[2]}"
            )
            options = options_of(factory) if inspect.isclass(factory) else {}
            yield from (f"{head}.{option}" for option in dict.fromkeys([*options, *map(str, given)]))
            if head.startswith("plugins."):
                yield head
