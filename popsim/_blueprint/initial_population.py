"""Where a scenario puts its agents at the start, checked against its states."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from popsim._config.document import Document
from popsim._config.schema import Scenario
from popsim._engines.population import Group
from popsim._errors import fold
from popsim._schedulers.node_names import NodeNames
from popsim._schedulers.roster import Roster
from popsim._states.catalog import Catalog, NamedState
from popsim._states.named_counts import check_random_states, named_counts


class Arrangement(NamedTuple):
    """Which agents get which starting states.

    Without an arrangement, they get them in the order of `initial`.
    """

    pinned: Mapping[
        NamedState, Sequence[int]
    ]  # the agents that must start in each state; the others are random


def initial_groups(
    document: Document, scenario: Scenario, catalog: Catalog, has_default: bool
) -> list[Group]:
    """The number of agents in each starting state. A group without a code gets random states.

    `has_default` says whether agents that the scenario does not mention have a state to be in.
    """
    counts, rest = scenario.initial
    named = named_counts(document, ("initial",), catalog, counts)
    named |= _named_in_placement_alone(document, scenario, catalog, named)
    default = catalog.space.default
    left = scenario.n - sum(named.values())
    if left < 0:
        raise document.error(
            ("placement",), f"with those of `initial`, that is more than n = {scenario.n:,} agents"
        )
    groups = [Group(catalog.moved(default, each), count) for each, count in named.items()]
    path = ("initial",) if rest is None else ("initial", "rest")
    with document.at(*path):
        if fold(rest) == "random":
            check_random_states(catalog)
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
    document: Document, scenario: Scenario, catalog: Catalog, counted: Mapping[NamedState, int]
) -> dict[NamedState, int]:
    """The counts of the states that `placement` gives to nodes, and that `initial` has not `counted`."""
    placement = scenario.placement if isinstance(scenario.placement, Mapping) else {}
    sizes = {name: len(nodes) for name, nodes in placement.items()}
    placed = named_counts(document, ("placement",), catalog, sizes)
    known = {(named.mask, named.value) for named in counted}
    return {named: count for named, count in placed.items() if (named.mask, named.value) not in known}


def arrangement_of(
    document: Document, scenario: Scenario, catalog: Catalog, nodes: NodeNames, is_uniform: bool
) -> Arrangement | None:
    """The scenario's `placement`, checked. None if the agents get their states in the order of `initial`.

    That is the default with uniform pairs, where it makes no difference who starts in which state.
    """
    if not isinstance(scenario.placement, Mapping):
        is_random = scenario.placement == "random" or (scenario.placement is None and not is_uniform)
        return Arrangement({}) if is_random else None
    roster = Roster.of(scenario.n, nodes.numbers)
    pinned: dict[NamedState, list[int]] = {}
    taken = set()
    for name, written in scenario.placement.items():
        with document.at("placement", name):
            agents = pinned.setdefault(catalog.find(name), [])
            for node in written:
                try:
                    agent = nodes.number_of(str(node))
                except IndexError as error:
                    raise ValueError(str(error)) from None
                if roster.slot_of(agent) < 0:
                    raise ValueError(roster.absence_message(agent))
                if agent in taken:
                    raise ValueError(f"node {node} is placed twice")
                taken.add(agent)
                agents.append(agent)
    return Arrangement(pinned)
