"""Replaces `protocol: {file: ...}` in a scenario with the keys that this file of reactions stands for."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from typing import Any

from popsim import _limits
from popsim._config.code import CodeLoader
from popsim._config.data_files import DataFile
from popsim._config.document import NETWORK_ENDINGS, Document, key_in
from popsim._config.plugin_entries import split
from popsim._errors import ScenarioError, fold
from popsim._expressions.arithmetic import integer, number
from popsim._formats.crn import read_crn
from popsim._formats.parameter_events import with_reactions_for_parameters
from popsim._formats.pil import read_pil
from popsim._formats.translation import Translation, quoted

NEEDS_LIBSBML = 'SBML needs python-libsbml, which comes with: pip install "popsim[sbml]"'
_MOST_BYTES = 800 << 10  # so that the saved scenario is within the limit for files, and opens again


def with_its_network(document: Document, loader: CodeLoader) -> Document:
    """The document with the content of its file of reactions written in, if its protocol is such a file.

    The scenario's own `initial`, `events` and `columns` are added to the file's.
    """
    options = file_options(document.get("protocol"))
    if options is None:
        return document
    with document.at("protocol", "file"):
        written = options.pop(key_in(options, "file"))
        if not isinstance(written, str | os.PathLike | DataFile):
            raise ValueError("expected the name of an SBML, .crn or .pil file")
        file = loader.data_file(written, _limits.NETWORK_BYTES)
    with document.at("protocol"):
        translation = _translated(document, file, options)
        size = len(repr((translation.protocol, translation.initial, translation.events, translation.columns)))
        if size > _MOST_BYTES:
            raise ValueError(
                f"{file.name} comes to {size:,} bytes as a scenario; the limit is {_MOST_BYTES:,}"
            )
    protocol = {"use": "reactions", **translation.protocol}
    events = document.get("events") or []
    events = list(events) if isinstance(events, list | tuple) else [events]
    if translation.parameters:
        _refuse_mistaken_overrides(document, translation.parameters.names)
        written_events = events
        events = with_reactions_for_parameters(document, written_events, translation.parameters)
        if events != written_events:
            protocol["open"] = True  # as it is for a file that has events of its own
    keys = {
        "protocol": protocol,
        "initial": _merged(document, "initial", translation.initial, partial(_species_meant, translation)),
        "columns": _merged(document, "columns", translation.columns, lambda name: name),
        "events": [*events, *translation.events],
    }
    data = dict(document.data)
    data |= {key_in(data, key) or key: value for key, value in keys.items()}
    return replace(document, data=data, warnings=(*document.warnings, *_warnings(document, translation)))


def _warnings(document: Document, translation: Translation) -> list[str]:
    """The file's warnings, but for those about amounts that the scenario replaces."""
    own = document.get("initial")
    replaced = {_species_meant(translation, name) for name in own} if isinstance(own, Mapping) else set()
    rounded = [warning for name, warning in translation.rounded.items() if name not in replaced]
    return [*rounded, *translation.warnings]


def file_options(protocol: Any) -> dict[Any, Any] | None:
    """The options of a protocol that is a file of reactions, with `file` among them.

    None for any other protocol, even one that has an option of that name.
    """
    if isinstance(protocol, str | os.PathLike) and os.fspath(protocol).lower().endswith(NETWORK_ENDINGS):
        return {"file": protocol}
    if not isinstance(protocol, Mapping):
        return None
    options = dict(protocol)
    use = options.pop(key_in(options, "use"), None)
    if use is not None and file_options(use):
        return {**options, "file": use}
    with suppress(ValueError):
        use = split(protocol)[0]
    return options if key_in(options, "file") and (use is None or fold(use) == "reactions") else None


def _translated(document: Document, file: DataFile, options: Mapping[Any, Any]) -> Translation:
    if file.name.lower().endswith(".crn"):
        return read_crn(file, options)
    if file.name.lower().endswith(".pil"):
        return read_pil(file, options)
    if not file.name.lower().endswith(NETWORK_ENDINGS):
        raise ValueError(f"expected a file whose name ends in {', '.join(NETWORK_ENDINGS)}, not {file.name}")
    if not find_spec("libsbml"):
        raise ValueError(NEEDS_LIBSBML)
    from popsim._formats.sbml.model_reader import read_sbml

    return read_sbml(file, options, _plain_counts(document.get("initial")), _horizon(document.get("run")))


def _plain_counts(initial: Any) -> dict[Any, int]:
    """The amounts in the scenario's `initial` that are whole numbers. Any others are dealt with later."""
    if not isinstance(initial, Mapping):
        return {}
    counts = {}
    for name, amount in initial.items():
        with suppress(ValueError):
            counts[name] = integer(amount, None)
    return counts


def _horizon(run: Any) -> float:
    """A time up to which the scenario's unchecked key `run` is sure to allow events."""
    if not isinstance(run, Mapping):
        return 0.0
    with suppress(ValueError):
        return number(run.get(key_in(run, "until")), None)
    with suppress(ValueError):
        return number(run.get(key_in(run, "max_time"), _limits.MAX_TIME), None)
    return 0.0


def _merged(document: Document, key: str, of_file: Mapping[str, Any], meant: Callable[[Any], Any]) -> Any:
    """The file's entries for a key, overridden by the scenario's own.

    `meant` spells a name as the file does.
    """
    own = document.get(key) or {}
    if not isinstance(own, Mapping):
        return own
    return {**of_file, **{meant(name): value for name, value in own.items()}}


def _species_meant(translation: Translation, name: Any) -> Any:
    """The file's spelling of a name in `initial`.

    A species of that very name goes first, even with no amount.
    """
    in_a_reaction = re.compile(rf"(?<![\w`]){re.escape(quoted(str(name)))}(?![\w`])")
    equations = (each.partition("@")[0] for each in translation.protocol["reactions"])
    if name in translation.initial or any(map(in_a_reaction.search, equations)):
        return name
    return key_in(translation.initial, name) or name


def _refuse_mistaken_overrides(document: Document, parameters: Sequence[str]) -> None:
    """An override finds its key in any case, but `k` and `K` may turn out to be two parameters."""
    for written, replaced in document.respelled:
        if written in parameters and replaced in parameters:
            raise ScenarioError(
                f"{written.origin}: the scenario sets the parameter {replaced}, and {written} is another "
                "one. To override it, give it a value in the scenario too"
            )
