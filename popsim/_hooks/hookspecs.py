"""Every hook. A plugin implements those it needs, and may leave out arguments it does not use.

Hooks run in the scenario's order, the protocol first. pluggy's `tryfirst` and `trylast` move one to
the front or the back.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pluggy

from popsim._engines.interaction import Interaction
from popsim._hooks.markers import Finding
from popsim._hooks.setup import Setup
from popsim._schedulers.schedules import Blocks, Contacts, Edges
from popsim._states.fields import Field
from popsim._states.views import State

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from mesa import Model  # always a popsim.Model, which is built on this package

hookspec = pluggy.HookspecMarker("popsim")

Pair = tuple[State, State]
Chance = Callable[[float], bool]


@hookspec
def popsim_size() -> int | None:
    """For a scheduler: the number of agents, if the scenario has no `n`. It comes before all other hooks."""


@hookspec
def popsim_amount(text: str) -> float | None:
    """For a protocol with `popsim_reactions`: how many agents an amount with a unit, such as 5 nM, stands
    for.

    It is asked before the set-up.
    """


@hookspec
def popsim_setup(setup: Setup) -> None:
    """Settle options that depend on `setup.n` or on other plugins. Runs before `popsim_fields`.

    Raise `OptionError` or `ValueError` to refuse the scenario.
    """


@hookspec
def popsim_fields() -> Iterable[Field] | None:
    """The fields that this plugin gives every agent."""


@hookspec
def popsim_states() -> Mapping[Hashable, Mapping[str, Any]] | None:
    """Names for `initial` and `set`, each with the field values that it fixes."""


@hookspec
def popsim_allows(state: State) -> bool | None:
    """False for a combination of field values that no agent may have."""


@hookspec
def popsim_is_source(state: State) -> bool | None:
    """True for an input that the protocol never changes. `scramble` and `rest: random` spare these."""


@hookspec
def popsim_ready(setup: Setup) -> None:
    """As `popsim_setup`, once the states are known: `setup.state` and `setup.initial` work here."""


@hookspec
def popsim_divide(state: State) -> Sequence[Mapping[str, Any]] | None:
    """Divide the agents that start in `state` evenly among these changes of their fields."""


@hookspec
def popsim_transition(before: Pair, after: list[State], chance: Chance) -> None:
    """Change `after` for one interaction of (initiator, responder).

    `before` is the read-only pair as it met. `after` is the pair as the protocol and earlier plugins
    left it; set its fields, or assign a whole state, as in `after[0] = before[0]`.
    `chance(p)` is true with probability p. The hook is tabulated, so it must depend on its
    arguments and the plugin's options alone, unless the class says `pure = False`.

    Tabulating takes a call for every combination of the fields that the hook reads. Independent
    jobs are cheaper as several methods marked `@hookimpl(specname="popsim_transition")`; they run in
    the order in which they are written.
    """


@hookspec
def popsim_tabulate(initiators: Sequence[Any], responders: Sequence[Any]) -> Sequence[Any] | None:
    """What `popsim_transition` does to many pairs. This is optional, and only makes tabulating quicker.

    It is for a protocol whose transition reads and writes just its first field, and it gets that field's
    values. For each pair it gives the two new values, or None to write nothing, or a function that takes
    `chance` and returns either of these.
    """


@hookspec
def popsim_rate() -> float | None:
    """Interactions per unit of time. Time is then continuous, with interactions a Poisson process."""


@hookspec
def popsim_reactions() -> Iterable[tuple[Sequence[Hashable], Sequence[Hashable], float]] | None:
    """For a protocol: all that it does, as reactants, products and a rate constant k for each reaction.

    States go by their names. With a and b agents in its reactants, a reaction comes at the rate k, k a, k a b
    or k a (a - 1). If the protocol has a `popsim_rate` too, its transition must play the same reactions.
    """


@hookspec
def popsim_schedule(
    n: int, rng: np.random.Generator, model: Model
) -> Edges | Contacts | Blocks | tuple[Any, Any] | None:
    """Who meets whom. None leaves that to others, and in the end to uniform chance.

    Unless it takes `model`, it is called ahead of a run, with a generator that the run's seed has made, and
    the pairs that it describes run compiled. If it takes `model`, it is called before each interaction, and
    returns the initiator and the responder.
    """


@hookspec
def popsim_columns() -> Mapping[str, Callable[[State], bool]] | None:
    """Columns that count the agents whose state passes a test. A later plugin may redefine one.

    A condition on these columns runs at compiled speed. Those named `output_...` are the answers
    that agents give.
    """


@hookspec
def popsim_measure(model: Model) -> Mapping[str, Any] | None:
    """Further columns for each record: numbers or text, under the same names every time."""


@hookspec
def popsim_observe(event: Interaction) -> None:
    """See every interaction, in order. The model itself may already be further on."""


@hookspec
def popsim_restart(model: Model) -> None:
    """Agents were placed from outside: at the start, by an event or by hand.

    After an edit by hand, it is called when the run goes on.
    """


@hookspec
def popsim_steer(model: Model) -> None:
    """After each record: the place to change attributes of plugins, this one's or another's.

    Transitions are tabulated again for each new combination of the attributes that they read.
    """


@hookspec
def popsim_origin(before: Pair, after: Pair, me: int, field: str) -> str | None:
    """For `why`: where the value that this plugin wrote to `after[me]` came from.

    "self", "partner", or any other words, such as "a leak", for a value that began here.
    """


@hookspec
def popsim_answer(counts: Mapping[State, int]) -> str | None:
    """The right output for this population: "X" if the agents in column `output_X` are right."""


@hookspec
def popsim_report(model: Model) -> Iterable[Finding] | None:
    """Findings and checks for the summary of the run so far."""


@hookspec
def popsim_panels(model: Model) -> Iterable[Callable[[Axes], None]] | None:
    """Panels of the figure, each a function that draws on a Matplotlib `Axes`."""
