"""Lets a scenario's events change the parameters of an SBML file."""

from collections.abc import Mapping, Sequence
from typing import Any

from popsim._config.document import Document, key_in
from popsim._config.keys import as_options, as_time
from popsim._errors import fold
from popsim._expressions.arithmetic import number
from popsim._formats.translation import FileParameters


def with_reactions_for_parameters(
    document: Document, events: Sequence[Any], parameters: FileParameters
) -> list[Any]:
    """The events, with each change of a parameter turned into a change of `protocol.reactions`."""
    new_values: dict[int, dict[str, float]] = {}  # by the event's index
    other_options: dict[int, dict[str, Any]] = {}  # by the event's index
    for index, event in enumerate(events):
        options = event.get(key_in(event, "options")) if isinstance(event, Mapping) else None
        if isinstance(options, Mapping):
            with document.at("events", index, "options"):
                values, other_options[index] = _split(as_options(options, None), parameters.names)
            if values:
                new_values[index] = values

    rewritten = list(events)
    values_so_far: dict[str, float] = {}
    for index in _in_order(document, events, new_values):
        values_so_far |= new_values[index]
        with document.at("events", index, "options"):
            reactions = parameters.reactions_with(values_so_far)
        event = events[index]
        new_options = other_options[index] | {"protocol.reactions": reactions}
        rewritten[index] = {**event, key_in(event, "options"): new_options}
    return rewritten


def _split(options: Mapping[str, Any], parameters: Sequence[str]) -> tuple[dict[str, float], dict[str, Any]]:
    """An event's options, split into new values for these parameters, and all others."""
    known = dict.fromkeys(parameters)
    values = {}
    others = {}
    for key, value in options.items():
        owner, _, option = key.rpartition(".")
        name = key_in(known, option) if fold(owner) in ("protocol", "reactions") else None
        if name:
            values[name] = float(number(value, None))
        else:
            others[key] = value
    return values, others


def _in_order(
    document: Document, events: Sequence[Any], new_values: Mapping[int, Mapping[str, float]]
) -> list[int]:
    """The indexes of the events that change parameters, in the order in which their changes build up."""
    all_set_the_same = len(set(map(frozenset, new_values.values()))) <= 1
    if all_set_the_same:
        return list(new_values)  # each overrides all others, so any order will do
    times = {}
    for index in new_values:
        event = events[index]
        with document.at("events", index):
            if key_in(event, "at") is None or key_in(event, "every"):
                raise ValueError(
                    "with `when` or `every`, all events that change a file's "
                    "parameters must name the same ones"
                )
            times[index] = as_time(event[key_in(event, "at")], 0)
    return sorted(new_values, key=times.__getitem__)
