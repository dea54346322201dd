"""Where a scenario puts its agents at the start, checked against its states."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple

from popsim._config.document import Document, KeyPath
from popsim._config.schema import Scenario
from popsim._engines.population import Group
from popsim._errors import fold
from popsim._hooks.hookset import Hook
from popsim._schedulers.node_names import NodeNames
from popsim._schedulers.roster import Roster
from popsim._states.catalog import Catalog, Named

_PLENTY = 1 << 40


class Arrangement(NamedTuple):
    """Which agents get the starting states. Without one, they get them in the order of `initial`."""

    pinned: Mapping[Named, Sequence[int]]  # these agents start in these states, and the others at random


def initial_groups(
    document: Document, scenario: Scenario, catalog: Catalog, has_default: bool
) -> list[Group]:
    counts, rest = scenario.initial
    named = named_counts(document, ("initial",), catalog, counts)
    named |= _named_in_placement_alone(document, scenario, catalog, named)
    default, left = catalog.space.default, scenario.n - sum(named.values())
    if left < 0:
        raise document.error(
            ("placement",), f"with those of `initial`, that is more than n = {scenario.n:,} agents"
        )
    groups = [Group(catalog.moved(default, each), count) for each, count in named.items()]
    with document.at("initial", *([] if rest is None else ["rest"])):
        if fold(rest) == "random":
            check_random(catalog)
            return [*groups, Group(None, left)]
        if rest is not None:
            return [*groups, Group(catalog.moved(default, catalog.find(rest)), left)]
        if left and not has_default:
            hint = " (a share is written 50% or n/2)" if counts and left == scenario.n else ""
            raise ValueError(
                f"the counts add up to {scenario.n - left:,} of n = {scenario.n:,}; this protocol has no "
                f"default state, so name one for the others, as in `rest: STATE`{hint}"
            )
    return [*groups, Group(default, left)]


def _named_in_placement_alone(
    document: Document, scenario: Scenario, catalog: Catalog, counted: Mapping[Named, int]
) -> dict[Named, int]:
    """`initial` need not count them again."""
    placement = scenario.placement if isinstance(scenario.placement, Mapping) else {}
    placed = named_counts(
        document, ("placement",), catalog, {name: len(each) for name, each in placement.items()}
    )
    known = {named[1:] for named in counted}
    return {named: count for named, count in placed.items() if named[1:] not in known}


def arrangement_of(
    document: Document, scenario: Scenario, catalog: Catalog, nodes: NodeNames, is_uniform: bool
) -> Arrangement | None:
    """Among uniform pairs, it makes no difference who starts where."""
    if not isinstance(scenario.placement, Mapping):
        is_random = scenario.placement == "random" or (scenario.placement is None and not is_uniform)
        return Arrangement({}) if is_random else None
    roster, pinned, taken = Roster.of(scenario.n, nodes.numbers), dict[Named, list[int]](), set()
    for name, written in scenario.placement.items():
        with document.at("placement", name):
            agents = pinned.setdefault(catalog.find(name), [])
            for node in written:
                try:
                    agents.append(agent := nodes.number_of(str(node)))
                except IndexError as error:
                    raise ValueError(str(error)) from None
                if roster.slot_of(agent) < 0:
                    raise ValueError(roster.absence_of(agent))
                if agent in taken:
                    raise ValueError(f"node {node} is placed twice")
                taken.add(agent)
    return Arrangement(pinned)


def variants(document: Document, catalog: Catalog, code: int, hooks: Sequence[Hook]) -> list[int | None]:
    """The states among which `popsim_divide` splits agents in this one."""
    return [group.code for group in divided(document, catalog, [Group(code, _PLENTY)], hooks)]


def divided(document: Document, catalog: Catalog, groups: list[Group], hooks: Sequence[Hook]) -> list[Group]:
    """The groups after each `popsim_divide` has split them."""
    for hook in hooks:
        groups = [part for group in groups for part in _parts(document, catalog, group, hook)]
    return groups


def _parts(document: Document, catalog: Catalog, group: Group, hook: Hook) -> Iterator[Group]:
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


def named_counts(
    document: Document, path: KeyPath, catalog: Catalog, counts: Mapping[Hashable, int]
) -> dict[Named, int]:
    found: dict[Named, int] = {}
    taken = set()
    for name, count in counts.items():
        with document.at(*path, name):
            named = catalog.find(name)
            if (named.mask, named.value) in taken:
                raise ValueError(f"the state {named.name} is repeated")
        taken.add((named.mask, named.value))
        found[named] = count
    return found


def check_random(catalog: Catalog) -> None:
    if catalog.bound is None:
        slot = catalog.space.open_slot
        cause = f": the values of the field {slot.name} are found as the run goes" if slot else ""
        raise ValueError(f"random states need a list of all states, and this protocol has too many{cause}")
    if catalog.is_source.over(catalog.bound).all():
        raise ValueError("there is no state to draw: every state is a source")
