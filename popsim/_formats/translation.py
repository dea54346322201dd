"""The keys of a scenario that a file of reactions is translated into."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

# The namespace of an annotation in an exported model. With it, species go by their names, and not their ids.
NAMES_ARE_OURS = "urn:popsim:names"


class FileParameters(NamedTuple):
    """A file's parameters. Their values are worked into its rates, so new values need new reactions."""

    names: Sequence[str]
    reactions_with: Callable[[Mapping[str, float]], Sequence[str]]  # all reactions, for these new values


class Translation(NamedTuple):
    """Keys of a scenario. Their strings are `Text`, which knows its line in the file."""

    protocol: Mapping[str, Any]  # the options of `reactions`
    initial: Mapping[str, Any]
    events: Sequence[Mapping[str, Any]] = ()
    columns: Mapping[str, str] = {}
    parameters: FileParameters | None = None
    warnings: Sequence[str] = ()
    rounded: Mapping[str, str] = {}  # by species: the warning that its count in `initial` is rounded by much


def quoted(name: str) -> str:
    """A name as a reaction or a formula must have it: in backticks, unless it is a plain word."""
    return name if name.isidentifier() and name not in ("Ø", "ø") else f"`{name}`"


def equation(left: Mapping[str, int], right: Mapping[str, int], rate: str) -> str:
    """A reaction as the plugin `reactions` reads it. Each side has the number of copies of each species."""
    return f"{_side(left)} -> {_side(right)} @ {rate}"


def _side(species: Mapping[str, int]) -> str:
    terms = [
        f"{copies} {quoted(name)}" if copies > 1 else quoted(name)
        for name, copies in species.items()
        if copies
    ]
    return " + ".join(terms) or "0"
