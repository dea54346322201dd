"""`Model.explain`: what each plugin did in one interaction."""

import html
from dataclasses import dataclass
from typing import Any, NamedTuple

from popsim._engines.interaction import Interaction
from popsim._simulation.hook_calls import accept_edits
from popsim._simulation.seeking import excursion
from popsim._simulation.simulation import Simulation
from popsim._tables.rule_set import Step


@dataclass(frozen=True)
class Action:
    """What one plugin's transition did in an interaction.

    Attributes:
        plugin: The name of the plugin.
        changes: A tuple (agent, field, old value, new value) for each field that it changed. The agent is
            given by the name of its node, or else by its number.
        flips: A tuple (p, answer) for each of its calls of `chance(p)`, in order.
    """

    plugin: str
    changes: tuple[tuple[int | str, str, Any, Any], ...]
    flips: tuple[tuple[float, bool], ...]

    def __repr__(self) -> str:
        flips = [f"chance({p:.6g}) was {str(answer).lower()}" for p, answer in self.flips]
        changes = [f"agent {agent} {field} {old} -> {new}" for agent, field, old, new in self.changes]
        return f"{self.plugin}: {'; '.join(flips + (changes or ['no change']))}"


@dataclass(frozen=True)
class Explanation:
    """An interaction, plugin by plugin. `Model.explain` gives this.

    Attributes:
        interaction: The interaction as a whole.
        actions: An `Action` for each transition that changed a field or flipped a coin, in the order in which
            they ran.

    Examples:
        >>> model = popsim.load("epidemic", n=10)
        >>> (action,) = model.explain(model.meet(0, 7)).actions
        >>> action.plugin, action.changes, action.flips
        ('rules', ((7, 'state', 'S', 'I'),), ())
    """

    interaction: Interaction
    actions: tuple[Action, ...]

    def __repr__(self) -> str:
        return "\n  ".join([repr(self.interaction), *map(repr, self.actions)])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


class ReplayedInteraction(NamedTuple):
    """A past interaction, done again by calling the hooks one after another."""

    agents: tuple[int, int]  # The numbers of the initiator and the responder.
    before: int  # The codes of their states as they met, with the initiator's in the low 32 bits.
    steps: list[Step]  # What each transition hook did, in order.


def replay_interaction(simulation: Simulation, index: int) -> ReplayedInteraction:
    """Go back to just before the interaction with this number, call its hooks, and return to the present."""
    run = simulation.run
    target = run.clock.just_before(index)
    with excursion(simulation):
        simulation.go_back(run.snapshots.latest(target))
        simulation.advance(target)
        accept_edits(run)
        engine = run.agents
        initiator, responder = run.journal.pair_in(index) or engine.next_pair()
        before = engine.code_of(initiator) | (engine.code_of(responder) << 32)
        _, steps = engine.rules.call(before, run.flips_in(index))
        return ReplayedInteraction((initiator, responder), before, steps)


def explain(simulation: Simulation, index: int) -> Explanation:
    """Work out what each plugin did in the past interaction with this number."""
    run = simulation.run
    space = simulation.blueprint.space
    done = run.moment.interactions
    if not 0 <= index < done:
        raise IndexError(f"interaction {index} has not happened; there have been {done:,}, numbered from 0")
    agents, before, steps = replay_interaction(simulation, index)

    actions = []
    codes = before  # The codes of both states, as the hooks so far have left them.
    for stage, effect, flips in steps:
        old_states = space.pair(codes)
        codes = effect.applied(codes)
        changes = tuple(
            (run.nodes.name_of(agent), field, getattr(old, field), getattr(new, field))
            for agent, old, new in zip(agents, old_states, space.pair(codes), strict=True)
            for field in space.names
            if getattr(old, field) != getattr(new, field)
        )
        if changes or flips:
            actions.append(Action(stage.name, changes, tuple(flips)))

    time = run.clock.after(index + 1).time
    interaction = Interaction(index, time, agents, space.pair(before), space.pair(codes), run.nodes)
    return Explanation(interaction, tuple(actions))
