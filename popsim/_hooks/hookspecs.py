"""The specification of every hook.

A plugin is a class that has the hooks it needs as methods, each marked with `@popsim.hookimpl`. A hook may
leave out the arguments that it does not use, except for `popsim_tabulate`. Hooks of one kind run in the
scenario's order, with the protocol first. `tryfirst=True` or `trylast=True` moves one to the front or the
back.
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
    from mesa import Model  # A hook always gets a popsim.Model, but this layer cannot import that.

hookspec = pluggy.HookspecMarker("popsim")

Pair = tuple[State, State]
Chance = Callable[[float], bool]


@hookspec
def popsim_size() -> int | None:
    """Give the number of agents, for a scenario that has a scheduler and no `n`.

    It is called on the scheduler alone, before all other hooks.

    Returns:
        The number of agents, or None if the scheduler does not fix it.
    """


@hookspec
def popsim_amount(text: str) -> float | None:
    """Convert an amount with a unit to a number of agents, for a protocol that has `popsim_reactions`.

    It is called before `popsim_setup`, for each amount in `initial` or in an event that ends in a unit.

    Args:
        text: The amount as it is written, such as "5 nM".

    Returns:
        The number of agents, which popsim rounds.

    Raises:
        ValueError: To refuse the amount.
    """


@hookspec
def popsim_setup(setup: Setup) -> None:
    """Settle options that depend on n or on other plugins.

    It is called while the scenario is loaded, before `popsim_fields`.

    Args:
        setup: The scenario, which does not know the states yet.

    Raises:
        OptionError: To refuse an option.
        ValueError: To refuse the scenario for another reason.

    Examples:
        >>> class Quorum:
        ...     @popsim.hookimpl
        ...     def popsim_setup(self, setup):
        ...         self.size = setup.n // 2 + 1
        >>> popsim.load("epidemic", n=100, plugins=[Quorum]).setup.plugin("Quorum").size
        51
    """


@hookspec
def popsim_fields() -> Iterable[Field] | None:
    """Declare the fields that this plugin gives every agent.

    It is called at loading, after every `popsim_setup`. Two plugins cannot declare the same field.

    Returns:
        The fields.

    Examples:
        >>> class Masks:
        ...     @popsim.hookimpl
        ...     def popsim_fields(self):
        ...         return [popsim.Field("masked", [False, True])]
        >>> popsim.load("epidemic", n=100, plugins=[Masks]).agent(0)
        Agent(0, state='I', masked=False)
    """


@hookspec
def popsim_states() -> Mapping[Hashable, Mapping[str, Any]] | None:
    """Give states the names that a scenario uses, as in `initial` and in the event `set`.

    It is called at loading, once the fields are known. If agents have just one field and no plugin has this
    hook, the values of that field are the names.

    Returns:
        For each name, the field values that it fixes. At the start, the other fields have their defaults.
    """


@hookspec
def popsim_allows(state: State) -> bool | None:
    """Rule out combinations of field values.

    `scramble` and `rest: random` never draw a state that is ruled out, and an interaction that leaves an
    agent in one is a `PluginError`. popsim keeps the answers, so they must depend only on the state and on
    attributes that do not change during the run.

    Args:
        state: The state in question.

    Returns:
        False if no agent may have this state, and otherwise True or None. A state is possible only if no
            plugin rules it out.
    """


@hookspec
def popsim_is_source(state: State) -> bool | None:
    """Say which states are sources, that is, which stand for an input.

    `scramble` and leaks neither change a source nor make one, and `rest: random` draws none. The hook does
    not keep transitions from changing a source. popsim keeps the answers, as for `popsim_allows`.

    Args:
        state: The state in question.

    Returns:
        True for a source, and otherwise False or None. A state is a source if any plugin says so.
    """


@hookspec
def popsim_ready(setup: Setup) -> None:
    """Settle options that depend on the states, or check the starting counts.

    It is like `popsim_setup`, but is called later in loading.

    Args:
        setup: The scenario, in which `state`, `fields_of`, `is_source` and `initial` now work.

    Raises:
        OptionError: To refuse an option.
        ValueError: To refuse the scenario for another reason.
    """


@hookspec
def popsim_divide(state: State) -> Sequence[Mapping[str, Any]] | None:
    """Divide the agents that start in one state into equal parts.

    It is called after `popsim_ready`, for each state in which `initial` has placed agents. Agents that are
    placed by `rest: random` or by an event are not divided.

    Args:
        state: The state in which they start.

    Returns:
        For each part, a mapping of the fields that are to change to their values. The first parts get the
            remainder. None leaves the agents as they are.
    """


@hookspec
def popsim_transition(before: Pair, after: list[State], chance: Chance) -> None:
    """Say what one interaction does, by changing `after`.

    popsim does not call the hook at each interaction. It calls it for each combination of the fields that the
    hook reads, and keeps the results in a table. So the hook must depend only on its arguments and on the
    plugins' attributes, unless its class says `pure = False`.

    Independent jobs are cheaper as several methods, each marked `@hookimpl(specname="popsim_transition")`.
    They run in the order in which they are written.

    Args:
        before: The states of the initiator and the responder as they met. They are read-only.
        after: Their states as the protocol and earlier plugins have left them. Set a field, as in
            `after[0].level = 1`, or assign a whole state, as in `after[0] = before[0]`.
        chance: A coin. `chance(p)` is true with probability p.

    Examples:
        >>> class Immunity:
        ...     @popsim.hookimpl
        ...     def popsim_transition(self, before, after, chance):
        ...         if chance(0.9):
        ...             after[0], after[1] = before
        >>> model = popsim.load("epidemic", seed=1, n=100, engine="agents", plugins=[Immunity])
        >>> model.explain(model.meet(0, 1)).actions[-1]
        Immunity: chance(0.9) was true; agent 1 state I -> S
    """


@hookspec
def popsim_tabulate(initiators: Sequence[Any], responders: Sequence[Any]) -> Sequence[Any] | None:
    """Work out what `popsim_transition` does, for many pairs in one call.

    This is optional, and only makes tabulating quicker. Only the protocol can have it, and its transition
    must read and write just its first field. The two hooks must agree, which popsim checks on a sample of
    pairs.

    Args:
        initiators: The initiators' values of that field. They are bare values, and not `State` objects.
        responders: The responders' values, as a list of the same length.

    Returns:
        A result for each pair. It is the two new values, or None to write nothing, or a function that takes
            `chance` and returns either of these.
    """


@hookspec
def popsim_rate() -> float | None:
    """Make time continuous, with the interactions at the times of a Poisson process.

    It is called once, at loading. The first plugin that returns a number decides.

    Returns:
        The mean number of interactions in one unit of time, in the whole population. With None or 0, each
            interaction takes exactly 1/n units of time.
    """


@hookspec
def popsim_reactions() -> Iterable[tuple[Sequence[Hashable], Sequence[Hashable], float]] | None:
    """Describe the protocol as a reaction network, which the engine `leaps` can run.

    Only the protocol can have this hook. Without a `popsim_rate`, the network is open, and has no pairs or
    single agents. With one, `popsim_transition` must play the same reactions, since popsim may use either.

    Returns:
        All reactions, each as up to two reactants, its products, and a constant k. States go by their names.
            With a and b agents in its reactants, a reaction fires at the rate k, k a or k a b, or at k a (a -
            1) if the two are alike.
    """


@hookspec
def popsim_schedule(
    n: int, rng: np.random.Generator, model: Model
) -> Edges | Contacts | Blocks | tuple[Any, Any] | None:
    """Say who meets whom. The scenario names the plugin under the key `scheduler`.

    The hook has two forms. If it does not take `model`, it is called ahead of the run, and the pairs that it
    describes run at compiled speed. If it takes `model` and nothing else, it is called before each
    interaction, at Python's speed.

    Args:
        n: The number of agents at the start.
        rng: A generator that is made from the run's seed. If the hook takes it, each trial of a sweep calls
            the hook anew.
        model: The model, whose agents the hook may look at but not change. Draw random numbers from
            `model.random` or `model.rng`, since these go back in time with the run.

    Returns:
        Without `model`, an `Edges`, a `Contacts` or a `Blocks`. With it, the initiator and the responder, as
            agents or by their numbers. None leaves the choice to another plugin, and in the end to uniform
            chance.

    Examples:
        >>> class Star:
        ...     @popsim.hookimpl
        ...     def popsim_schedule(self, n):
        ...         return popsim.Edges([(0, leaf) for leaf in range(1, n)])
        >>> model = popsim.load("epidemic", seed=1, n=10, scheduler=Star)
        >>> 0 in model.interact().agents
        True
    """


@hookspec
def popsim_columns() -> Mapping[str, Callable[[State], bool]] | None:
    """Add columns to the records that count the agents whose state passes a test.

    It is called once, at loading. popsim keeps the answers of the tests, so a condition on these columns runs
    at compiled speed. A later plugin may redefine a column. A column named `output_X` counts the agents that
    give the output X, and `output_undecided` those that have not decided.

    Returns:
        The test of a `State` for each column's name. The names `time` and `interactions` are taken.

    Examples:
        >>> class Healthy:
        ...     @popsim.hookimpl
        ...     def popsim_columns(self):
        ...         return {"healthy": lambda state: state.state == "S"}
        >>> popsim.load("epidemic", n=100, plugins=[Healthy]).history["healthy"].tolist()
        [99]
    """


@hookspec
def popsim_measure(model: Model) -> Mapping[str, Any] | None:
    """Add columns to the records that are not counts of agents, such as a mean.

    It is called for each record, and between records when something needs the present values. A condition on
    one of its columns has it called after every interaction, which is slow. It must not change anything that
    a transition reads.

    Args:
        model: The `popsim.Model`, at the moment to be measured.

    Returns:
        A number or a text for each column's name, with the same names every time.

    Examples:
        >>> class Share:
        ...     @popsim.hookimpl
        ...     def popsim_measure(self, model):
        ...         return {"share": model.counts()["I"] / model.n}
        >>> popsim.load("epidemic", n=100, plugins=[Share]).history["share"].tolist()
        [0.01]
    """


@hookspec
def popsim_observe(event: Interaction) -> None:
    """See every interaction in order, including those that change nothing.

    This needs explicit agents, and slows the run to Python's speed. The hook is called after a whole block of
    interactions has run, so the model may already be further on. If the class says `pure = False`, the hook
    is called in step with the model, and may change attributes and agents.

    Args:
        event: The interaction. Despite the name, it is not one of the scenario's events.

    Examples:
        >>> class Infections:
        ...     def __init__(self):
        ...         self.count = 0
        ...
        ...     @popsim.hookimpl
        ...     def popsim_observe(self, event):
        ...         self.count += event.before != event.after
        >>> model = popsim.load("epidemic", seed=1, n=100, plugins=[Infections])
        >>> model.run()
        >>> model.setup.plugin("Infections").count
        99
    """


@hookspec
def popsim_restart(model: Model) -> None:
    """React to agents having been placed by something other than an interaction.

    It is called at the start of the run, and after an event. After edits by hand it is called once, when the
    run goes on. Use it to reset what the plugin has worked out about the population.

    Args:
        model: The `popsim.Model`. The hook may change its agents and the attributes of plugins.
    """


@hookspec
def popsim_steer(model: Model) -> None:
    """Change the run while it goes on.

    It is called once after each record, from the one at time 0 on. popsim tabulates the transitions again for
    each new combination of the attributes that they read.

    Args:
        model: The `popsim.Model`. The hook may change its agents and the attributes of any plugin.
    """


@hookspec
def popsim_origin(before: Pair, after: Pair, me: int, field: str) -> str | None:
    """Tell `Model.why` where a value came from.

    While `why` follows a value back, it calls the hook for each interaction in which this plugin was the last
    to write the field.

    Args:
        before: The states of the initiator and the responder as they met.
        after: Their states as this plugin left them.
        me: 0 if the question is about the initiator, and 1 if it is about the responder.
        field: The name of the field.

    Returns:
        "self" if the value came from the agent's own earlier state, and "partner" if it came from the other
            agent. Any other words, such as "a leak", say that it began here, and become the chain's `origin`.
            With None, popsim guesses, as it does without the hook.
    """


@hookspec
def popsim_answer(counts: Mapping[State, int]) -> str | None:
    """Say which output is the right one, so that the summary can give a verdict.

    It is called for each phase of the run, which lasts from the start or an event up to the next event. The
    first plugin that returns a name decides. If the scenario has the key `answer`, the hook is not called.

    Args:
        counts: The number of agents in each state at the end of the phase. So the hook should go by something
            that the protocol preserves, such as the sources.

    Returns:
        "X" if the agents in the column `output_X` are right, or None if no output is required.
    """


@hookspec
def popsim_report(model: Model) -> Iterable[Finding] | None:
    """Add findings and checks to the summary of the run so far.

    It is called each time that a summary is made, as by `Model.summary` or at the end of a command.

    Args:
        model: The `popsim.Model`.

    Returns:
        The findings. The hook may also yield them.

    Examples:
        >>> class NoRecovery:
        ...     @popsim.hookimpl
        ...     def popsim_report(self, model):
        ...         has_grown = model.history["I"].is_monotonic_increasing
        ...         yield popsim.Finding("growth", "The count of I never falls.", passed=has_grown)
        >>> model = popsim.load("epidemic", seed=1, n=100, plugins=[NoRecovery])
        >>> model.run()
        >>> [(check["name"], check["passed"]) for check in model.summary()["checks"]]
        [('growth', True)]
    """


@hookspec
def popsim_panels(model: Model) -> Iterable[Callable[[Axes], None]] | None:
    """Add panels to the run's default figure.

    It is called each time that the figure is drawn, as by `Model.figure` or for figure.png. popsim draws a
    plugin's columns itself only if the plugin gives no panels.

    Args:
        model: The `popsim.Model`.

    Returns:
        A function for each panel, which is given a Matplotlib `Axes` and draws on it.
    """
