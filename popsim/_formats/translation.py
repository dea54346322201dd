"""What a file of reactions comes to."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

# The namespace of an annotation in an exported model. With it, species go by their names, and not their ids.
NAMES_ARE_OURS = "urn:popsim:names"


class Retuning(NamedTuple):
    """A file's parameters are worked into its rates, so other values take other reactions."""

    parameters: Sequence[str]
    reactions_with: Callable[[Mapping[str, float]], Sequence[str]]


class Translation(NamedTuple):
    """Keys of a scenario. Their text knows its line in the file."""

    protocol: Mapping[str, Any]  # the options of `reactions`
    initial: Mapping[str, Any]
    events: Sequence[Mapping[str, Any]] = ()
    columns: Mapping[str, str] = {}
    retuning: Retuning | None = None


def quoted(name: str) -> str:
    """For a reaction or a formula."""
    return name if name.isidentifier() and name not in ("Ø", "ø") else f"`{name}`"


def equation(left: Mapping[str, int], right: Mapping[str, int], rate: str) -> str:
    sides = (
        " + ".join(f"{f'{copies} ' * (copies > 1)}{quoted(name)}" for name, copies in side.items() if copies)
        for side in (left, right)
    )
    return f"{' -> '.join(side or '0' for side in sides)} @ {rate}"
