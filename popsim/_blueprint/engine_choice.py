"""Which engine a run begins with. The choice depends on the scenario alone, not on its seed or on timings."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from popsim import _limits
from popsim._arrays import Codes
from popsim._config.document import Document
from popsim._config.schema import AUTOMATIC, Scenario
from popsim._config.stop import AtSilence, AtTime
from popsim._engines import costs
from popsim._engines.agents.agents_engine import AgentsEngine
from popsim._engines.interface import EngineKind
from popsim._engines.kinds import ENGINES
from popsim._engines.leaps.leaps_engine import cost_on_leaps
from popsim._engines.population import Counts, Group
from popsim._errors import fold
from popsim._jit.random_bits import START, new_stream
from popsim._schedulers.scheduler import UniformScheduler
from popsim._states.space import Space
from popsim._tables.outcomes import Listing
from popsim._tables.rule_set import FINE_CHANCE, RuleSet

CLEARLY_FASTER = 1.5
SHORT_RUN = 1e9 / 3  # nanoseconds on explicit agents, up to which `auto` keeps them however fast counts are
AFFORDABLE_AGENTS = 10**8
_PILOT_LOOKS = (1 << 15, 1 << 17)  # interactions
_CHEAP_AGENTS = 10**7  # with more, it costs too much just to begin with them and see


class EngineChoice(NamedTuple):
    name: str
    reason: str
    adapts: bool = False  # whether the run may be handed to another engine on its way

    @property
    def kind(self) -> EngineKind:
        return ENGINES[self.name]


@dataclass(frozen=True)
class Workload:
    """What an engine is asked to do."""

    scenario: Scenario
    groups: tuple[Group, ...]  # the population at the start
    rate: float | None  # interactions per unit of time, if pairs meet in continuous time
    unpaired: str | None  # why pairs of agents cannot play the protocol's reactions, if they cannot
    needs_agents: tuple[str, ...]  # each completes "... needs explicit agents"
    live_plugin: str | None  # one whose transition must be called at each interaction

    @property
    def is_continuous(self) -> bool:
        return bool(self.rate or self.unpaired)

    def starting_codes(self, space: Space) -> Codes:
        codes = [code for code, count in self.groups if code is not None and count]
        return np.array(codes or [space.default], np.uint32)

    def interactions_by(self, time: float) -> int:
        return int(min(time * (self.rate or self.scenario.n), _limits.INTERACTIONS / 2))

    def cost_on_agents(self, rules: RuleSet) -> float:
        """Of an interaction, in the nanoseconds of `costs.py`."""
        size = self.scenario.n * rules.catalog.space.dtype.itemsize
        cost = costs.interaction_cost(size, rules.catalog.size or 0, rules.fused is not None)
        match self.scenario.run.until:
            case AtTime():
                return cost
            case AtSilence():
                return cost + costs.SILENCE
        return cost + costs.CONDITION


def as_a_trial(document: Document) -> Document:
    """No one looks at a trial's single agents, so its `auto` goes by speed alone."""
    is_auto = fold(document.get("engine") or "auto") == "auto"
    return document.with_value("engine", "fastest") if is_auto else document


def needs_counts(scenario: Scenario) -> bool:
    """Whether the run must do without single agents, so that listing all states is worth a wait."""
    if scenario.engine in AUTOMATIC:
        return scenario.n > AFFORDABLE_AGENTS
    return not ENGINES[scenario.engine].has_agents


def no_engine(document: Document, work: Workload, rules: RuleSet) -> EngineChoice:
    """For a scenario that is analyzed, and not run."""
    if work.unpaired and rules.chemistry.obstacle:
        raise document.error(("protocol",), f"{work.unpaired}, and {rules.chemistry.obstacle}")
    return EngineChoice("plain", "it is not run", adapts=True)


def choose_engine(
    document: Document, work: Workload, rules: RuleSet, prefers_agents: str | None
) -> EngineChoice:
    """It also makes the engine's tables."""
    asked = work.scenario.engine
    choice = (
        _automatic(work, rules, prefers_agents) if asked in AUTOMATIC else EngineChoice(asked, "as asked")
    )
    if obstacle := _obstacle(choice.kind, work, rules):
        why = (
            f"{work.unpaired}, so it needs the leaps engine. But that"
            if asked != choice.name == "leaps"
            else None
        )
        raise document.error(("engine",), f"{why or f'the {choice.name} engine'} cannot run this: {obstacle}")
    if work.live_plugin:
        choice = EngineChoice("plain", f"plugin {work.live_plugin} says pure = False")
    if choice.kind.has_agents:
        with document.at("n"):
            _check_room(work.scenario.n, rules.catalog.space, choice.reason)
    choice.kind.prepare(rules, work.starting_codes(rules.catalog.space))
    return choice


def _obstacle(kind: EngineKind, work: Workload, rules: RuleSet) -> str | None:
    if work.unpaired and kind is not ENGINES["leaps"]:
        return f"{work.unpaired}, and only `engine: leaps` can do that"
    if work.needs_agents and not kind.has_agents:
        return f"{work.needs_agents[0]} needs explicit agents"
    return kind.obstacle(rules)


