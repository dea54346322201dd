"""Many reactions at a time, exactly, by thinning between bounds.

Over any `length` firings, each propensity stays between a lower and an upper bound. *Candidates* come at the
sum of the upper bounds. The share of them that the lower bounds make up is *sure* to fire, whatever the
counts are by then. A *leap* is a run of sure candidates, which need only one multinomial, and then the first
*unsure* one, which is settled against the true counts. The idea of such bounds is that of ER-leap (Mjolsness,
Orendorff, Chatelain and Koumoutsakos, 2009) and of the rejection-based SSA (Thanh, Priami and Zunino, 2014).

A *partition* splits the reactions into *common* and *rare* ones. A rare reaction gets the lower bound 0, so
it can only end a leap, and its changes do not widen the other bounds. That is why a gene with one copy need
not stop the leaps of its product. Any partition and any length are exact, and decide only the speed.

`kinetics.py` describes the array of *amounts*, and the *fence* of bounds on counts.
"""

import math

from popsim._arrays import Floats, Stream
from popsim._engines.leaps.kinetics import Kinetics, Partition, ReactionLimits, fire, propensity
from popsim._jit.compiling import helper, kernel
from popsim._jit.exponential import exponential
from popsim._jit.random_bits import uniform
from popsim._jit.variates import binomial, gamma, hypergeometric, poisson

_MOST_CHANGE = 1e12  # the most that one leap adds to an amount, so that none gets far past its limit unseen
_LARGEST_POISSON_MEAN = 2.0**60  # it fits an integer, and is far more interactions than any span has
# The share of its length that a leap gets through on average, if one candidate in that length is unsure.
_MEAN_SHARE_USED = 0.63  # 1 - 1/e
_CUTOFF_RATIO = 16  # the ratio of successive cutoffs that are tried between common and rare propensities


@helper
def _split_at(kinetics: Kinetics, partition: Partition, cutoff: float) -> float:
    """Make the reactions with a propensity above the cutoff common. Returns the total of the rare ones."""
    for amount in range(len(partition.max_fall)):
        partition.max_fall[amount] = partition.max_rise[amount] = 0.0
    rare_total = 0.0
    for reaction, present in enumerate(partition.propensities):
        partition.is_common[reaction] = present > cutoff
        if present <= cutoff:
            rare_total += present
            continue
        for entry in range(kinetics.changed.starts[reaction], kinetics.changed.starts[reaction + 1]):
            amount, change = kinetics.changed.items[entry], kinetics.changes[entry]
            partition.max_fall[amount] = max(partition.max_fall[amount], -change)
            partition.max_rise[amount] = max(partition.max_rise[amount], change)
    return rare_total


@helper
def _best_length(kinetics: Kinetics, partition: Partition, amounts: Floats, total: float) -> float:
    """The length of leap at which the bounds are so far apart that about one candidate in it is unsure.

    `total` is the sum of all propensities.
    """
    widening = 0.0  # what each further firing adds to the sum of the gaps between the bounds
    for reaction in range(len(kinetics.rates)):
        first, second = kinetics.first[reaction], kinetics.second[reaction]
        first_range = partition.max_fall[first] + partition.max_rise[first]
        second_range = partition.max_fall[second] + partition.max_rise[second]
        widening += kinetics.rates[reaction] * (
            first_range * (amounts[second] + second_range) + second_range * amounts[first]
        )
    largest_rise = 1.0
    for rise in partition.max_rise:
        largest_rise = max(largest_rise, rise)
    return min(math.sqrt(total / widening), _MOST_CHANGE / largest_rise)


@kernel()
def choose_partition(kinetics: Kinetics, partition: Partition, amounts: Floats) -> tuple[float, float, float]:
    """Fill in the partition with which leaps get furthest from these amounts, by trying ever lower cutoffs.

    Returns the sum of the propensities, the length for leaps, and the *yield*, which is the number of
    reactions that a leap is expected to fire.
    """
    total = 0.0
    for reaction in range(len(kinetics.rates)):
        partition.propensities[reaction] = propensity(kinetics, reaction, amounts)
        total += partition.propensities[reaction]
    if total <= 0:
        return 0.0, 0.0, 0.0
    cutoff = total / _CUTOFF_RATIO
    rare_total = total
    best_cutoff = best_length = best_yield = 0.0
    while rare_total > 0:
        if cutoff * _MOST_CHANGE <= total:  # the last try makes all reactions common that can fire
            cutoff = 0.0
        previous_rare_total = rare_total
        rare_total = _split_at(kinetics, partition, cutoff)
        if rare_total < previous_rare_total:
            length = _best_length(kinetics, partition, amounts, total)
            # A leap is ended by the gaps between the bounds or by a rare reaction, and these hazards add up.
            expected_yield = 1 / (1 / (_MEAN_SHARE_USED * length) + rare_total / total)
            if expected_yield > best_yield:
                best_cutoff, best_length, best_yield = cutoff, length, expected_yield
        cutoff /= _CUTOFF_RATIO
    _split_at(kinetics, partition, best_cutoff)
    return total, best_length, best_yield


