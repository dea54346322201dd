"""Which engine runs a scenario. The choice depends on the scenario alone, not on its seed or on timings."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from popsim import _limits
from popsim._arrays import Codes
from popsim._config.document import Document
from popsim._config.schema import Scenario
from popsim._engines import costs
from popsim._engines.bits import START, new_stream
from popsim._engines.counts import CountsEngine
from popsim._engines.interface import EngineKind
from popsim._engines.kinds import ENGINES
from popsim._engines.population import Group
from popsim._states.space import Space
from popsim._tables.rules import Rules

_CLEARLY_FASTER = 1.5
AFFORDABLE_AGENTS = 10**8
_PILOT_STATES = 32
_PILOT_AGENTS = 2000
_PILOT_BUDGET = 5e6


class EngineChoice(NamedTuple):
    name: str
    reason: str

    @property
    def kind(self) -> EngineKind:
        return ENGINES[self.name]


@dataclass(frozen=True)
class Workload:
    """What an engine is asked to do."""

    scenario: Scenario
    groups: tuple[Group, ...]  # the population at the start
    rate: float | None  # interactions per unit of time, if time is continuous
    first_event: float | None  # its time
    needs_agents: tuple[str, ...]  # each completes "... needs explicit agents"
    live_plugin: str | None  # one whose transition must be called at each interaction

    def starting_codes(self, space: Space) -> Codes:
        codes = [code for code, count in self.groups if code is not None and count]
        return np.array(codes or [space.default], np.uint32)

    def interactions_by(self, time: float) -> int:
        return int(min(time * (self.rate or self.scenario.n), _limits.INTERACTIONS / 2))


def needs_counts(scenario: Scenario) -> bool:
    """Whether the run must do without single agents, so that listing all states is worth a wait."""
    if scenario.engine == "auto":
        return scenario.n > AFFORDABLE_AGENTS
    return not ENGINES[scenario.engine].has_agents


def choose_engine(
    document: Document, work: Workload, rules: Rules, prefers_agents: str | None
) -> EngineChoice:
    """It also makes the engine's tables."""
    asked = work.scenario.engine
    choice = _automatic(work, rules, prefers_agents) if asked == "auto" else EngineChoice(asked, "as asked")
    if obstacle := _obstacle(choice.kind, work, rules):
        raise document.error(("engine",), f"the {choice.name} engine cannot run this: {obstacle}")
    if work.live_plugin:
        choice = EngineChoice("plain", f"plugin {work.live_plugin} says pure = False")
    if choice.kind.has_agents:
        with document.at("n"):
            _check_room(work.scenario.n, rules.catalog.space, choice.reason)
    choice.kind.prepare(rules, work.starting_codes(rules.catalog.space))
    return choice


def _obstacle(kind: EngineKind, work: Workload, rules: Rules) -> str | None:
    if work.needs_agents and not kind.has_agents:
        return f"{work.needs_agents[0]} needs explicit agents"
    return kind.obstacle(rules)


def _check_room(n: int, space: Space, reason: str) -> None:
    if n > _limits.EXPLICIT_AGENTS:
        raise ValueError(f"the limit for explicit agents is {_limits.EXPLICIT_AGENTS:,} ({reason})")
    if shortage := _limits.memory_shortage(n * space.dtype.itemsize, f"{n:,} agents"):
        raise ValueError(f"{shortage} ({reason})")


def _automatic(work: Workload, rules: Rules, prefers_agents: str | None) -> EngineChoice:
    n = work.scenario.n
    if obstacle := _obstacle(ENGINES["counts"], work, rules):
        return EngineChoice("agents", obstacle)
    if prefers_agents and n <= AFFORDABLE_AGENTS:
        return EngineChoice("agents", f"{prefers_agents} needs explicit agents")
    if n > 10 * AFFORDABLE_AGENTS:
        return EngineChoice("counts", "over a billion are too many agents for `auto` to keep singly")
    each = costs.interaction_cost(n * rules.catalog.space.dtype.itemsize, rules.fused is not None)
    each *= 1 if work.scenario.run.is_timed else 2
    if _batches_beat(n, rules, each / _CLEARLY_FASTER):
        return EngineChoice("counts", "its batches were expected to be faster at this size")
    if _skipping_beats(work, rules, each / _CLEARLY_FASTER / 2):
        return EngineChoice(
            "counts", "it skips the interactions that change nothing, which were most in a pilot run"
        )
    return EngineChoice("agents", "counts was expected to be no faster")


def _batches_beat(n: int, rules: Rules, cost: float) -> bool:
    """Even with most states occupied."""
    states = rules.catalog.size or 0

    def beats(groups: list[int]) -> bool:
        matching = sum(map(costs.group_cost, groups)) * (0.6 if states > 8 else 1)
        length = costs.best_batch(n, matching, states)
        return costs.batch_cost(n, matching, states, length) < cost * length

    if not beats([1] * states):  # the best case, which needs no tables
        return False
    return rules.outcomes is not None and beats(np.bincount(rules.outcomes.table.group).tolist())


def _skipping_beats(work: Workload, rules: Rules, cost: float) -> bool:
    """In a pilot run of a few milliseconds."""
    run = work.scenario.run
    end = work.interactions_by(run.horizon)
    if (
        (rules.catalog.size or 0) > _PILOT_STATES
        or work.scenario.n < _PILOT_AGENTS
        or end * cost < _PILOT_BUDGET
    ):
        return False
    pilot = CountsEngine(rules, 0)
    pilot.place(work.groups, new_stream(0, START))
    pause = end if work.first_event is None else work.interactions_by(work.first_event)
    pilot.advance(pause, not run.is_timed, budget=_PILOT_BUDGET)
    return cost * pilot.position > max(pilot.cost, _PILOT_BUDGET / 2)
