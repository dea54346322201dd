"""Asks `popsim_divide` how to split the agents that start in one state, or that join in it."""

from collections.abc import Iterator, Sequence

from popsim._config.document import Document
from popsim._engines.population import Group
from popsim._hooks.hookset import Hook
from popsim._states.catalog import Catalog

_PLENTY = 1 << 40  # so many agents that every part of a division gets some


def divided(document: Document, catalog: Catalog, groups: list[Group], hooks: Sequence[Hook]) -> list[Group]:
    """The groups after each hook has split them."""
    for hook in hooks:
        groups = [part for group in groups for part in _parts(document, catalog, group, hook)]
    return groups


def divided_states(
    document: Document, catalog: Catalog, code: int, hooks: Sequence[Hook]
) -> list[int | None]:
    """The states among which the hooks split agents in this one."""
    return [group.code for group in divided(document, catalog, [Group(code, _PLENTY)], hooks)]


def split_evenly(codes: Sequence[int | None], agents: int, earlier: int) -> list[Group]:
    """The agents in a group for each state.

    The states take turns to get the remainder, as if `earlier` agents had been split among them before.
    """
    turns = ((len(codes) - 1 - index + earlier) % len(codes) for index in range(len(codes)))
    return [Group(code, (agents + turn) // len(codes)) for code, turn in zip(codes, turns, strict=True)]


def _parts(document: Document, catalog: Catalog, group: Group, hook: Hook) -> Iterator[Group]:
    """The parts into which one hook splits a group. They are equal, but the first ones get any remainder."""
    if group.code is None or not group.agents:
        yield group
        return
    space = catalog.space
    changes = hook(state=space.state(group.code)) or [{}]
    for index, change in enumerate(changes):
        with document.at(*hook.path):
            code = space.changed(group.code, change)
            if not catalog.allows(code):
                raise ValueError(f"popsim_divide makes {space.state(code)!r}, not a possible state")
        yield Group(code, (group.agents + len(changes) - 1 - index) // len(changes))