@helper
def room_in_fence(kinetics: Kinetics, limits: ReactionLimits, partition: Partition, amounts: Floats) -> float:
    """How many common reactions are sure to keep the amounts inside the fence, where they must be now."""
    room = math.inf
    for test in range(len(limits.lowest)):
        amount = kinetics.states + test
        if partition.max_fall[amount]:
            room = min(room, (amounts[amount] - limits.lowest[test]) / partition.max_fall[amount])
        if partition.max_rise[amount]:
            room = min(room, (limits.highest[test] - amounts[amount]) / partition.max_rise[amount])
    return room


@helper
def _set_bounds(
    kinetics: Kinetics, partition: Partition, amounts: Floats, length: int
) -> tuple[float, float]:
    """Put the lower bounds over the next `length` firings into `partition.propensities`.

    Returns the rate of sure candidates, which is their sum, and the rate of unsure ones, which is the sum of
    the gaps to the upper bounds.
    """
    falls, rises = partition.max_fall, partition.max_rise
    sure = unsure = 0.0
    for reaction in range(len(kinetics.rates)):
        first, second = kinetics.first[reaction], kinetics.second[reaction]
        a = amounts[first]
        b = amounts[second] - kinetics.same_reactants[reaction]
        low = max(a - length * falls[first], 0.0) * max(b - length * falls[second], 0.0)
        low *= partition.is_common[reaction]  # this makes it 0 for a rare reaction, without a branch
        high = (a + length * rises[first]) * (b + length * rises[second])
        partition.propensities[reaction] = kinetics.rates[reaction] * low
        sure += partition.propensities[reaction]
        unsure += kinetics.rates[reaction] * (high - low)
    if kinetics.is_discrete:  # the two rates are then probabilities for one interaction
        unsure = max(min(unsure, 1 - sure), 0.0)
    return sure, unsure


@helper
def _fire_sure_ones(
    stream: Stream, kinetics: Kinetics, partition: Partition, count: int, amounts: Floats
) -> None:
    """Fire `count` sure candidates. They are shared among the reactions in proportion to the lower bounds."""
    lower_bounds, running_sums = partition.propensities, partition.running_sums
    running = 0.0
    for reaction in range(len(lower_bounds)):
        running += lower_bounds[reaction]
        running_sums[reaction] = running
    for reaction in range(len(lower_bounds) - 1, -1, -1):
        if count and lower_bounds[reaction]:
            times = binomial(stream, count, lower_bounds[reaction] / running_sums[reaction])
            fire(kinetics, reaction, times, amounts)
            count -= times


@helper
def _try_unsure_one(
    stream: Stream, kinetics: Kinetics, lower_bounds: Floats, unsure: float, amounts: Floats
) -> bool:
    """Settle an unsure candidate, and return whether it has fired.

    `unsure` is the rate of such candidates. Each reaction's part of it is how far its true propensity is
    above its lower bound, and in the rest nothing fires.
    """
    target = uniform(stream) * unsure
    for reaction in range(len(lower_bounds)):
        present = propensity(kinetics, reaction, amounts)
        target -= present - lower_bounds[reaction]
        if target < 0 and present > 0:
            fire(kinetics, reaction, 1.0, amounts)
            return True
    return False


@kernel()
def leap(
    stream: Stream, kinetics: Kinetics, partition: Partition, amounts: Floats, span: float, length: int
) -> tuple[int, float, bool]:
    """Fire up to `length` reactions within the time `span`.

    Returns how many have fired, the time of the last candidate, and whether that is after the span. In that
    case the leap has ended with the span.
    """
    sure, unsure = _set_bounds(kinetics, partition, amounts, length)
    rate = sure + unsure
    # Candidates far past the span would be wasted, and their times might not fit an integer.
    length = int(min(length, 16 + 2 * span * rate)) if span * rate >= 1 else 1
    # The number of sure candidates before the first unsure one is geometric.
    # At probability 1, compiled `log1p` gives -inf where Python's would raise, so the quotient is 0.
    sure_in_a_row = exponential(stream) / -math.log1p(-unsure / rate) if unsure else math.inf
    fired = int(min(sure_in_a_row, length))
    candidates = min(fired + 1, length)
    time = gamma(stream, float(candidates)) / rate
    if kinetics.is_discrete:
        # The number of interactions without a candidate is negative binomial: Poisson with a gamma mean.
        idle = poisson(stream, min(time * max(1 - rate, 0.0), _LARGEST_POISSON_MEAN))
        time = float(candidates + idle)
    if time > span:
        # Only those in the span fire. All candidates but the last are sure, and lie uniformly before it.
        if kinetics.is_discrete:
            fired = hypergeometric(stream, int(span), int(time) - 1, candidates - 1)
        else:
            fired = binomial(stream, candidates - 1, span / time)
    _fire_sure_ones(stream, kinetics, partition, fired, amounts)
    if time <= span and fired < candidates:
        has_fired = _try_unsure_one(stream, kinetics, partition.propensities, unsure, amounts)
        fired += int(has_fired)
    return fired, time, time > span
