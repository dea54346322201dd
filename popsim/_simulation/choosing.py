"""Which engine runs a scenario. The choice depends on the scenario alone, not on its seed or on timings."""

from typing import TYPE_CHECKING

import numpy as np

from popsim import _limits
from popsim._engines import costs
from popsim._engines.bits import START, new_stream
from popsim._engines.counts import CountsEngine
from popsim._engines.kinds import ENGINES
from popsim._tables.rules import LISTED_STATES

if TYPE_CHECKING:
    from popsim._simulation.blueprint import Blueprint

_CLEARLY_FASTER = 1.5
AFFORDABLE_AGENTS = 10**8
_PILOT_STATES = 32
_PILOT_AGENTS = 2000
_PILOT_BUDGET = 5e6


def choose_engine(blueprint: "Blueprint") -> tuple[str, str]:
    """The engine, with its tables made, and why it is that one."""
    asked, n = blueprint.scenario.engine, blueprint.scenario.n
    engine, reason = _automatic(blueprint) if asked == "auto" else (asked, "as asked")
    if engine == "counts":
        if obstacle := _against_counts(blueprint):
            raise blueprint.document.error(("engine",), f"the counts engine cannot run this: {obstacle}")
        ENGINES[engine].prepare(blueprint.first_rules, blueprint.starting_codes)
        return engine, reason
    if blueprint.live:
        engine, reason = "plain", f"plugin {blueprint.live[0].name} says pure = False"
    with blueprint.document.at("n"):
        if n > _limits.EXPLICIT_AGENTS:
            raise ValueError(f"the limit for explicit agents is {_limits.EXPLICIT_AGENTS:,} ({reason})")
        if shortage := _limits.memory_shortage(n * blueprint.space.dtype.itemsize, f"{n:,} agents"):
            raise ValueError(f"{shortage} ({reason})")
    ENGINES[engine].prepare(blueprint.first_rules, blueprint.starting_codes)
    return engine, reason


def _against_counts(blueprint: "Blueprint") -> str | None:
    needs = [
        *blueprint.needs_agents,
        *(f"the observer {hook.entry.name}" for hook in blueprint.hooks["observe"]),
    ]
    needs += [f"plugin {entry.name}, with pure = False," for entry in blueprint.live]
    if needs:
        return f"{needs[0]} needs explicit agents"
    if blueprint.first_rules.complete is None:
        return f"there are too many states for counts, which take up to {LISTED_STATES:,}"
    return None


def _automatic(blueprint: "Blueprint") -> tuple[str, str]:
    n = blueprint.scenario.n
    if obstacle := _against_counts(blueprint):
        return "agents", obstacle
    if blueprint.prefers_agents and n <= AFFORDABLE_AGENTS:
        return "agents", f"{blueprint.prefers_agents} needs explicit agents"
    if n > 10 * AFFORDABLE_AGENTS:
        return "counts", "there are too many agents to keep singly"
    each = costs.interaction_cost(n * blueprint.space.dtype.itemsize, blueprint.first_rules.fused is not None)
    each *= 2 if isinstance(blueprint.scenario.run.until, str) else 1
    if _batches_beat(blueprint, each / _CLEARLY_FASTER):
        return "counts", "its batches are faster at this size"
    if _skipping_beats(blueprint, each / _CLEARLY_FASTER / 2):
        return "counts", "it skips the many interactions that change nothing"
    return "agents", "counts would be no faster"


def _batches_beat(blueprint: "Blueprint", cost: float) -> bool:
    """Even with most states occupied."""
    n, states = blueprint.scenario.n, blueprint.catalog.size or 0

    def beats(groups: list[int]) -> bool:
        matching = sum(map(costs.group_cost, groups)) * (0.6 if states > 8 else 1)
        length = costs.best_batch(n, matching, states)
        return costs.batch_cost(n, matching, states, length) < cost * length

    if not beats([1] * states):  # the best case, which needs no tables
        return False
    outcomes = blueprint.first_rules.outcomes
    return outcomes is not None and beats(np.bincount(outcomes.table.group).tolist())


def _skipping_beats(blueprint: "Blueprint", cost: float) -> bool:
    """In a pilot run of a few milliseconds."""
    scenario = blueprint.scenario
    end = int(min(scenario.run.horizon * (blueprint.rate or scenario.n), _limits.INTERACTIONS / 2))
    if (
        (blueprint.catalog.size or 0) > _PILOT_STATES
        or scenario.n < _PILOT_AGENTS
        or end * cost < _PILOT_BUDGET
    ):
        return False
    pilot = CountsEngine(blueprint.first_rules, 0)
    pilot.place(blueprint.groups, new_stream(0, START))
    first_event = int(blueprint.events[0].time * (blueprint.rate or scenario.n)) if blueprint.events else end
    pilot.advance(min(end, first_event), isinstance(scenario.run.until, str), budget=_PILOT_BUDGET)
    return cost * pilot.position > max(pilot.cost, _PILOT_BUDGET / 2)
