"""Finds the section that an unknown key at the top of a scenario was meant for."""

import inspect
from collections.abc import Iterator, Mapping
from contextlib import suppress

from popsim._config import schema
from popsim._config.code import CodeLoader
from popsim._config.document import Document, key_in
from popsim._config.plugin_entries import options_of, split
from popsim._errors import fold


def refuse_misplaced_keys(document: Document, loader: CodeLoader) -> None:
    """Refuse a key such as `until` at the top, and suggest `run.until`. Other unknown keys are left alone."""
    known = {fold(name) for name in schema.Scenario.model_fields}
    for key in document.data:
        if fold(key) in known:
            continue
        suggestions = [repr(path) for path in _nested_keys(document, loader) if _ends_with(path, key)]
        if suggestions:
            message = f"unknown key {str(key)!r} here. Did you mean {' or '.join(suggestions)}?"
            raise document.error((key,), message)


def _ends_with(path: str, key: object) -> bool:
    return fold(path.rpartition(".")[2]) == fold(key)


def _nested_keys(document: Document, loader: CodeLoader) -> Iterator[str]:
    """The keys that this scenario can have inside its sections, as dotted paths."""
    yield from (f"run.{name}" for name in schema.RunSection.model_fields)
    yield from (f"sweep.{name}" for name in schema.Sweep.model_fields)
    initial = document.get("initial")
    if isinstance(initial, Mapping):
        yield from (f"initial.{name}" for name in initial if name != key_in(initial, "rest"))
    yield "initial.rest"
    plugins = document.get("plugins") or []
    listed = plugins if isinstance(plugins, list) else [plugins]
    entries = [document.get("protocol"), *listed, document.get("scheduler")]
    for index, written in enumerate(entries):
        with suppress(ValueError):  # the entry has a fault of its own, which a later step reports
            use, given = split(written)
            factory = loader.load(use) if isinstance(use, str) else use
            if index == 0:
                section = "protocol"
            elif index == len(entries) - 1:
                section = "scheduler"
            else:
                name = use if isinstance(use, str) else getattr(factory, "__name__", str(index - 1))
                section = f"plugins.{name.rpartition(':')[2]}"
            options = options_of(factory) if inspect.isclass(factory) else {}
            yield from (f"{section}.{option}" for option in dict.fromkeys([*options, *map(str, given)]))
            if section.startswith("plugins."):
                yield section
