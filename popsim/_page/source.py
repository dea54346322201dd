"""What the served page opens, and the settings by which its user may change that."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from popsim._config.document import Document
from popsim._config.plugin_entries import options_of
from popsim._formats.network_files import file_options
from popsim._model.model import Model, open_model, session_of
from popsim._model.reopen import model_at_last_moment


@dataclass(frozen=True)
class Source:
    document: Document
    folder: Path | None = None  # that of a stored run, which opens with the engines that it ran on
    settings: Mapping[str, str] = field(default_factory=dict)

    def open(self) -> Model:
        if self.folder:
            return model_at_last_moment(self.folder)
        assignments = [f"{key}={value}" for key, value in self.settings.items()]
        return open_model(self.document.with_assignments(assignments), "the page")

    def changed(self, model: Model, typed: Mapping[str, str]) -> "Source":
        """With what the user has typed into the settings of this model. The seed stays, unless typed."""
        offered = self.offered(model)
        changes = {key: text for key, text in typed.items() if key in offered and text != offered[key]}
        if self.folder and not changes:
            return self
        return replace(self, folder=None, settings={**self.settings, "seed": str(model.seed), **changes})

    def offered(self, model: Model) -> dict[str, str]:
        """The keys that the page may change, with their values. None of them can name code or a file."""
        blueprint = session_of(model).blueprint
        initial = blueprint.document.get("initial") or {}
        values: dict[str, Any] = {"n": blueprint.document.get("n"), "seed": model.seed}
        values |= {f"initial.{name}": count for name, count in initial.items() if "." not in str(name)}
        names = [entry.name for entry in blueprint.entries[1:]]
        for place, entry in enumerate(blueprint.entries):
            key = entry.path[0]
            key += f".{entry.name if names.count(entry.name) == 1 else place - 1}" * (key == "plugins")
            declared = options_of(type(entry.plugin))
            for name, value in entry.options.items():
                is_code = name in declared and re.search("Callable|DataFile", str(declared[name].annotation))
                if isinstance(value, bool | int | float | str) and not is_code:
                    values[f"{key}.{name}"] = json.dumps(value) if isinstance(value, bool) else value
        if blueprint.is_open:
            values.pop("protocol.open", None)
        if file_options(self.document.get("protocol")):  # the options of `reactions` are not the file's
            values = {key: value for key, value in values.items() if not key.startswith("protocol.")}
        return {key: str(value) for key, value in values.items() if value is not None} | dict(self.settings)
