"""The engine `leaps` against master equations and closed forms, also with leaps forced on."""

import math
from collections import Counter

import numpy as np
import pytest
from chains import after_interactions, after_time, follows, frozen
from scipy import stats
from support import ALPHA, finished, fits, mean_agrees

from popsim._blueprint.prepare import prepare
from popsim._config.document import Document
from popsim._engines.clock import Moment
from popsim._engines.interface import NO_FENCE, TimedCensus
from popsim._engines.leaps.leaps_engine import _LeapsEngine
from popsim._jit.compiling import kernel
from popsim._jit.exponential import exponential
from popsim._jit.random_bits import new_stream
from popsim._jit.variates import poisson
from popsim._simulation.simulation import Simulation


@pytest.fixture(params=[0, 4, 15], ids=lambda length: f"leaps of {length}" if length else "as it likes")
def forced(request, monkeypatch):
    monkeypatch.setattr(_LeapsEngine, "forced_leap", request.param)


def blueprint_of(reactions, initial, volume, until=1.0):
    texts = [f"{' + '.join(left)} -> {' + '.join(right)} @ {rate}" for left, right, rate in reactions]
    scenario = {"protocol": {"reactions": texts, "volume": volume}, "initial": initial, "engine": "leaps"}
    return prepare(Document.open(scenario | {"run": {"until": until, "record_every": 1e9}}))


def engines(blueprint, count):
    """Without a `Simulation` around each, which would take ten times as long."""
    for seed in range(count):
        engine = blueprint.engine.kind.create(blueprint.table_cache.first.rules, seed, None)
        engine.populate(blueprint.workload.groups, None)
        yield engine


def named(blueprint, numbers):
    return frozen(dict(zip(blueprint.columns.names, map(int, numbers), strict=True)))


def samples(reactions, initial, volume, times, count=4000):
    """For each of the times, the configuration of each run. All but the last are records in passing."""
    blueprint, found = blueprint_of(reactions, initial, volume), []
    for engine in engines(blueprint, count):
        rows = np.zeros((len(times), len(blueprint.columns.names)), np.int64)
        while engine.time < times[-1]:
            passed = int(np.searchsorted(times, engine.time))
            census = TimedCensus(np.array(times[passed:]), np.zeros(len(times), np.int64), rows[passed:])
            engine.react(Moment(2**62, times[-1]), False, NO_FENCE, census)
        rows[-1] = blueprint.columns.values(engine.counts())
        found.append([named(blueprint, row) for row in rows])
    return list(zip(*found, strict=True))


NETWORKS = {
    "dimers": ([("MM", "D", 2), ("D", "MM", 1)], {"M": 160}, 100, None),
    "bursts": ([("", "XXX", 0.5), ("X", "", 0.8), ("XX", "X", 0.2)], {"X": 70}, 100, 230),
    "a gene with one copy": (
        [("F", "G", 1), ("G", "F", 2), ("G", "GP", 90), ("P", "", 1)],
        {"F": 1, "P": 60},
        1,
        130,
    ),
}


@pytest.mark.parametrize("name", NETWORKS)
def test_counts_follow_the_master_equation(forced, name):
    reactions, initial, volume, most = NETWORKS[name]
    early, late = samples(reactions, initial, volume, [0.2, 0.7])
    assert follows(early, after_time(reactions, initial, volume, 0.2, most))
    assert follows(late, after_time(reactions, initial, volume, 0.7, most))
    assert not follows(early, after_time(reactions, initial, volume, 0.215, most))


@pytest.mark.parametrize("start", [30, 10**4, 10**8])
def test_newborn_molecules_take_part_at_once(start):
    """A -> 2 A has a negative binomial law.

    Leaps that hold them back miss it by 0.6 deviations at any size.
    """
    (ends,) = samples([("A", "AA", 1)], {"A": start}, 1, [0.1], count=150 if start > 10**6 else 3000)
    born, law = [end[0][1] - start for end in ends], stats.nbinom(start, math.exp(-0.1))
    uniforms = law.cdf(born) - np.random.default_rng(1).random(len(born)) * law.pmf(born)
    assert stats.kstest(uniforms, "uniform").pvalue > ALPHA
    assert not mean_agrees(born, law.mean() - 0.6 * law.std())


