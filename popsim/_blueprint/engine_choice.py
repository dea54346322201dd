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
from popsim._tables.outcomes import ClosedStateSet
from popsim._tables.rule_set import LEAST_ACCURATE_CHANCE, RuleSet

# An engine must be faster by this factor to be preferred to the usual one.
CLEARLY_FASTER = 1.5
# The longest run on explicit agents, in nanoseconds, for which `auto` keeps them however fast counts are.
SHORT_RUN_NS = 1e9 / 3
# The most agents that `auto` keeps singly, if it has a choice.
AFFORDABLE_AGENTS = 10**8
# With more agents than this, it costs too much to begin a long run on explicit agents and hand it over later.
_CHEAP_AGENTS = 10**7
# The numbers of interactions at which a pilot run checks whether counts would be faster.
_PILOT_CHECKS = (1 << 15, 1 << 17)
_PILOT_SEED = 0  # fixed, so that the choice does not depend on the run's seed
# Two rough guesses, since it is not known before a run which states it will occupy. A protocol with at most
# _FEW_STATES is taken to occupy them all, and a larger one to incur this share of the cost of matching all.
_FEW_STATES = 8
_MATCHING_COST_SHARE = 0.6


class EngineChoice(NamedTuple):
    """An engine's name, and the reason for it that the summary gives."""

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
    why_not_pairwise: (
        str | None
    )  # why the protocol's reactions cannot be run as meetings of pairs, if they cannot
    agent_requirements: tuple[str, ...]  # phrases that each complete "... needs explicit agents"
    impure_plugin_name: (
        str | None
    )  # the name of a plugin with `pure = False`, whose transition cannot be tabulated

    @property
    def is_continuous(self) -> bool:
        return bool(self.rate or self.why_not_pairwise)

    def starting_codes(self, space: Space) -> Codes:
        """Some states that occur at the start, to try the hooks on. Random states are left out."""
        codes = [code for code, count in self.groups if code is not None and count]
        return np.array(codes or [space.default], np.uint32)

    def interactions_by(self, time: float) -> int:
        """The expected number of interactions up to this time, if n stays as it is."""
        return int(min(time * (self.rate or self.scenario.n), _limits.INTERACTIONS / 2))

    def cost_on_agents(self, rules: RuleSet) -> float:
        """The cost of one interaction on explicit agents, in the nanoseconds of `_engines/costs.py`."""
        size = self.scenario.n * rules.catalog.space.dtype.itemsize
        cost = costs.interaction_cost(size, rules.catalog.size or 0, rules.fused is not None)
        match self.scenario.run.until:
            case AtTime():
                return cost
            case AtSilence():
                return cost + costs.SILENCE_CHECK
        return cost + costs.CONDITION_CHECK


def as_a_trial(document: Document) -> Document:
    """The scenario for a sweep's trial. No one looks at its single agents, so `auto` becomes `fastest`."""
    is_auto = fold(document.get("engine") or "auto") == "auto"
    return document.with_value("engine", "fastest") if is_auto else document


def needs_counts(scenario: Scenario) -> bool:
    """Whether the run must do without single agents, so that listing all states is worth a wait."""
    if scenario.engine in AUTOMATIC:
        return scenario.n > AFFORDABLE_AGENTS
    return not ENGINES[scenario.engine].has_agents


def check_for_solver(document: Document, workload: Workload, rules: RuleSet) -> EngineChoice:
    """Check a scenario that goes to a solver and is not run, and return a stand-in for its engine.

    It refuses a protocol that can be taken neither as meetings of pairs nor as a network of reactions.
    """
    if workload.why_not_pairwise and rules.chemistry.obstacle:
        raise document.error(("protocol",), f"{workload.why_not_pairwise}, and {rules.chemistry.obstacle}")
    # With `adapts`, the scenario is written out with the `engine` that it asked for, and not with this one.
    return EngineChoice("plain", "it is not run", adapts=True)


