"""What one browser tab holds: a model, and the changes that made it."""

import json
import threading
from typing import Any

import numpy as np

from popsim._config.document import Document
from popsim._config.plugins import options_of
from popsim._inspection.why import default_field
from popsim._model.model import open_model, session_of
from popsim._states.catalog import Named

GRID_AGENTS = 400
_SHOWN_SOURCES = 20
_LONGEST_DRAWING = 10  # seconds


class Tab:
    """Mesa's controls call `step`, read `running`, and make a new one from `arguments` to reset."""

    running = True

    def __init__(self, document: Document, settings: dict[str, str], seed: int | None = None) -> None:
        changed = document.with_assignments([f"{key}={value}" for key, value in settings.items()])
        self.model = open_model(changed if seed is None else changed.with_value("seed", seed), "the page")
        self.session = session_of(self.model)
        self.arguments = {"document": document, "settings": settings, "seed": self.model.seed}
        self.lock = threading.RLock()  # playing happens in a thread of its own
        self.is_shown = threading.Event()  # the page has been drawn since the last `step`
        self.furthest = 0.0
        self._blueprint = self.session.blueprint
        self.main_field = default_field(self.session.run)

    def step(self) -> None:
        # Each step starts the drawing again, so steps that came faster than that would freeze the page.
        self.is_shown.wait(_LONGEST_DRAWING)
        self.is_shown.clear()
        with self.lock:
            self.model.step()

    def controls(self) -> dict[str, str]:
        """The keys that the page may change, with their values. None of them can name code."""
        blueprint = self._blueprint
        initial = blueprint.document.get("initial") or {}
        values: dict[str, Any] = {"n": blueprint.document.get("n"), "seed": self.model.seed}
        values |= {f"initial.{name}": count for name, count in initial.items() if "." not in str(name)}
        names = [entry.name for entry in blueprint.entries[1:]]
        for place, entry in enumerate(blueprint.entries):
            key = (
                f"plugins.{entry.name if names.count(entry.name) == 1 else place - 1}"
                if place
                else "protocol"
            )
            declared = options_of(type(entry.plugin))
            for name, value in entry.options.items():
                is_code = name in declared and "Callable" in str(declared[name].annotation)
                if isinstance(value, bool | int | float | str) and not is_code:
                    values[f"{key}.{name}"] = json.dumps(value) if isinstance(value, bool) else value
        return {key: str(value) for key, value in values.items()} | self.arguments["settings"]  # type: ignore[operator]

    def source_states(self) -> list[Named]:
        catalog = self._blueprint.catalog
        return [
            each
            for each in catalog.named.values()
            if catalog.is_source(catalog.moved(catalog.space.default, each))
        ]

    def swap_sources(self) -> None:
        """The first kind of source trades places with the last, and so on inward."""
        states, kinds = self.session.agents().states.copy(), self.source_states()
        for old, new in zip(kinds, reversed(kinds), strict=True):
            fields = self.model.setup.fields_of(new.name)
            for index in np.flatnonzero(states & old.mask == old.value).tolist() if old is not new else ():
                self.model.agent(index).set(**fields)

    def sample(self) -> list[int]:
        """Everyone, or some of the first agents, who are often the sources, and others evenly spaced."""
        n = self.model.n
        if n <= GRID_AGENTS:
            return list(range(n))
        spaced = np.linspace(_SHOWN_SOURCES, n - 1, GRID_AGENTS - _SHOWN_SOURCES).astype(int).tolist()
        return [*range(_SHOWN_SOURCES), *spaced]
