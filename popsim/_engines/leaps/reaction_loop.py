"""The loop of the engine `leaps`.

It chooses between leaps of many reactions (`leaping.py`) and single steps (`gillespie.py`). It goes by fixed
estimates of their costs and never by timing, so that a seed gives the same run on every machine.
`kinetics.py` describes the arguments, and explains amounts, breakpoints, the fence and the partition.
"""

from popsim import _limits
from popsim._arrays import Floats, Stream
from popsim._engines.leaps.gillespie import steps_with_scan, steps_with_tree
from popsim._engines.leaps.kinetics import (
    Kinetics,
    Partition,
    ReactionLimits,
    ReactionTrace,
    is_inside_fence,
    propensity,
)
from popsim._engines.leaps.leaping import choose_partition, leap, room_in_fence
from popsim._jit.compiling import also_in_kernels, helper, kernel

_BUDGET_NS = 1e7  # the estimated nanoseconds after which a call returns, so that the run can look for Ctrl-C
# The work after which the partition is chosen again, in units of a leap's cost. While single steps are
# cheaper than leaps, that takes _SLOWER_WHILE_STEPPING times as long.
_LEAPS_PER_PARTITION = 32
_SLOWER_WHILE_STEPPING = 4


@also_in_kernels
def step_cost(kinetics: Kinetics) -> float:
    """The estimated cost of firing one reaction on its own, in the nanoseconds of `costs.py`."""
    if not kinetics.inner_nodes:
        return 10.0 + len(kinetics.rates)
    # The cost of updating the tree for an average state, times the amounts that an average reaction changes.
    updates = len(kinetics.dependents.items) + 2 * len(kinetics.ancestors.items)
    return 30.0 + updates / kinetics.states * len(kinetics.changes) / max(len(kinetics.rates), 1)


@also_in_kernels
def leap_cost(kinetics: Kinetics) -> float:
    """The estimated cost of one leap, in the nanoseconds of `costs.py`."""
    for_discrete_time = 50.0 if kinetics.is_discrete else 0.0
    return 60.0 + 50.0 * len(kinetics.rates) + for_discrete_time


@helper
def _has_exploded(kinetics: Kinetics, amounts: Floats) -> bool:
    """Whether there are more molecules than popsim's limit."""
    total = 0.0
    for state in range(kinetics.states):
        total += amounts[state]
    return total > _limits.POPULATION


@helper
def _is_silent(kinetics: Kinetics, amounts: Floats) -> bool:
    """Whether no reaction can fire."""
    for reaction in range(len(kinetics.rates)):  # noqa: SIM110, as Numba has no `all` for a generator
        if propensity(kinetics, reaction, amounts) > 0:
            return False
    return True


@helper
def _note_round(
    kinetics: Kinetics, trace: ReactionTrace, amounts: Floats, index: int, time: float, fired: int
) -> None:
    trace.round_times[index] = time
    trace.round_reactions[index] = fired
    for test in range(len(trace.round_passing)):
        trace.round_passing[test, index] = amounts[kinetics.states + test]


@kernel()
def run_reactions(
    stream: Stream,
    kinetics: Kinetics,
    amounts: Floats,
    limits: ReactionLimits,
    trace: ReactionTrace,
    partition: Partition,
    tree: Floats,
    forced_length: int,
) -> tuple[int, float, int, int, float]:
    """Fire reactions up to the limits, for a fraction of a second at most, or until the network explodes.

    Returns the number of reactions, the time, the breakpoints passed, the rounds noted, and the cost. A round
    is noted whenever reactions begin or end outside the fence, and when the last breakpoint or the limit on
    reactions is reached.

    `partition` and `tree` are scratch space. Tests set `forced_length` above 0 to get leaps of that length.
    """
    fired = 0
    time = 0.0
    passed = 0  # breakpoints
    rounds = 0
    cost = 0.0
    per_step = step_cost(kinetics)
    per_leap = leap_cost(kinetics)
    # The results of `choose_partition`, and the cost at which it is to be called again.
    total_propensity = leap_length = leap_yield = 0.0
    partition_due = 0.0
    inside = is_inside_fence(kinetics, limits, amounts)
    while cost < _BUDGET_NS and fired < limits.most_reactions:
        if cost >= partition_due:
            if _has_exploded(kinetics, amounts):
                break
            total_propensity, leap_length, leap_yield = choose_partition(kinetics, partition, amounts)
            slowdown = 1 if leap_yield * per_step > per_leap else _SLOWER_WHILE_STEPPING
            partition_due = cost + _LEAPS_PER_PARTITION * per_leap * slowdown
        if total_propensity == 0 and limits.to_silence and fired:
            break

        # Move toward the next breakpoint: straight to it if nothing can fire, or by a leap, or by steps.
        span = limits.breakpoints[passed] - time
        left = limits.most_reactions - fired
        room = min(room_in_fence(kinetics, limits, partition, amounts), left) if inside else 0.0
        likely_in_leap = min(leap_yield, room, span * total_propensity)
        if total_propensity == 0 or span <= 0:
            done = 0
            elapsed = 0.0
            at_breakpoint = True
        elif room >= 1 and (forced_length or likely_in_leap * per_step > per_leap):
            length = max(int(min(forced_length or leap_length, room)), 1)
            done, elapsed, at_breakpoint = leap(stream, kinetics, partition, amounts, span, length)
            cost += per_leap
        else:
            # Outside the fence, each reaction is a round of its own.
            most = min(int((partition_due - cost) / per_step) + 1, left) if inside else 1
            if kinetics.inner_nodes:
                result = steps_with_tree(stream, kinetics, limits, amounts, tree, span, most)
            else:
                result = steps_with_scan(stream, kinetics, limits, amounts, tree, span, most)
            done, elapsed, at_breakpoint = result
            cost += (done + 1) * per_step
        fired += done
        next_breakpoint = limits.breakpoints[passed]
        time = next_breakpoint if at_breakpoint else min(time + elapsed, next_breakpoint)
        if forced_length or _is_silent(kinetics, amounts):
            partition_due = cost

        # Note the breakpoint and the round, and see whether the call is over.
        was_inside = inside
        inside = is_inside_fence(kinetics, limits, amounts)
        is_over = (at_breakpoint and passed + 1 == len(limits.breakpoints)) or fired == limits.most_reactions
        if at_breakpoint:
            if passed < len(trace.breakpoint_reactions):
                trace.breakpoint_reactions[passed] = fired
                for state in range(kinetics.states):
                    trace.breakpoint_counts[passed, state] = amounts[state]
            passed += 1
        fired_outside = done > 0 and not (inside and was_inside)
        if len(trace.round_times) and (is_over or fired_outside):
            _note_round(kinetics, trace, amounts, rounds, time, fired)
            rounds += 1
            if rounds == len(trace.round_times) or (limits.halts and not inside):
                break
        if is_over:
            break
    return fired, time, passed, rounds, cost