def _check_room(n: int, space: Space, reason: str) -> None:
    if n > _limits.EXPLICIT_AGENTS:
        raise ValueError(f"the limit for explicit agents is {_limits.EXPLICIT_AGENTS:,} ({reason})")
    if shortage := _limits.memory_shortage(n * space.dtype.itemsize, f"{n:,} agents"):
        raise ValueError(f"{shortage} ({reason})")


def _automatic(work: Workload, rules: RuleSet, prefers_agents: str | None) -> EngineChoice:
    n = work.scenario.n
    if work.unpaired:
        return EngineChoice("leaps", work.unpaired)
    if obstacle := _obstacle(ENGINES["counts"], work, rules):
        if n > AFFORDABLE_AGENTS and not _obstacle(ENGINES["leaps"], work, rules):
            return EngineChoice("leaps", "there are too many agents to keep them singly")
        # The states that are left late in a run may well be few enough.
        adapts = not (work.needs_agents or prefers_agents) and n <= AFFORDABLE_AGENTS
        return EngineChoice("agents", obstacle, adapts)
    if n > AFFORDABLE_AGENTS:
        return _without_agents(work, rules, "there are too many agents to keep them singly")
    if prefers_agents:
        return EngineChoice("agents", f"{prefers_agents} needs explicit agents")
    cost = work.cost_on_agents(rules)
    if work.scenario.engine == "fastest" or _least_interactions(work) * cost > SHORT_RUN:
        if n > _CHEAP_AGENTS:
            return _without_agents(work, rules, "so many agents are slow to keep singly")
        if _batches_beat(n, rules, cost / CLEARLY_FASTER):
            return _without_agents(work, rules, "its batches are faster at this size")
    if work.scenario.engine == "fastest" and _is_soon_idle(work, rules, cost / CLEARLY_FASTER):
        return _without_agents(work, rules, "few interactions changed anything in a pilot run")
    return EngineChoice("agents", "explicit agents are kept unless counts prove to be faster", adapts=True)


def _without_agents(work: Workload, rules: RuleSet, reason: str) -> EngineChoice:
    """The engine that is the faster at the start. The other one may take over."""
    groups = [group for group in work.groups if group.agents]
    if rules.network is None or rules.listing is None or any(group.code is None for group in groups):
        return EngineChoice("counts", reason, adapts=work.scenario.n <= AFFORDABLE_AGENTS)
    codes, places = np.unique([group.code for group in groups], return_inverse=True)
    counts = Counts(
        codes.astype(np.uint32), np.bincount(places, [each.agents for each in groups]).astype(np.int64)
    )
    return EngineChoice(fastest_without_agents(rules, rules.listing, counts)[0], reason, adapts=True)


def fastest_without_agents(rules: RuleSet, listing: Listing, counts: Counts) -> tuple[str, float]:
    """Its name, and its cost for an interaction while the counts are about as they are."""
    on_counts, on_leaps = costs.cost_on_counts(listing, counts), cost_on_leaps(rules, counts)
    is_too_stiff = rules.least_chance < FINE_CHANCE and rules.network is not None  # for a table of pairs
    return (
        ("leaps", on_leaps)
        if is_too_stiff or CLEARLY_FASTER * on_leaps <= on_counts
        else ("counts", on_counts)
    )


def _least_interactions(work: Workload) -> int:
    """Silence seldom comes before every agent has had a turn. A condition may hold at any time."""
    run, n = work.scenario.run, work.scenario.n
    if run.is_timed:
        return work.interactions_by(run.horizon)
    return min(
        int(n * math.log(n) / 2) if run.until.involves_everyone else n,
        work.interactions_by(run.horizon),
    )


def _batches_beat(n: int, rules: RuleSet, cost: float) -> bool:
    """Even with most states occupied, so that there is no need to wait and see."""
    states = rules.catalog.size or 0

    def beats(matching: float) -> bool:
        return costs.batched_cost(n, matching * (0.6 if states > 8 else 1), states) < cost

    if not beats(states * costs.group_cost(1)):  # the best case, which needs no tables
        return False
    return rules.listing is not None and beats(costs.matching_cost(rules.listing.outcomes, np.arange(states)))


def _is_soon_idle(work: Workload, rules: RuleSet, cost: float) -> bool:
    """Whether a run with seed 0 would be handed over at once. Each of many trials is then spared that."""
    n, end = work.scenario.n, work.interactions_by(work.scenario.run.horizon)
    if rules.complete is None or n > _PILOT_LOOKS[0] or end < _PILOT_LOOKS[-1]:
        return False
    pilot = AgentsEngine(rules, 0, UniformScheduler(0), plain=False)
    pilot.place(work.groups, new_stream(0, START))
    for look in _PILOT_LOOKS:
        while pilot.position < look:
            pilot.advance(look)
        if not 0 < costs.least_cost_on_counts(rules.complete, pilot.counts()) < cost:  # 0 is silence
            return False
    assert rules.listing is not None
    return costs.cost_on_counts(rules.listing, pilot.counts()) < cost