def choose_engine(
    document: Document, workload: Workload, rules: RuleSet, agents_preferred_by: str | None
) -> EngineChoice:
    """Choose the engine that a run begins with, check that it can run the scenario, and make its tables.

    `agents_preferred_by` names who would like explicit agents, if `auto` can afford them.
    """
    asked = workload.scenario.engine
    if asked in AUTOMATIC:
        choice = _automatic(workload, rules, agents_preferred_by)
    else:
        choice = EngineChoice(asked, "as asked")
    if obstacle := _obstacle(choice.kind, workload, rules):
        subject = f"the {choice.name} engine"
        if choice.name == "leaps" and asked != "leaps":
            subject = f"{workload.why_not_pairwise}, so it needs the leaps engine. But that"
        raise document.error(("engine",), f"{subject} cannot run this: {obstacle}")
    if workload.impure_plugin_name:
        choice = EngineChoice("plain", f"plugin {workload.impure_plugin_name} says pure = False")
    if choice.kind.has_agents:
        with document.at("n"):
            _check_room(workload.scenario.n, rules.catalog.space, choice.reason)
    choice.kind.prepare(rules, workload.starting_codes(rules.catalog.space))
    return choice


def _obstacle(kind: EngineKind, workload: Workload, rules: RuleSet) -> str | None:
    """Why an engine of this kind cannot run the scenario, or None if it can."""
    if workload.why_not_pairwise and kind is not ENGINES["leaps"]:
        return f"{workload.why_not_pairwise}, and only `engine: leaps` can do that"
    if workload.agent_requirements and not kind.has_agents:
        return f"{workload.agent_requirements[0]} needs explicit agents"
    return kind.obstacle(rules)


def _check_room(n: int, space: Space, reason: str) -> None:
    """Refuse n explicit agents if they do not fit. `reason` says why the run needs them."""
    if n > _limits.EXPLICIT_AGENTS:
        raise ValueError(f"the limit for explicit agents is {_limits.EXPLICIT_AGENTS:,} ({reason})")
    if shortage := _limits.memory_shortage(n * space.dtype.itemsize, f"{n:,} agents"):
        raise ValueError(f"{shortage} ({reason})")


def _automatic(workload: Workload, rules: RuleSet, agents_preferred_by: str | None) -> EngineChoice:
    """The first engine for `engine: auto` or `engine: fastest`."""
    n = workload.scenario.n
    if workload.why_not_pairwise:
        return EngineChoice("leaps", workload.why_not_pairwise)
    if obstacle := _obstacle(ENGINES["counts"], workload, rules):
        if n > AFFORDABLE_AGENTS and not _obstacle(ENGINES["leaps"], workload, rules):
            return EngineChoice("leaps", "there are too many agents to keep them singly")
        # Counts may become possible later, if the obstacle is the number of states and few stay occupied.
        adapts = not (workload.agent_requirements or agents_preferred_by) and n <= AFFORDABLE_AGENTS
        return EngineChoice("agents", obstacle, adapts)
    if n > AFFORDABLE_AGENTS:
        return _without_agents(workload, rules, "there are too many agents to keep them singly")
    if agents_preferred_by:
        return EngineChoice("agents", f"{agents_preferred_by} would like explicit agents")
    agents_ns = workload.cost_on_agents(rules)
    ns_to_beat = agents_ns / CLEARLY_FASTER
    if workload.scenario.engine == "fastest" or _least_interactions(workload) * agents_ns > SHORT_RUN_NS:
        if n > _CHEAP_AGENTS:
            return _without_agents(workload, rules, "so many agents are slow to keep singly")
        if _batches_beat(n, rules, ns_to_beat):
            return _without_agents(workload, rules, "its batches are faster at this size")
    if workload.scenario.engine == "fastest" and _is_soon_idle(workload, rules, ns_to_beat):
        return _without_agents(workload, rules, "few interactions changed anything in a pilot run")
    return EngineChoice("agents", "explicit agents are kept unless counts prove to be faster", adapts=True)


