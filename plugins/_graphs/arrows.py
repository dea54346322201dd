"""Warns of a protocol that ignores the arrows of a directed graph, because it tries each pair both ways."""

import copy
import itertools
from collections.abc import Hashable
from typing import Any

import popsim

from .._protocols.discovery import sampled_states
from .._protocols.one_field import OneField
from ..function import Function
from ..rules import Rules

_MOST_STATES = 200  # Only the pairs of this many of a function's states are tried.


def warn_if_unordered(setup: "popsim.Setup") -> None:
    """Warn if `ordered: true` would change what the scenario's rules or function do."""
    protocol = setup.protocol
    if not isinstance(protocol, Rules | Function) or protocol.ordered:
        return
    if isinstance(protocol, Function) and not protocol.pure:
        # An impure function cannot be tried, as each call may change something.
        cause = "where the function returns None, it is called again with the two agents swapped"
    else:
        pair = _mirrored_pair(protocol, setup)
        if pair is None:
            return
        cause = f"the rule for {pair[1]} + {pair[0]} also applies to an edge from {pair[0]} to {pair[1]}"
    setup.warn(
        protocol,
        f"the edges are directed, but the protocol also acts against the arrows: {cause}. Say "
        "`ordered: true` to follow the arrows, and write out both orders wherever you mean both",
    )


def _mirrored_pair(protocol: Rules | Function, setup: "popsim.Setup") -> tuple[Hashable, Hashable] | None:
    """An initiator and a responder whose law depends on `ordered`, or None if none is found."""
    states = list(dict.fromkeys(fields["state"] for fields in protocol.popsim_states().values()))
    ordered = copy.copy(protocol)
    ordered.ordered = True
    try:
        if isinstance(ordered, Rules):
            ordered.popsim_setup(_without_warnings(setup))
        elif setup.state_count is None:
            states = sampled_states(protocol.law, states)[:_MOST_STATES]
        else:
            states = states[:_MOST_STATES]
        pairs = itertools.permutations(states, 2)
        return next((pair for pair in pairs if _changes(protocol, *pair) != _changes(ordered, *pair)), None)
    except Exception:  # A function may fail on states that never meet. If they do meet, the run says so.
        return None


def _changes(protocol: OneField, a: Hashable, b: Hashable) -> dict[Any, float] | None:
    """The probability of each outcome that changes the pair, or None if there is none."""
    law = protocol.law(a, b)
    if not law:
        return None
    return {outcome: p for outcome, p in law if outcome != (a, b)} or None


def _without_warnings(setup: "popsim.Setup") -> "popsim.Setup":
    """A copy of the setup for reading the rules once more, whose warnings have been given already."""
    quiet: Any = copy.copy(setup)
    quiet.warn = lambda *_: None
    return quiet
