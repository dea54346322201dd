"""Moves a run with `engine: auto` to whichever engine the run itself shows to be faster.

The run keeps an account of its *regret*: the time that another engine would have saved lately, by the fixed
figures of `_engines/costs.py`. When that is more than a change costs, the population is *handed over*. This
keeps the run exact, as the next pair is uniform whatever has gone before, so only the counts matter.

On explicit agents, the engines are compared after fixed numbers of interactions. So the first handover
depends on the scenario and the seed alone. Should the counts engine later become the slower, the agents are
laid out in an array again. These are not the agents of the start, and to the user the run stays one on
counts. A reaction network may go to `leaps` instead of `counts`, and from one of these to the other.
"""

import math

from popsim._blueprint.blueprint import Blueprint
from popsim._blueprint.engine_choice import (
    AFFORDABLE_AGENTS,
    CLEARLY_FASTER,
    SHORT_RUN_NS,
    fastest_without_agents,
)
from popsim._engines import costs
from popsim._engines.kinds import ENGINES
from popsim._engines.leaps.leaps_engine import cost_on_leaps
from popsim._errors import warn
from popsim._simulation.run import Run
from popsim._tables.rule_set import LISTED_STATES

# The number of interactions between two comparisons. It exceeds the longest only if comparing is costly.
_SHORTEST_WAIT = 1 << 15
_LONGEST_WAIT = 1 << 22
# A run that is known to end within so many interactions needs no comparison.
_SOON_OVER_INTERACTIONS = 1 << 18
# Tabulating a pair of states takes about half as long as so many interactions.
_INTERACTIONS_PER_PAIR = 200
# If the states cannot be listed, a comparison is taken to cost as much as one for so many states.
_ASSUMED_STATES = 256
# An engine without agents gathers regret only while it is slower than its rival by this factor.
_CLEARLY_SLOWER = 1.2
# After an engine's call of so many nanoseconds, it costs little to compare `counts` with `leaps`.
_WORTH_A_COMPARISON_NS = 2e6
# The regret, in nanoseconds, for which single agents are given up. A quiet start of a run stays below it.
_WORTH_THE_AGENTS_NS = 1e8


def first_comparison(blueprint: Blueprint) -> int:
    """The least number of interactions before a run on explicit agents compares the engines."""
    run_section = blueprint.scenario.run
    if (
        run_section.ends_at_fixed_time
        and blueprint.workload.interactions_by(run_section.horizon) < _SOON_OVER_INTERACTIONS
    ):
        return 2 * _SOON_OVER_INTERACTIONS  # well after the run's end
    return _SHORTEST_WAIT