def _without_agents(workload: Workload, rules: RuleSet, reason: str) -> EngineChoice:
    """`counts` or `leaps`, whichever is the faster at the start. The other one may take over."""
    groups = [group for group in workload.groups if group.agents]
    if rules.network is None or rules.closed_set is None or any(group.code is None for group in groups):
        return EngineChoice("counts", reason, adapts=workload.scenario.n <= AFFORDABLE_AGENTS)
    codes, state_of_group = np.unique([group.code for group in groups], return_inverse=True)
    numbers = np.bincount(state_of_group, [group.agents for group in groups])
    counts = Counts(codes.astype(np.uint32), numbers.astype(np.int64))
    name, _ = fastest_without_agents(rules, rules.closed_set, counts)
    return EngineChoice(name, reason, adapts=True)


def fastest_without_agents(rules: RuleSet, listing: ClosedStateSet, counts: Counts) -> tuple[str, float]:
    """The better of `counts` and `leaps` near these counts: its name, and its cost for one interaction."""
    on_counts = costs.cost_on_counts(listing, counts)
    on_leaps = cost_on_leaps(rules, counts)
    # If the rates are very far apart, a table of pairs cannot hold the least chance precisely enough.
    is_too_stiff = rules.least_chance < LEAST_ACCURATE_CHANCE and rules.network is not None
    if is_too_stiff or CLEARLY_FASTER * on_leaps <= on_counts:
        return "leaps", on_leaps
    return "counts", on_counts


def _least_interactions(workload: Workload) -> int:
    """A cautious guess at the length of a run."""
    run = workload.scenario.run
    n = workload.scenario.n
    most = workload.interactions_by(run.horizon)
    if run.ends_at_fixed_time:
        return most
    # Silence or a consensus seldom comes before every agent has had a turn. A condition may hold at any time.
    guess = int(n * math.log(n) / 2) if run.until.involves_everyone else n
    return min(guess, most)


def _batches_beat(n: int, rules: RuleSet, ns_to_beat: float) -> bool:
    """Whether an interaction in a batch costs less than `ns_to_beat`, even with most states occupied."""
    states = rules.catalog.size or 0
    share = _MATCHING_COST_SHARE if states > _FEW_STATES else 1

    def beats(matching_cost: float) -> bool:
        return costs.batched_cost(n, matching_cost * share, states) < ns_to_beat

    if not beats(states * costs.group_cost(1)):  # the best case, which needs no tables
        return False
    return rules.closed_set is not None and beats(
        costs.matching_cost(rules.closed_set.outcomes, np.arange(states))
    )


def _is_soon_idle(workload: Workload, rules: RuleSet, ns_to_beat: float) -> bool:
    """Whether a pilot run soon does so little that an interaction on counts costs less than `ns_to_beat`.

    Each trial of a sweep can then begin on counts, and is spared the handover.
    """
    n = workload.scenario.n
    end = workload.interactions_by(workload.scenario.run.horizon)
    if rules.complete is None or n > _PILOT_CHECKS[0] or end < _PILOT_CHECKS[-1]:
        return False
    pilot = AgentsEngine(rules, seed=_PILOT_SEED, scheduler=UniformScheduler(_PILOT_SEED), plain=False)
    pilot.populate(workload.groups, new_stream(_PILOT_SEED, START))
    for position in _PILOT_CHECKS:
        while pilot.position < position:
            pilot.advance(position)
        on_counts = costs.least_cost_on_counts(rules.complete, pilot.counts())
        if not 0 < on_counts < ns_to_beat:  # a cost of 0 means that the pilot run is silent already
            return False
    assert rules.closed_set is not None
    return costs.cost_on_counts(rules.closed_set, pilot.counts()) < ns_to_beat
