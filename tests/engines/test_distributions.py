"""Both engines against exact chains, closed forms and each other."""

import functools
from collections import Counter

import numpy as np
import pytest
from chains import after_interactions, after_time, follows, frozen
from scipy import stats
from support import ALPHA, finished, in_soak, mean_agrees

import popsim
from popsim import hookimpl
from popsim._blueprint.prepare import prepare
from popsim._config.document import Document
from popsim._engines.counts.counts_engine import CountsEngine
from popsim._simulation.simulation import Simulation

# The engine, and the length forced on its batches. `fastest` is made to go to and fro between both.
WAYS = [("agents", 0), ("counts", 0), ("counts", 3), ("counts", 100), ("fastest", 0)]


@pytest.fixture(params=WAYS, ids=lambda way: f"{way[0]}-{way[1]}")
def engine(request, monkeypatch):
    monkeypatch.setattr(CountsEngine, "forced_batch", request.param[1])
    if request.param[0] == "fastest":
        request.getfixturevalue("hasty_handovers")
    return request.param[0]


def trials(count, engine, until, **scenario):
    run = {"until": until, "record_every": 1e9}
    blueprint = prepare(Document.open(scenario | {"engine": engine, "run": run}))
    for seed in range(count):
        simulation = Simulation(blueprint, seed, blueprint.plugins)
        simulation.start()
        simulation.advance(simulation.horizon, to_end=True)
        yield simulation.run


def configuration(run):
    space, (codes, numbers) = run.blueprint.space, run.engine.counts()
    states = [tuple(space.state(code)._asdict().values()) for code in codes.tolist()]
    return frozen(
        {each if len(each) > 1 else each[0]: n for each, n in zip(states, numbers.tolist(), strict=True)}
    )


def table(rules, ordered=False):
    def law(a, b):
        turned = {} if ordered else {result[::-1]: p for result, p in rules.get(b + a, {}).items()}
        outcomes = dict(rules.get(a + b, turned))
        outcomes[a + b] = outcomes.get(a + b, 0) + 1 - sum(outcomes.values())
        return outcomes

    return law


