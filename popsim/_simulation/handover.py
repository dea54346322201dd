"""Moves a run with `engine: auto` to whichever engine the run itself shows to be faster.

The run keeps an account of its *regret*: the time that the other engine would have saved lately, by the
fixed figures of `costs.py`. When that is more than a change is worth, the population is handed over. Either
way is exact, as the next pair is uniform whatever has gone before, so only the counts matter.

Explicit agents are looked at after fixed numbers of interactions. So the first handover depends on the
scenario and the seed alone. Should the counts later become the slower, their agents are laid out in an array
again. These are not the agents of the start, and to the user the run stays one on counts.
A reaction network may go to `leaps` in the place of `counts`, and from one of these to the other.
"""

import math

from popsim._blueprint.blueprint import Blueprint
from popsim._blueprint.engine_choice import (
    AFFORDABLE_AGENTS,
    CLEARLY_FASTER,
    SHORT_RUN,
    fastest_without_agents,
)
from popsim._engines import costs
from popsim._engines.kinds import ENGINES
from popsim._engines.leaps.leaps_engine import cost_on_leaps
from popsim._errors import warn
from popsim._simulation.run import Run
from popsim._tables.rule_set import LISTED_STATES

_SHORTEST_WAIT, _SOON_OVER = 1 << 15, 1 << 18  # interactions
_LONGEST_WAIT = 1 << 22  # interactions between two looks, unless a look is dear
_INTERACTIONS_PER_PAIR = 200  # tabulating a pair takes about half as long as so many interactions
_UNLISTED = 256  # a look at unlisted states is taken to cost as much as one at so many listed ones
_CLEARLY_SLOWER = 1.2
_WORTH_A_LOOK = 2e6  # nanoseconds of a block, next to which it costs little to weigh counts against leaps
# The regret for which single agents are given up. A start in which little happens stays below it.
_WORTH_THE_AGENTS = 1e8


def first_look(blueprint: Blueprint) -> int:
    """No look comes before so many interactions. A run that is soon over needs none."""
    schedule = blueprint.scenario.run
    is_soon_over = schedule.is_timed and blueprint.workload.interactions_by(schedule.horizon) < _SOON_OVER
    return 2 * _SOON_OVER if is_soon_over else _SHORTEST_WAIT


def next_look(run: Run) -> int | None:
    """After how many interactions `look` is due, while the agents are in an array."""
    if not (run.current_engine.adapts and run.engine.has_agents):
        return None
    last, complete = run.current_engine.looked_at, run.engine.rules.complete
    states = _UNLISTED if complete is None else len(complete.codes)
    recount = (
        2 * run.n if run.blueprint.scenario.run.is_timed else run.n // 4
    )  # a stop keeps the counts at hand
    return last + max(
        _SHORTEST_WAIT if last else first_look(run.blueprint),
        min(last // 2, _LONGEST_WAIT),
        recount,
        3 * states**2,
    )


def look(run: Run) -> None:
    """Hand the population to an engine without agents, if it is time."""
    current, rules, position = run.current_engine, run.engine.rules, run.engine.position
    last = current.looked_at
    current.note_look(position)
    on_agents, counts = _cost_on_agents(run), run.engine.counts()
    most_states = _states_within_means(last, position)
    table = rules.complete or (rules.between(counts.codes) if len(counts.codes) <= most_states else None)
    if table is None:
        return
    on_counts = min(costs.least_cost_on_counts(table, counts), cost_on_leaps(rules, counts))
    if CLEARLY_FASTER * on_counts >= on_agents:
        current.clear_regret()
        return
    current.add_regret((position - last) * (on_agents - on_counts))
    if current.regret < _price(run) or (_values_its_agents(run) and _may_be_short(run, on_agents)):
        return

    # Only now is it worth making the counts engine's tables, which tell what its batches would cost.
    listing = rules.listing or rules.listing_around(counts.codes, most_states)
    if listing is None:
        return
    name, cost = fastest_without_agents(rules, listing, counts)
    if CLEARLY_FASTER * cost >= on_agents:
        current.clear_regret()
    elif any(listener.needs_single_agents for listener in run.listeners):
        if run.current_engine.is_settled_on_speed:
            warn(differs_from(run.moment.time))
        run.current_engine.keep_the_agents()
    else:
        run.hand_over(name, () if rules.listing or name == "leaps" else listing.complete.codes.tolist())


def differs_from(time: float) -> str:
    return (
        f"the run keeps the single agents that you ask for. So from time {time:.10g} on, it is not the run "
        "that its seed gives otherwise, which has no single agents there"
    )


def _states_within_means(last_look: int, position: int) -> int:
    """Where states are not listed, of how many a look may tabulate all pairs.

    That may cost a part of the time since the last look, and at each doubling a part of all the time so far.
    """
    interactions = position if position.bit_length() > last_look.bit_length() else position - last_look
    return min(int(math.sqrt(interactions / _INTERACTIONS_PER_PAIR)), LISTED_STATES)


def weigh_rounds(run: Run, cost: float, interactions: int) -> None:
    """An engine without agents has done so many interactions at this cost. Leave it, if it is time."""
    if not run.current_engine.adapts:
        return
    rules = run.engine.rules
    rivals = {"agents": _cost_on_agents(run) if run.n <= AFFORDABLE_AGENTS else math.inf}
    if cost > _WORTH_A_LOOK and rules.network is not None and rules.listing is not None:
        name, estimate = fastest_without_agents(rules, rules.listing, run.engine.counts())
        rivals |= {} if ENGINES[name] is run.current_engine.kind else {name: estimate}
    rival = min(rivals, key=rivals.__getitem__)
    loss = cost - _CLEARLY_SLOWER * max(interactions, 1) * rivals[rival]
    run.current_engine.add_regret(loss)
    if run.current_engine.regret >= _price(run):
        run.hand_over(rival)


def _cost_on_agents(run: Run) -> float:
    return run.blueprint.workload.cost_on_agents(run.engine.rules)


def _values_its_agents(run: Run) -> bool:
    return run.has_single_agents and run.blueprint.scenario.engine == "auto"


def _may_be_short(run: Run, cost: float) -> bool:
    work, schedule = run.blueprint.workload, run.blueprint.scenario.run
    known = work.interactions_by(schedule.horizon) if schedule.is_timed else 0
    return max(run.engine.position, known) * cost < SHORT_RUN


def _price(run: Run) -> float:
    """The regret at which to change engines.

    It grows with each change, so that going to and fro costs little.
    """
    change = costs.handover_cost(run.n)
    if _values_its_agents(run):
        return _WORTH_THE_AGENTS + change
    return min(change * 4 ** min(len(run.current_engine.handovers), 8), _WORTH_THE_AGENTS + change)