def test_a_large_network_takes_its_steps_through_a_tree(forced):
    """Molecules walk along 70 species, each on its own, so their places have a Poisson law."""
    names = [f"S{number}" for number in range(70)]
    reactions = [([one], [other], 3) for one, other in zip(names, names[1:], strict=False)]
    (ends,) = samples([*reactions, (names[-1:], [], 1)], {"S0": 50}, 1, [11], count=150)
    places = Counter()
    for end in ends:
        places.update(dict(end))
    seen = [places[name] for name in names]
    assert fits(seen, stats.poisson.pmf(range(70), 33)) and not fits(seen, stats.poisson.pmf(range(70), 32.2))


@pytest.mark.parametrize("rate", [1, 0.02], ids=["every pair reacts", "few do"])
def test_a_network_that_keeps_n_counts_interactions_as_agents_do(forced, rate):
    reactions, initial, steps = [("A", "B", 1), ("B", "A", rate)], {"A": 25, "B": 45}, 60

    def law(slowing):
        chances = {"A": 1.0, "B": rate}
        return lambda a, b: {("AB".replace(a, ""), b): slowing * chances[a], (a, b): 1 - slowing * chances[a]}

    blueprint, ends = blueprint_of(reactions, initial, 1), []
    for engine in engines(blueprint, 4000):
        for end in (7, steps):
            while engine.position < end:
                engine.advance(end, False)
        ends.append(named(blueprint, blueprint.columns.values(engine.counts())))
    assert follows(ends, after_interactions(law(1), initial, steps))
    assert not follows(ends, after_interactions(law(0.9), initial, steps))


@pytest.mark.parametrize(("until", "last"), [("X <= 60", 60), ("n == 60", 60), ("silent", 0)])
@pytest.mark.parametrize("product", ["", "Y"], ids=["open", "paced"])
def test_a_stop_comes_at_its_very_reaction(forced, until, last, product):
    """With k molecules left, the next one goes after 1 / k on average."""
    until = until.replace("n ==", "X ==") if product else until
    blueprint, times = blueprint_of([("X", product, 1)], {"X": 200}, 1, until), []
    for seed in range(60):
        simulation = Simulation(blueprint, seed, blueprint.plugins)
        simulation.start()
        simulation.advance(simulation.end_time, to_end=True)
        assert simulation.run.history.last.columns[0] == last
        times.append(simulation.run.moment.time)
    mean = sum(1 / left for left in range(last + 1, 201))
    assert mean_agrees(times, mean) and not mean_agrees(times, 1.25 * mean)


def test_a_stop_among_a_billion_is_exact_too():
    scenario = {"seed": 1, "protocol": {"reactions": ["R -> 2 R", "R -> F @ 0.5"]}, "initial": {"R": 10**9}}
    last = finished(scenario, run={"until": "F >= 10%"}).history.iloc[-1]
    assert 10 * last["F"] >= last["n"] > 10 * (last["F"] - 1)


def test_a_slow_reaction_keeps_its_rate_after_a_fast_one():
    reactions = [("A", "", 1e18), *((name, "", 1e-6) for name in "BCDEFGHIJK")]
    (ends,) = samples(reactions, dict.fromkeys("ABCDEFGHIJK", 7), 1, [1e6], count=300)
    assert mean_agrees([sum(dict(end).values()) for end in ends], 70 / math.e)


@kernel(allocates=True)
def exponentials(stream, count):
    return np.array([exponential(stream) for _ in range(count)])


def test_the_ziggurat_is_exponential_into_its_tail():
    drawn = exponentials(new_stream(1, 1), 4_000_000)
    edges = np.concatenate([np.linspace(0, 0.2, 21), np.linspace(0.25, 12, 200), [np.inf]])
    seen = np.histogram(drawn, edges)[0]
    assert fits(seen, -np.diff(np.exp(-edges))) and not fits(seen, -np.diff(np.exp(-1.01 * edges)))


@pytest.mark.parametrize("mean", [0.3, 15.9, 16, 70.5, 1e5, 1e14])
def test_poisson_variates(mean):
    stream = new_stream(2, 1)
    drawn = np.array([poisson(stream, mean) for _ in range(40_000)])
    edges = np.unique(np.floor(mean + math.sqrt(mean) * np.linspace(-4, 4, 33)).clip(0))

    def cells(mean):
        law = stats.poisson(mean) if mean < 1e9 else stats.norm(mean, math.sqrt(mean))
        return np.diff([0, *law.cdf(edges), 1])

    seen = np.bincount(edges.searchsorted(drawn), minlength=len(edges) + 1)
    assert fits(seen, cells(mean)) and not fits(seen, cells(mean + 0.06 * math.sqrt(mean)))