def next_comparison(run: Run) -> int | None:
    """The position in the run at which `compare_on_agents` is due.

    None if the run cannot leave explicit agents.
    """
    if not (run.current_engine.adapts and run.engine.has_agents):
        return None
    last = run.current_engine.compared_at
    shortest_wait = _SHORTEST_WAIT if last else first_comparison(run.blueprint)
    usual_wait = min(last // 2, _LONGEST_WAIT)
    # The wait must also pay for counting the agents, and for going through all pairs of states. A run that
    # watches for a stop has its counts at hand already.
    wait_for_counting = 2 * run.n if run.blueprint.scenario.run.ends_at_fixed_time else run.n // 4
    complete = run.engine.rules.complete
    states = _ASSUMED_STATES if complete is None else len(complete.codes)
    wait_for_pairs = 3 * states**2  # reading a pair from a finished table is far cheaper than tabulating it
    return last + max(shortest_wait, usual_wait, wait_for_counting, wait_for_pairs)


def compare_on_agents(run: Run) -> None:
    """Update the regret of a run on explicit agents, and hand it to an engine without agents if that pays."""
    current = run.current_engine
    rules = run.engine.rules
    position = run.engine.position
    last = current.compared_at
    current.note_comparison(position)
    on_agents = _cost_on_agents(run)
    counts = run.engine.counts()
    most_states = _affordable_states(last, position)
    table = rules.complete
    if table is None and len(counts.codes) <= most_states:
        table = rules.table_of(counts.codes)
    if table is None:
        return
    best_without_agents = min(costs.least_cost_on_counts(table, counts), cost_on_leaps(rules, counts))
    if CLEARLY_FASTER * best_without_agents >= on_agents:
        current.clear_regret()
        return
    current.add_regret((position - last) * (on_agents - best_without_agents))
    if current.regret < _regret_threshold(run):
        return
    if _would_lose_single_agents(run) and _may_be_short(run, on_agents):
        return

    # Only now is it worth making the counts engine's tables, which tell what its batches would cost.
    closed_set = rules.closed_set or rules.closure_of(counts.codes, most_states)
    if closed_set is None:
        return
    name, cost = fastest_without_agents(rules, closed_set, counts)
    if CLEARLY_FASTER * cost >= on_agents:
        current.clear_regret()
    elif any(listener.needs_single_agents for listener in run.listeners):
        if current.goes_by_speed:
            warn(kept_agents_warning(run.moment.time))
        current.keep_the_agents()
    elif rules.closed_set or name == "leaps":
        run.hand_over(name)
    else:  # the counts engine will know only the states that the present ones can lead to
        run.hand_over(name, closed_set.complete.codes.tolist())


def kept_agents_warning(time: float) -> str:
    """The warning for a run that keeps its single agents, though it would be handed over at this time."""
    return (
        f"keeping the single agents that you ask for prevents a change of engine at time {time:.10g}. From "
        "then on, the results differ from those of other runs with this seed"
    )


def _affordable_states(last_comparison: int, position: int) -> int:
    """For how many states a comparison may tabulate all pairs, if the states cannot be listed ahead.

    It may spend a part of the time since the last comparison. Each time that the run has doubled in length,
    it may spend a part of all the time so far.
    """
    has_doubled = position.bit_length() > last_comparison.bit_length()
    interactions = position if has_doubled else position - last_comparison
    return min(int(math.sqrt(interactions / _INTERACTIONS_PER_PAIR)), LISTED_STATES)


def compare_after_rounds(run: Run, total_ns: float, interactions: int) -> None:
    """Update the regret of a run without single agents, and hand it to another engine if that pays.

    Its engine has just done `interactions` interactions, which took `total_ns` by the figures of `costs.py`.
    """
    if not run.current_engine.adapts:
        return
    rules = run.engine.rules
    # For each other engine, what an interaction would cost there.
    rivals = {"agents": _cost_on_agents(run) if run.n <= AFFORDABLE_AGENTS else math.inf}
    if total_ns > _WORTH_A_COMPARISON_NS and rules.network is not None and rules.closed_set is not None:
        name, estimate = fastest_without_agents(rules, rules.closed_set, run.engine.counts())
        if ENGINES[name] is not run.current_engine.kind:
            rivals[name] = estimate
    rival = min(rivals, key=rivals.__getitem__)
    loss = total_ns - _CLEARLY_SLOWER * max(interactions, 1) * rivals[rival]
    run.current_engine.add_regret(loss)
    if run.current_engine.regret >= _regret_threshold(run):
        run.hand_over(rival)


def _cost_on_agents(run: Run) -> float:
    return run.blueprint.workload.cost_on_agents(run.engine.rules)


def _would_lose_single_agents(run: Run) -> bool:
    """Whether a handover would take away agents that the user of `auto` may want to look at."""
    return run.has_single_agents and run.blueprint.scenario.engine == "auto"


def _may_be_short(run: Run, cost_per_interaction: float) -> bool:
    """Whether the whole run may take so little time that `auto` keeps its single agents anyway."""
    run_section = run.blueprint.scenario.run
    known_length = (
        run.blueprint.workload.interactions_by(run_section.horizon) if run_section.ends_at_fixed_time else 0
    )
    return max(run.engine.position, known_length) * cost_per_interaction < SHORT_RUN_NS


def _regret_threshold(run: Run) -> float:
    """The regret at which to change engines.

    It quadruples with each change, so that going to and fro costs little, but never exceeds the regret for
    which single agents are given up.
    """
    change = costs.handover_cost(run.n)
    if _would_lose_single_agents(run):
        return _WORTH_THE_AGENTS_NS + change
    return min(change * 4 ** min(len(run.current_engine.handovers), 8), _WORTH_THE_AGENTS_NS + change)
