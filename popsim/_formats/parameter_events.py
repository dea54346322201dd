"""Lets a scenario's events change the parameters of a file."""

from collections.abc import Mapping, Sequence
from typing import Any

from popsim._config.document import Document, key_in
from popsim._config.keys import as_options, as_time
from popsim._errors import fold
from popsim._expressions.arithmetic import number
from popsim._formats.translation import Retuning


def retuned(document: Document, events: Sequence[Any], retuning: Retuning) -> list[Any]:
    """Each event that changes parameters gets all the reactions in their place, as they are after it."""
    found, changes = list(events), dict[int, tuple[dict[str, float], dict[str, Any]]]()
    for place, event in enumerate(events):
        if isinstance(event, Mapping) and isinstance(options := event.get(key_in(event, "options")), Mapping):
            with document.at("events", place, "options"):
                values, others = _split(as_options(options, None), retuning.parameters)
            changes |= {place: (values, others)} if values else {}
    so_far: dict[str, float] = {}
    for place in _in_order(document, events, {place: set(values) for place, (values, _) in changes.items()}):
        values, others = changes[place]
        with document.at("events", place, "options"):
            reactions = retuning.reactions_with(so_far := so_far | values)
        found[place] = {
            **events[place],
            key_in(events[place], "options"): others | {"protocol.reactions": reactions},
        }
    return found


def _split(options: Mapping[str, Any], parameters: Sequence[str]) -> tuple[dict[str, float], dict[str, Any]]:
    values, others, known = {}, {}, dict.fromkeys(parameters)
    for key, value in options.items():
        owner, _, option = key.rpartition(".")
        if fold(owner) in ("protocol", "reactions") and (name := key_in(known, option)):
            values[name] = float(number(value, None))
        else:
            others[key] = value
    return values, others


def _in_order(document: Document, events: Sequence[Any], changed: Mapping[int, set[str]]) -> list[int]:
    """The order does not matter if all set the same parameters."""
    if len(set(map(frozenset, changed.values()))) <= 1:
        return list(changed)
    times = {}
    for place in changed:
        with document.at("events", place):
            if key_in(events[place], "at") is None or key_in(events[place], "every"):
                raise ValueError(
                    "with `when` or `every`, all events that change a file's "
                    "parameters must name the same ones"
                )
            times[place] = as_time(events[place][key_in(events[place], "at")], 0)
    return sorted(changed, key=times.__getitem__)
