"""The loop of the engine `leaps`.

It chooses between leaps and single steps by fixed costs, never by timing.
"""

from popsim import _limits
from popsim._arrays import Floats, Stream
from popsim._engines.leaps.gillespie import steps_in_a_tree, steps_of_a_few
from popsim._engines.leaps.kinetics import Course, Kinetics, Notes, Plan, is_inside, propensity
from popsim._engines.leaps.leaping import leap, make_plan, room_in_the_fence
from popsim._jit.compiling import also_in_kernels, helper, kernel

_BUDGET = 1e7  # nanoseconds between two looks at Ctrl-C
_LEAPS_PER_PLAN = 32


@also_in_kernels
def step_cost(kinetics: Kinetics) -> float:
    """In the nanoseconds of `costs.py`."""
    if not kinetics.inner_nodes:
        return 10.0 + len(kinetics.rates)
    updates = len(kinetics.readers.items) + 2 * len(kinetics.ancestors.items)
    return 30.0 + updates / kinetics.states * len(kinetics.changes) / max(len(kinetics.rates), 1)


@also_in_kernels
def leap_cost(kinetics: Kinetics) -> float:
    return 60.0 + 50.0 * len(kinetics.rates) + 50.0 * kinetics.is_paced


@helper
def _has_exploded(kinetics: Kinetics, amounts: Floats) -> bool:
    total = 0.0
    for state in range(kinetics.states):
        total += amounts[state]
    return total > _limits.POPULATION


@helper
def _is_silent(kinetics: Kinetics, amounts: Floats) -> bool:
    for reaction in range(len(kinetics.rates)):  # noqa: SIM110, as Numba has no `all` for a generator
        if propensity(kinetics, reaction, amounts) > 0:
            return False
    return True


@helper
def _note_round(
    kinetics: Kinetics, notes: Notes, amounts: Floats, place: int, time: float, fired: int
) -> None:
    notes.round_times[place], notes.round_reactions[place] = time, fired
    for test in range(len(notes.round_passing)):
        notes.round_passing[test, place] = amounts[kinetics.states + test]


@kernel()
def react(
    stream: Stream,
    kinetics: Kinetics,
    amounts: Floats,
    course: Course,
    notes: Notes,
    plan: Plan,
    tree: Floats,
    forced_length: int,
) -> tuple[int, float, int, int, float]:
    """Follow the course, for a fraction of a second at most, and until the counts pass their limit.

    Returns the reactions, the time, the rests passed, the rounds noted, and the cost. A round is noted
    whenever it ends outside the fence, or begins there, and at the end of the course.
    """
    fired, time, rests, rounds, cost = 0, 0.0, 0, 0, 0.0
    per_step, per_leap = step_cost(kinetics), leap_cost(kinetics)
    total = length = likely = plan_due = 0.0
    inside = is_inside(kinetics, course, amounts)
    while cost < _BUDGET and fired < course.most_reactions:
        if cost >= plan_due:
            if _has_exploded(kinetics, amounts):
                break
            total, length, likely = make_plan(kinetics, plan, amounts)
            plan_due = cost + _LEAPS_PER_PLAN * per_leap * (1 if likely * per_step > per_leap else 4)
        if total == 0 and course.to_silence and fired:
            break
        span, left = course.rests[rests] - time, course.most_reactions - fired
        room = min(room_in_the_fence(kinetics, course, plan, amounts), left) if inside else 0.0
        if total == 0 or span <= 0:
            done, taken, is_cut = 0, 0.0, True
        elif room >= 1 and (forced_length or min(likely, room, span * total) * per_step > per_leap):
            wanted = min(forced_length or length, room)
            done, taken, is_cut = leap(stream, kinetics, plan, amounts, span, max(int(wanted), 1))
            cost += per_leap
        else:
            most = min(int((plan_due - cost) / per_step) + 1, left) if inside else 1
            if kinetics.inner_nodes:
                done, taken, is_cut = steps_in_a_tree(stream, kinetics, course, amounts, tree, span, most)
            else:
                done, taken, is_cut = steps_of_a_few(stream, kinetics, course, amounts, tree, span, most)
            cost += (done + 1) * per_step
        fired, time = fired + done, course.rests[rests] if is_cut else min(time + taken, course.rests[rests])
        if forced_length or _is_silent(kinetics, amounts):
            plan_due = cost
        was_inside, inside = inside, is_inside(kinetics, course, amounts)
        is_over = (is_cut and rests + 1 == len(course.rests)) or fired == course.most_reactions
        if is_cut and rests < len(notes.rest_reactions):
            notes.rest_reactions[rests] = fired
            for state in range(kinetics.states):
                notes.rest_counts[rests, state] = amounts[state]
        rests += is_cut
        if len(notes.round_times) and (is_over or (done and not (inside and was_inside))):
            _note_round(kinetics, notes, amounts, rounds, time, fired)
            rounds += 1
            is_over |= rounds == len(notes.round_times) or (course.halts and not inside)
        if is_over:
            break
    return fired, time, rests, rounds, cost
