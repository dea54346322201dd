"""Many reactions at a time, exactly, by thinning between bounds.

Over any `length` firings, each propensity stays between a lower and an upper bound. *Candidates* come at the
sum of the upper bounds. The share of them that the lower bounds make up is *sure* to fire, whatever the
counts are by then. A leap is a run of sure candidates, which need only one multinomial, and then the first
unsure one, which is settled against the true counts. The idea of such bounds is that of ER-leap (Mjolsness,
Orendorff, Chatelain and Koumoutsakos, 2009) and of the rejection-based SSA (Thanh, Priami and Zunino, 2014).

Any plan and any length are exact. They decide only the speed.
"""

import math

from popsim._arrays import Floats, Stream
from popsim._engines.leaps.kinetics import Course, Kinetics, Plan, fire, propensity
from popsim._jit.compiling import helper, kernel
from popsim._jit.exponential import exponential
from popsim._jit.random_bits import uniform
from popsim._jit.variates import binomial, gamma, hypergeometric, poisson

_MOST_CHANGE = 1e12  # of an amount in one leap, so that no count gets far past its limit unseen
_FAR = 2.0**60  # interactions; any span is far shorter
_USED = 0.63  # of a leap's length, on average: 1 - 1/e


@helper
def _mark_common(kinetics: Kinetics, plan: Plan, least: float) -> float:
    """Those above this propensity. Returns the sum of the others'."""
    for amount in range(len(plan.falls)):
        plan.falls[amount] = plan.rises[amount] = 0.0
    rare = 0.0
    for reaction, present in enumerate(plan.propensities):
        plan.is_common[reaction] = present > least
        if present <= least:
            rare += present
            continue
        for entry in range(kinetics.changed.starts[reaction], kinetics.changed.starts[reaction + 1]):
            amount, change = kinetics.changed.items[entry], kinetics.changes[entry]
            plan.falls[amount] = max(plan.falls[amount], -change)
            plan.rises[amount] = max(plan.rises[amount], change)
    return rare


@helper
def _best_length(kinetics: Kinetics, plan: Plan, amounts: Floats, total: float) -> float:
    """At which the bounds are so far apart that one candidate in a leap is unsure."""
    widening, largest = 0.0, 1.0  # what one more firing adds to the gaps between the bounds, and to an amount
    for reaction in range(len(kinetics.rates)):
        first, second = kinetics.first[reaction], kinetics.second[reaction]
        of_first, of_second = plan.falls[first] + plan.rises[first], plan.falls[second] + plan.rises[second]
        widening += kinetics.rates[reaction] * (
            of_first * (amounts[second] + of_second) + of_second * amounts[first]
        )
    for rise in plan.rises:
        largest = max(largest, rise)
    return min(math.sqrt(total / widening), _MOST_CHANGE / largest)


@kernel()
def make_plan(kinetics: Kinetics, plan: Plan, amounts: Floats) -> tuple[float, float, float]:
    """Returns the sum of the propensities, the length for leaps, and how many reactions one is likely to
    have.

    A rare reaction does not widen the bounds, so a gene with one copy need not stop the leaps of its product.
    """
    total = 0.0
    for reaction in range(len(kinetics.rates)):
        plan.propensities[reaction] = propensity(kinetics, reaction, amounts)
        total += plan.propensities[reaction]
    if total <= 0:
        return 0.0, 0.0, 0.0
    least, rare = total / 16, total
    best_least, best_length, best_yield = 0.0, 0.0, 0.0
    while rare > 0:
        least = least if least * _MOST_CHANGE > total else 0.0
        was, rare = rare, _mark_common(kinetics, plan, least)
        if rare < was:
            length = _best_length(kinetics, plan, amounts, total)
            expected = 1 / (1 / (_USED * length) + rare / total)
            if expected > best_yield:
                best_least, best_length, best_yield = least, length, expected
        least /= 16
    _mark_common(kinetics, plan, best_least)
    return total, best_length, best_yield


