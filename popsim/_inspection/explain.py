"""One interaction, hook by hook."""

import html
from dataclasses import dataclass
from typing import Any

from popsim._engines.interaction import Interaction
from popsim._simulation.hook_calls import accept_edits
from popsim._simulation.seeking import excursion
from popsim._simulation.simulation import Simulation
from popsim._tables.rule_set import Step


@dataclass(frozen=True)
class Action:
    """What one plugin did: `changes` are (agent, field, old, new), and `flips` are (p, answer)."""

    plugin: str
    changes: tuple[tuple[int | str, str, Any, Any], ...]
    flips: tuple[tuple[float, bool], ...]

    def __repr__(self) -> str:
        flips = [f"chance({p:.6g}) was {str(answer).lower()}" for p, answer in self.flips]
        changes = [f"agent {agent} {field} {old} -> {new}" for agent, field, old, new in self.changes]
        return f"{self.plugin}: {'; '.join(flips + (changes or ['no change']))}"


@dataclass(frozen=True)
class Explanation:
    """An interaction, and an `Action` for each plugin that changed a field or flipped a coin in it."""

    interaction: Interaction
    actions: tuple[Action, ...]

    def __repr__(self) -> str:
        return "\n  ".join([repr(self.interaction), *map(repr, self.actions)])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def steps_of(simulation: Simulation, index: int) -> tuple[tuple[int, int], int, list[Step]]:
    """The agents of a past interaction, their states before it, and the hooks' steps."""
    run = simulation.run
    target = run.clock.just_before(index)
    with excursion(simulation):
        simulation.go_back(run.snapshots.latest(target))
        simulation.advance(target)
        accept_edits(run)
        engine = run.agents
        first, second = run.journal.pair_in(index) or engine.next_pair()
        before = engine.code_of(first) | engine.code_of(second) << 32
        return (first, second), before, engine.rules.call(before, run.flips_in(index))[1]


def explain(simulation: Simulation, index: int) -> Explanation:
    space, done = simulation.blueprint.space, simulation.run.moment.interactions
    if not 0 <= index < done:
        raise IndexError(f"interaction {index} has not happened; there have been {done:,}, numbered from 0")
    agents, before, steps = steps_of(simulation, index)
    word, actions, nodes = before, [], simulation.run.nodes
    for stage, effect, flips in steps:
        old, word = word, effect.applied(word)
        changes = tuple(
            (nodes.name_of(agent), field, getattr(was, field), getattr(now, field))
            for agent, was, now in zip(agents, space.pair(old), space.pair(word), strict=True)
            for field in space.names
            if getattr(was, field) != getattr(now, field)
        )
        if changes or flips:
            actions.append(Action(stage.name, changes, tuple(flips)))
    time = simulation.run.clock.after(index + 1).time
    return Explanation(
        Interaction(index, time, agents, space.pair(before), space.pair(word), nodes), tuple(actions)
    )