CASES = {
    "deterministic": (
        {"rules": ["A+B->2U", "A+U->2A", "B+U->2B"]},
        table({"AB": {"UU": 1}, "AU": {"AA": 1}, "BU": {"BB": 1}}),
        table({"AB": {"UU": 1}, "AU": {"AA": 1}, "BU": {"BB": 0.7}}),
    ),
    "probabilistic": (
        {"rules": ["A+B->U+B @ 0.5", "A+B->A+A @ 0.2", "U+U->A+B @ 0.9", "B+B->B+U @ 0.1"]},
        table({"AB": {"UB": 0.5, "AA": 0.2}, "UU": {"AB": 0.9}, "BB": {"BU": 0.1}}),
        table({"AB": {"UB": 0.5, "AA": 0.1}, "UU": {"AB": 0.9}, "BB": {"BU": 0.1}}),
    ),
    "ordered": (
        {"rules": ["A+B->A+U", "B+A->B+B", "U+A->A+A"], "ordered": True},
        table({"AB": {"AU": 1}, "BA": {"BB": 1}, "UA": {"AA": 1}}, ordered=True),
        table({"AB": {"AU": 1}, "BA": {"BB": 1}, "UA": {"AA": 1}}),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_rules_follow_the_exact_chain(engine, case):
    protocol, right, wrong = CASES[case]
    initial = {"A": 5, "B": 4, "U": 2}
    samples = [
        configuration(each) for each in trials(3000, engine, "14/n", n=11, protocol=protocol, initial=initial)
    ]
    assert follows(samples, after_interactions(right, initial, 14))
    assert not follows(samples, after_interactions(wrong, initial, 14))


def popcomp_law(p, top=3):
    def moved(own, other):
        lowest = min(own[0], other[0])
        return (
            own
            if own[0] == 0
            else (top + 1, "N")
            if lowest >= top
            else (lowest + 1, (own if own[0] == lowest else other)[1])
        )

    def law(a, b):
        heads = moved(a, b), moved(b, a)
        tails = (a, heads[1]) if a[0] <= b[0] else (heads[0], b)
        return {heads: p, tails: 1 - p} if p < 1 and 1 <= min(a[0], b[0]) < top else {heads: 1}

    return law


@functools.cache
def popcomp_chain(p):
    initial = {(0, "X"): 1, (1, "X"): 2, (1, "Y"): 3, (2, "Y"): 2, (4, "N"): 6}
    return after_interactions(popcomp_law(p), initial, 5)


@pytest.mark.parametrize(
    ("engine", "p"), [*((way, 0.6) for way in WAYS), *(in_soak(way, 1) for way in WAYS)], indirect=["engine"]
)
def test_groups_of_partners_follow_the_exact_chain(engine, p):
    scenario = {
        "n": 14,
        "protocol": {"use": "popcomp", "levels": 3},
        "initial": {"X0": 1, "X1": 2, "Y1": 3, "Y2": 2},
    }
    samples = [
        configuration(each)
        for each in trials(4000, engine, "5/n", **scenario, plugins=[{"use": "coin", "p": p}])
    ]
    assert follows(samples, popcomp_chain(p))
    assert not follows(samples, popcomp_chain(p - 0.2))


def boosted_law(p, bound):
    def counted(state, counter, partner):
        return (*state, max(-bound, min(counter + {"X": 1, "Y": -1, "N": 0}[partner[1]], bound)))

    def law(a, b):
        moves = popcomp_law(p, top=2)(a[:2], b[:2]).items()
        return {(counted(x, a[2], b), counted(y, b[2], a)): chance for (x, y), chance in moves}

    return law


BOOSTED = {(0, "X", 0): 1, (1, "X", 1): 3, (1, "X", -1): 5, (2, "Y", 0): 7, (2, "Y", 1): 2}


class Start:
    @hookimpl
    def popsim_states(self):
        return {state: dict(zip(("level", "color", "counter"), state, strict=True)) for state in BOOSTED}


@functools.cache
def boosted_chain(p):
    return after_interactions(boosted_law(p, 1), BOOSTED, 3)


@pytest.mark.parametrize("p", [in_soak(1), 0.6])
def test_classes_of_partners_follow_the_exact_chain(p, monkeypatch):
    monkeypatch.setattr(CountsEngine, "forced_batch", 100)
    monkeypatch.setattr("popsim._tables.outcomes._CLASSES_GAIN", 0)
    plugins = [{"use": "boosting", "bound": 1}, {"use": "coin", "p": p}, Start]
    scenario = {"n": 18, "protocol": {"use": "popcomp", "levels": 2}, "plugins": plugins, "initial": BOOSTED}
    runs = list(trials(4000, "counts", "3/n", **scenario))
    assert runs[0].engine.rules.closed_set.outcomes.classes.pairs.size == 7
    assert follows(list(map(configuration, runs)), boosted_chain(p))
    assert not follows(list(map(configuration, runs)), boosted_chain(p - 0.25))


def halve(a, b):
    return {((a + b) // 2, (a + b + 1) // 2): 0.8}


@pytest.mark.soak
def test_handovers_of_unlisted_states_follow_the_exact_chain(hasty_handovers, monkeypatch):
    monkeypatch.setattr("popsim.Setup.listable_states", 1)
    initial = {0: 5, 8: 4}
    runs = trials(900, "fastest", "14/n", n=9, protocol={"function": halve}, initial=initial)
    samples, handovers = zip(
        *((configuration(each), each.current_engine.handovers) for each in runs), strict=True
    )
    assert all(each[0].states for each in handovers) and max(map(len, handovers)) > 2

    def law(p):
        return lambda a, b: Counter({((a + b) // 2, (a + b + 1) // 2): p}) + Counter({(a, b): 1 - p})

    assert follows(samples, after_interactions(law(0.8), initial, 14))
    assert not follows(samples, after_interactions(law(0.6), initial, 14))


def test_reactions_follow_the_chain_in_continuous_time(engine):
    protocol = {"reactions": ["A + B <-> 2 C @ 1.5, 0.7", "C -> A @ 0.4", "2A -> A + B @ 2"], "volume": 3}
    reactions = [("AB", "CC", 1.5), ("CC", "AB", 0.7), ("C", "A", 0.4), ("AA", "AB", 2)]
    initial = {"A": 5, "B": 2}
    samples = [
        configuration(each) for each in trials(3000, engine, 0.6, n=7, protocol=protocol, initial=initial)
    ]
    assert follows(samples, after_time(reactions, initial, 3, 0.6))
    assert not follows(samples, after_time(reactions, initial, 3.6, 0.6))


def test_leader_election_takes_its_closed_form(engine):
    scenario = {"n": 9, "protocol": {"rules": ["L+L->L+F"]}, "initial": {"L": 9}}
    taken = [each.moment.interactions for each in trials(1500, engine, "silent", **scenario)]
    assert mean_agrees(taken, 8**2)
    assert not mean_agrees(taken, 9 * 8)
    # From k leaders, the next duel takes n(n - 1) / k(k - 1) interactions: in all n(n - 1)(1/3 - 1/n).
    taken = [each.moment.interactions for each in trials(600, engine, "L == 3", **scenario)]
    assert mean_agrees(taken, 16) and not mean_agrees(taken, 19)


@pytest.mark.parametrize(
    ("engine", "until", "leaders"),
    [
        (("agents", 0), "L == 2", 2),
        (("counts", 0), "L == 2", 2),
        (("counts", 3), "L == 2", 2),
        (("counts", 100), "L == 2", 2),
        in_soak(("fastest", 0), "L == 2", 2),
        in_soak(("agents", 0), "F >= 4", 5),
        in_soak(("counts", 0), "F >= 4", 5),
        (("counts", 3), "F >= 4", 5),
        (("counts", 100), "F >= 4", 5),
        in_soak(("fastest", 0), "F >= 4", 5),
    ],
    indirect=["engine"],
)
def test_a_stop_changes_nothing_in_the_states_that_it_does_not_name(engine, until, leaders):
    """Near the stop some leaders sit out of the batches, which must not slow the others down."""
    rules = {"rules": ["L+L->L+F", "L+A->L+B", "A+B->B+B @ 0.1"]}
    scenario = {"n": 60, "protocol": rules, "initial": {"L": 9, "A": 51}}
    found = [dict(configuration(each)) for each in trials(500, engine, until, **scenario)]
    assert {each["L"] for each in found} == {leaders}
    expected = untouched_at_the_stop(9, 51, leaders, 0.1)
    left = [each.get("A", 0) for each in found]
    assert mean_agrees(left, expected) and not mean_agrees(left, expected * 1.4 + 0.5)


@functools.cache
def untouched_at_the_stop(start, total, stop, spread):
    """The mean of A in the test above, by the chain of reactions on (L, A)."""

    @functools.cache
    def mean(leaders, a):
        if leaders == stop or not a:
            return a
        duels, infections = leaders * (leaders - 1), 2 * a * (leaders + spread * (total - a))
        return (duels * mean(leaders - 1, a) + infections * mean(leaders, a - 1)) / (duels + infections)

    return mean(start, total)


@pytest.mark.parametrize(
    ("engine", "n", "count"), [("agents", 3000, 400), ("counts", 10**5, 600), in_soak("counts", 10**8, 60)]
)
def test_an_epidemic_takes_its_closed_form(engine, n, count):
    scenario = {"n": n, "protocol": {"rules": ["I+S->2I"]}, "initial": {"I": 1, "rest": "S"}}
    times = [each.moment.time for each in trials(count, engine, "silent", **scenario)]
    expected = (n - 1) / n * (np.log(n - 1) + np.euler_gamma + 0.5 / n)
    assert mean_agrees(times, expected) and not mean_agrees(times, expected + 1)


@pytest.mark.soak
@pytest.mark.parametrize(
    "scenario",
    [
        {"protocol": CASES["probabilistic"][0], "initial": {"A": "60%", "B": "39%", "rest": "U"}},
        {
            "protocol": {"use": "popcomp", "levels": 4},
            "initial": {"X0": "2%", "Y1": "9%", "X1": "5%", "rest": "N"},
        },
        in_soak(
            {
                "protocol": {"use": "popcomp", "levels": 2},
                "plugins": [{"use": "boosting", "bound": 1}, {"use": "leaks", "rate": 0.01}],
                "initial": {"X0": 900, "Y0": 30, "rest": "random"},
                "events": [{"at": 0.5, "scramble": True}, {"at": 0.7, "set": {"X0": 5, "Y0": 2000}}],
            }
        ),
        {  # large enough for batches by class
            "protocol": {"use": "popcomp", "levels": 3},
            "plugins": [{"use": "boosting", "bound": 5}, {"use": "coin", "p": 0.7}],
            "initial": {"X0": 9000, "Y0": 3000, "rest": "random"},
        },
    ],
)
def test_the_engines_agree_at_a_hundred_thousand(scenario):
    one, other = (
        np.array([each.history.last.columns for each in trials(400, engine, 1, n=10**5, **scenario)])
        for engine in ("agents", "counts")
    )
    for a, b in zip(one.T, other.T, strict=True):
        assert min(stats.ttest_ind(a, b).pvalue, stats.levene(a, b).pvalue) > ALPHA
    assert stats.ttest_ind(one[:, 0] * 1.003, other[:, 0]).pvalue < ALPHA


def test_a_trillion_agents_follow_the_mean_field():
    """x' = 2x(1 - x) for an epidemic. At this size a run stays within a few 10^-6 of it."""
    model = finished("epidemic", n=10**12, initial={"I": "10%", "rest": "S"}, run={"until": 0.05})
    growth = np.exp(2 * 0.05) / 9
    assert model.engine == "counts" and model.interactions == 5 * 10**10
    assert abs(model.counts("state")["I"] - 10**12 * growth / (1 + growth)) < 5 * np.sqrt(1.2e10)


def test_the_times_of_interactions_are_a_poisson_process():
    scenario = {"n": 10, "protocol": {"reactions": "A -> B @ 3"}, "initial": {"A": 10}, "run": {"until": 1}}
    clock = popsim.load(scenario, seed=1)._session.run.clock
    for start in (0, 10**9):
        times = clock.times(np.arange(start, start + 3000))
        assert stats.kstest(np.diff(times), "expon", (0, 1 / 30)).pvalue > ALPHA
        assert stats.kstest(np.diff(times), "expon", (0, 1 / 36)).pvalue < ALPHA
        assert clock.at_time((times[7] + times[8]) / 2).interactions == start + 7