@helper
def room_in_the_fence(kinetics: Kinetics, course: Course, plan: Plan, amounts: Floats) -> float:
    """For how many common reactions. The amounts are inside."""
    room = math.inf
    for test in range(len(course.lowest)):
        amount = kinetics.states + test
        if plan.falls[amount]:
            room = min(room, (amounts[amount] - course.lowest[test]) / plan.falls[amount])
        if plan.rises[amount]:
            room = min(room, (course.highest[test] - amounts[amount]) / plan.rises[amount])
    return room


@helper
def _bound(kinetics: Kinetics, plan: Plan, amounts: Floats, length: int) -> tuple[float, float]:
    """Puts the lower bounds in the plan. Returns their sum, and that of the gaps to the upper ones."""
    sure, unsure = 0.0, 0.0
    for reaction in range(len(kinetics.rates)):
        first, second = kinetics.first[reaction], kinetics.second[reaction]
        a, b = amounts[first], amounts[second] - kinetics.alike[reaction]
        low = max(a - length * plan.falls[first], 0.0) * max(b - length * plan.falls[second], 0.0)
        low *= plan.is_common[reaction]
        high = (a + length * plan.rises[first]) * (b + length * plan.rises[second])
        plan.propensities[reaction] = kinetics.rates[reaction] * low
        sure, unsure = sure + plan.propensities[reaction], unsure + kinetics.rates[reaction] * (high - low)
    return sure, max(min(unsure, 1 - sure), 0.0) if kinetics.is_paced else unsure


@helper
def _fire_sure_ones(stream: Stream, kinetics: Kinetics, plan: Plan, count: int, amounts: Floats) -> None:
    lows, sums, running = plan.propensities, plan.sums, 0.0
    for reaction in range(len(lows)):
        running += lows[reaction]
        sums[reaction] = running
    for reaction in range(len(lows) - 1, -1, -1):
        if count and lows[reaction]:
            times = binomial(stream, count, lows[reaction] / sums[reaction])
            fire(kinetics, reaction, times, amounts)
            count -= times


@helper
def _settle(stream: Stream, kinetics: Kinetics, lows: Floats, unsure: float, amounts: Floats) -> bool:
    """Whether the unsure candidate fires."""
    target = uniform(stream) * unsure
    for reaction in range(len(lows)):
        present = propensity(kinetics, reaction, amounts)
        target -= present - lows[reaction]
        if target < 0 and present > 0:
            fire(kinetics, reaction, 1.0, amounts)
            return True
    return False


@kernel()
def leap(
    stream: Stream, kinetics: Kinetics, plan: Plan, amounts: Floats, span: float, length: int
) -> tuple[int, float, bool]:
    """Up to `length` reactions within the time `span`. The result is as for Gillespie's steps."""
    sure, unsure = _bound(kinetics, plan, amounts, length)
    rate = sure + unsure
    # Candidates far past the span would be drawn in vain, and their times might not fit an integer.
    length = int(min(length, 16 + 2 * span * rate)) if span * rate >= 1 else 1
    in_a_row = exponential(stream) / -math.log1p(-unsure / rate) if unsure else math.inf
    fired = int(min(in_a_row, length))
    candidates = min(fired + 1, length)
    time = gamma(stream, float(candidates)) / rate
    if kinetics.is_paced:  # a negative binomial number of interactions have no candidate
        time = float(candidates + poisson(stream, min(time * max(1 - rate, 0.0), _FAR)))
    if time > span:  # all candidates before the last are sure, and are spread evenly
        if kinetics.is_paced:
            fired = hypergeometric(stream, int(span), int(time) - 1, candidates - 1)
        else:
            fired = binomial(stream, candidates - 1, span / time)
    _fire_sure_ones(stream, kinetics, plan, fired, amounts)
    if time <= span and fired < candidates:
        fired += _settle(stream, kinetics, plan.propensities, unsure, amounts)
    return fired, time, time > span
