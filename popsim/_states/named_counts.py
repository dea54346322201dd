"""Checks the states that a scenario names in `initial`, `placement` and its events."""

from collections.abc import Hashable, Mapping

from popsim._config.document import Document, KeyPath
from popsim._states.catalog import Catalog, NamedState


def named_counts(
    document: Document, path: KeyPath, catalog: Catalog, counts: Mapping[Hashable, int]
) -> dict[NamedState, int]:
    """The counts that the scenario has at `path`, by the states that their names stand for."""
    found: dict[NamedState, int] = {}
    taken = set()
    for name, count in counts.items():
        with document.at(*path, name):
            named = catalog.find(name)
            if (named.mask, named.value) in taken:
                raise ValueError(f"the state {named.name} is repeated")
        taken.add((named.mask, named.value))
        found[named] = count
    return found


def check_random_states(catalog: Catalog) -> None:
    """Raise ValueError unless agents can be put into uniformly random states."""
    if catalog.base_codes is None:
        slot = catalog.space.open_slot
        cause = f": the values of the field {slot.name} are found as the run goes" if slot else ""
        raise ValueError(f"random states need a list of all states, and this protocol has too many{cause}")
    if catalog.is_source.over(catalog.base_codes).all():
        raise ValueError("there is no state to draw: every state is a source")
