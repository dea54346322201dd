"""`solve`, against published values, closed forms, the chains of chains.py, and the simulator."""

import json
import math
import random
import signal
import threading
import warnings
from collections import Counter
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from chains import after_interactions, after_time, frozen, until_stopped
from support import finished, fits, mean_agrees

import popsim
from popsim import EngineError, ScenarioError, ScenarioWarning, hookimpl

RULES = ["A + B -> U + U", "A + U -> A + A @ 0.7", "B + U -> B + B", "U + U -> A + B @ 0.1"]
SMALL = {"n": 7, "seed": 1, "protocol": {"rules": RULES}, "initial": {"A": 3, "B": 2, "rest": "U"}}
SMALL |= {"run": {"until": 2}}
POPCOMP = {
    "n": 30,
    "protocol": {"use": "popcomp", "levels": 2},
    "initial": {"X0": 2, "Y0": 1},
    "run": {"until": 0},
}


def law(a, b):
    outcomes = {"AB": ("UU", 1), "AU": ("AA", 0.7), "BU": ("BB", 1), "UU": ("AB", 0.1)}
    result, p = outcomes.get("".join(sorted(a + b)), ("", 0))
    return {each: chance for each, chance in ((tuple(result), p), ((a, b), 1 - p)) if chance}


def law_of(solution):
    rows = solution.endings.to_dict("records")
    return {frozen({name: row[name] for name in "ABU"}): row["probability"] for row in rows}


def digits(value, count=9):
    return pytest.approx(value, rel=5 * 10.0**-count)


def test_values_that_storm_and_scipy_gave():
    majority = popsim.solve("approximate_majority", n=100)
    assert (majority.endings["probability"][0], majority.time * 100) == (
        digits(0.631118141),
        digits(799.065018),
    )
    assert (majority.configurations, majority.endings["A"][0], majority.history) == (5151, 100, None)
    exact = popsim.solve("exact_majority", n=100)
    assert (exact.configurations, exact.time * 100, exact.long_run["output_A"]) == (
        2499,
        digits(13491.9711),
        digits(100),
    )
    assert popsim.solve("leader_election", n=1000).time * 1000 == digits(999**2, 12)
    steady = popsim.solve(POPCOMP)
    assert (steady.configurations, steady.long_run["X"] / 30) == (31_465, digits(0.234174020))
    assert max(majority.error, exact.error, steady.error) < 1e-9


def test_the_law_at_a_time_and_the_history():
    solution = popsim.solve(SMALL, columns={"square": "A^2"})
    expected = after_interactions(law, {"A": 3, "B": 2, "U": 2}, 14)
    assert law_of(solution) == pytest.approx(expected, abs=1e-13)
    earlier = after_interactions(law, {"A": 3, "B": 2, "U": 2}, 7)
    means = [sum(p * dict(each).get("A", 0) ** power for each, p in earlier.items()) for power in (1, 2)]
    assert solution.history.loc[1, ["interactions", "A", "square"]].tolist() == pytest.approx([7, *means])


def test_the_law_at_a_condition():
    solution = popsim.solve(SMALL, run={"until": "abs(A - B) >= 5"})
    endings, interactions = until_stopped(
        law, {"A": 3, "B": 2, "U": 2}, lambda counts: abs(counts["A"] - counts["B"]) >= 5
    )
    assert law_of(solution) == pytest.approx(endings, abs=1e-13) and solution.time * 7 == digits(
        interactions, 12
    )
    assert solution.long_run["A"] == digits(popsim.solve(SMALL, run={"until": "silent"}).long_run["A"], 12)


@pytest.mark.parametrize(("fast", "time"), [(3, 0.7), (1e6, 20)], ids=["in steps", "by squaring"])
def test_continuous_time(fast, time):
    reactions = [("AB", "UU", 2), ("U", "A", 0.5), ("UU", "BB", fast), ("A", "B", 0.3)]
    texts = [f"{' + '.join(left)} -> {' + '.join(right)} @ {rate}" for left, right, rate in reactions]
    solution = popsim.solve(SMALL, protocol={"reactions": texts, "volume": 4}, run={"until": time})
    expected = after_time(reactions, {"A": 3, "B": 2, "U": 2}, 4, time)
    assert law_of(solution) == pytest.approx({each: p for each, p in expected.items() if p > 0}, abs=1e-8)


def test_a_stop_that_may_never_come():
    solution = popsim.solve("approximate_majority", n=4, initial={"A": 2, "B": 2}, run={"until": "consensus"})
    assert (solution.time, solution.never) == (
        math.inf,
        pytest.approx(1 - solution.endings["probability"].sum()),
    )
    endings, _ = until_stopped(
        lambda a, b: {{"AB": "UU", "AU": "AA", "BU": "BB"}.get("".join(sorted(a + b)), a + b): 1},
        {"A": 2, "B": 2},
        lambda counts: 4 in counts.values(),
    )
    assert solution.never == pytest.approx(endings[(("U", 4),)])


def test_a_time_of_10_to_the_40_keeps_its_digits():
    n, protocol = 70, {"reactions": ["I + S -> 2 I @ 10", "I -> S"]}
    solution = popsim.solve(
        SMALL, n=n, protocol=protocol, initial={"I": 1, "rest": "S"}, run={"until": "silent"}
    )
    births = [Fraction(10 * k * (n - k), n) for k in range(n)]
    expected = sum(math.prod(births[1:k]) / Fraction(math.factorial(k)) for k in range(1, n + 1))
    assert expected > 1e40 and solution.time == digits(float(expected), 12)


def test_iteration_agrees_with_elimination(monkeypatch):
    scenario = POPCOMP | {"n": 12, "run": {"until": "X >= 9"}}
    direct = popsim.solve(scenario)
    expected = direct.time, direct.long_run
    monkeypatch.setattr("popsim._solvers.markov.sojourn_times._BYTES_TO_FACTORIZE", 10**15)
    iterated = popsim.solve(scenario)
    assert iterated.time == digits(expected[0]) and iterated.long_run == digits(expected[1])


EVENTS = {
    "set": {"events": {"at": 0.5, "set": {"A": 1, "B": 3}}},
    "scrambles": {"events": [{"at": 0, "scramble": True}, {"at": 0.5, "every": 0.3, "scramble": 2}]},
    "churn": {"events": {"every": 0.4, "remove": 2, "add": {"B": 3}}},
    "a random start": {"initial": {"A": 2, "rest": "random"}, "events": {"at": 0.2, "add": 2}},
    "options": {"events": {"at": 0.3, "options": {"protocol.rules": [*RULES, "A + A -> B + B"]}}},
    "then a stop": {"events": {"at": 1, "add": {"B": 2}}, "run": {"until": "silent"}},
}


@pytest.mark.parametrize("name", EVENTS)
def test_events_are_those_of_the_simulator(name):
    scenario = SMALL | {"run": {"until": 1}} | EVENTS[name]
    solution, trials = popsim.solve(scenario), popsim.sweep(scenario, trials=500, workers=1)
    seen, expected = Counter(frozen(row) for row in trials[list("ABU")].to_dict("records")), law_of(solution)
    assert seen.keys() <= expected.keys() and fits([seen[each] for each in expected], list(expected.values()))
    assert (
        mean_agrees(trials["time"], solution.time, 1e-12)
        if name == "then a stop"
        else trials["time"][0] == solution.time
    )
    without = law_of(popsim.solve(scenario, events=[]))
    assert not fits([seen[each] for each in seen], [without.get(each, 0) for each in seen])


def test_set_keeps_the_other_fields_and_the_long_run_comes_after_the_last_event():
    scenario = POPCOMP | {"n": 5, "protocol": {"use": "popcomp", "levels": 1}, "seed": 1}
    scenario |= {"plugins": [{"use": "boosting", "bound": 1}], "events": {"at": 1, "set": {"X0": 1, "Y0": 2}}}
    solution = popsim.solve(scenario, run={"until": 1.2})
    trials = popsim.sweep(scenario, run={"until": 1.2}, trials=400, workers=1)
    assert all(
        mean_agrees(trials[name], solution.history[name].iloc[-1]) for name in ("X", "output_X", "output_Y")
    )
    assert popsim.solve(scenario, run={"until": 1}).long_run["Y"] == digits(2 * solution.long_run["X"])


class Steering:
    @hookimpl
    def popsim_steer(self, model):
        pass


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"plugins": [Steering]}, "Steering has popsim_steer"),
        ({"protocol": {"function": lambda a, b: None, "pure": False}}, "pure = False"),
        ({"scheduler": "matching"}, "who is who"),
        ({"events": {"at": 1, "call": print}}, "calls a function"),
        ({"events": {"when": "A > 5", "add": 1}}, "not those with `when`"),
        ({"events": {"every": 1, "add": 1}, "run": {"until": "silent"}}, "needs a time"),
        ({"events": {"at": 1, "remove": {"A": 1}}}, "there may be fewer than 1"),
        ({"run": {"until": "A > 3 and time > 1"}}, "without time"),
        ({"protocol": {"function": lambda a, b: (a + b, b)}, "initial": {1: 7}}, "1,500 states"),
        (
            {"n": 1000, "max_configurations": 5000},
            "more than 5,000 configurations.*n up to 98 is sure to fit",
        ),
        ({"n": 300, "run": {"until": 1e4}, "time_limit": 0.2}, "time limit of 0.2 s"),
    ],
)
def test_what_cannot_be_solved_is_refused(keys, message):
    with pytest.raises((ScenarioError, EngineError), match=message):
        popsim.solve(SMALL, **keys)


def test_ctrl_c_stops_a_call_into_a_library(monkeypatch):
    released = threading.Event()

    def stuck(*_, **__):
        signal.raise_signal(signal.SIGINT)
        released.wait()

    monkeypatch.setattr("popsim._solvers.markov.sojourn_times._by_factorization", stuck)
    with pytest.raises(KeyboardInterrupt):
        popsim.solve("approximate_majority", n=20)
    released.set()


def test_the_command_its_files_and_a_plot_over_a_run(cli):
    keys = ["--set", "n=30", "--set", "run.until=5"]
    outcome = cli("solve", "approximate_majority", *keys, "--out", "solved")
    assert outcome.status == 0 and "496 configurations" in outcome.out and "In the long run: " in outcome.out
    solution = popsim.solve("approximate_majority", n=30, **{"run.until": 5})
    assert (
        np.allclose(pd.read_csv("solved/history.csv"), solution.history)
        and Path("solved/figure.png").exists()
    )
    assert np.allclose(pd.read_csv("solved/endings.csv"), solution.endings)
    assert json.loads(Path("solved/summary.json").read_text())["long_run"] == solution.long_run
    assert cli("approximate_majority", *keys, "--out", "run", "--no-plot").status == 0
    assert cli("plot", "run", "solved", "--mean-field", "--by", "state", "-o", "both.svg").status == 0
    assert all(words in Path("both.svg").read_text() for words in ("exact mean", "mean field"))
    assert "holds an exact solution" in cli("inspect", "solved").err
    assert cli("solve", "exact_majority", "--set", "n=10", "--out", "solved").status == 0
    assert (
        Path("solved/earlier/1/endings.csv").exists() and "no expected history" in cli("plot", "solved").err
    )
    axes = solution.plot(ax=popsim.load("run").plot("A"))
    assert axes.lines[-1].get_ydata().tolist() == solution.history["A"].tolist()


@pytest.mark.parametrize("n", [20, 30, 100])
def test_the_long_run_weighs_two_deep_wells_right(n):
    """The chain is symmetric in A and B, and takes some 10^n interactions to get from one to the other."""
    rules = ["A + B -> U + U", "A + U -> A + A", "B + U -> B + B", "U + U -> A + B"]
    rules += ["A + A -> A + U @ 0.01", "B + B -> B + U @ 0.01"]
    means = popsim.solve(SMALL, n=n, protocol={"rules": rules}, initial={"rest": "A"}).long_run
    assert means["A"] == pytest.approx(means["B"], rel=1e-8) and means["A"] > 0.49 * n


def test_rates_may_be_any_distance_apart_but_chances_may_not():
    scenario = {"n": 5, "initial": {"rest": "A"}, "run": {"until": "C == 5"}}
    stiff = popsim.solve(scenario, protocol={"reactions": ["A -> B @ 1e12", "B -> C @ 1e-9"]})
    assert stiff.time == pytest.approx(1e9 * sum(1 / k for k in range(1, 6)), rel=1e-9)
    with pytest.raises(ScenarioError, match="the probability 1e-15, and below 1e-11"):
        popsim.solve(scenario, protocol={"rules": ["A + A -> C + C @ 1e-15", "A + C -> C + C"]})


def test_a_solution_of_another_scenario_does_not_pass_for_a_runs_mean(cli):
    options = ["epidemic", "--set", "run.until=3", "--no-plot", "--set"]
    cli(*options, "n=30", "--out", "run")
    cli(
        "sweep",
        *options,
        "n=30",
        "--set",
        "sweep={trials: 3, history: true}",
        "--workers",
        "1",
        "--out",
        "swept",
    )
    for n in (30, 12):
        cli("solve", *options, f"n={n}", "--out", n)
    assert (
        cli("plot", "run", 30, "-o", "a.svg").err == "" and "exact mean of" not in Path("a.svg").read_text()
    )
    assert "they differ in n" in cli("plot", "run", 12, "-o", "b.svg").err
    assert cli("plot", "swept", 30, "-o", "c.svg").status == 0
    assert (
        "exact mean of 12, n = 12" in Path("b.svg").read_text()
        and "exact mean of 30" in Path("c.svg").read_text()
    )


def test_a_well_that_iterating_does_not_see_is_no_result(monkeypatch):
    monkeypatch.setattr(
        "popsim._solvers.markov.sojourn_times.dissected", lambda points, reach: (None, math.inf)
    )
    monkeypatch.setattr("popsim._solvers.markov.banded._MOST_WORK", 0)
    rules = ["A + B -> U + U", "A + U -> A + A", "B + U -> B + B", "U + U -> A + B"]
    rules += ["A + A -> A + U @ 0.01", "B + B -> B + U @ 0.01"]
    solution = popsim.solve(SMALL, n=40, protocol={"rules": rules}, initial={"rest": "A"}, time_limit=30)
    with pytest.raises(EngineError, match="cannot be solved to 6 digits"):
        print(solution.long_run)


def test_it_warns_that_it_ignores_max_time(tmp_path):
    with pytest.warns(ScenarioWarning, match="ignores run.max_time.*at time 2, give"):
        assert popsim.solve("leader_election", n=10, **{"run.max_time": 2}).time == digits(8.1)
    finished("leader_election", n=10).save(tmp_path)
    with warnings.catch_warnings(action="error"):
        assert popsim.solve(tmp_path / "scenario.yaml").time == digits(8.1)


LARGEST = 2**31 - 1
GROWING = {"protocol": {"reactions": ["A -> 3000 B", "C -> 0 @ 0"]}, "run": {"until": "A == 0"}}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"initial": {"A": 2, "B": 2**32 + 5}}, "the start has"),
        ({"initial": {"A": 2, "B": LARGEST - 5999}}, "the reactions can lead to"),
        ({"initial": {"A": 2, "B": LARGEST - 2000}, "run": {"until": 1}}, "the reactions can lead to"),
        ({"initial": {"A": 2}, "events": {"at": 1, "add": {"C": 2**32}}}, "an event can lead to"),
        ({"initial": {"A": 2}, "events": {"at": 1, "set": {"C": 2**31}}}, "an event can lead to"),
    ],
)
def test_a_count_beyond_32_bits_is_refused(keys, cause):
    with pytest.raises(EngineError, match=f"{cause} a count above 2,147,483,647"):
        popsim.solve(GROWING | keys)


def test_counts_may_reach_the_limit_and_their_sums_may_pass_it():
    scenario = GROWING | {
        "initial": {"A": 2, "B": LARGEST - 6000, "C": LARGEST},
        "outputs": {"big": ["B", "C"]},
    }
    solution = popsim.solve(scenario, run={"until": f"output_big >= {2 * LARGEST}"})
    assert solution.time == digits(1.5)
    assert solution.endings.loc[0, ["B", "output_big"]].tolist() == [LARGEST, 2 * LARGEST]


@pytest.mark.parametrize(
    ("name", "n", "until"),
    [
        ("epidemic", 10**9, "consensus"),
        ("leader_election", 10**8, "L == 1"),
        ("approximate_majority", 10**5, "silent"),
        ("exact_majority", 10**5, 3),
    ],
)
def test_a_chain_that_is_sure_to_be_too_large_is_not_explored(monkeypatch, name, n, until):
    monkeypatch.setattr("popsim._solvers.markov.chain_solver.explore", lambda *_: pytest.fail("explored"))
    with pytest.raises(EngineError, match="more than 10,000,000 configurations"):
        popsim.solve(name, n=n, run={"until": until})


@pytest.mark.parametrize("seed", range(30))
def test_a_chain_that_just_fits_is_not_refused(seed):
    dice = random.Random(seed)
    sides = [" + ".join(dice.choices("ABC", k=2)) for _ in range(6)]
    reactions = [f"{left} -> {right}" for left, right in zip(sides[:3], sides[3:], strict=True)]
    until = dice.choice(["silent", "A < 45", "B == 41 or C > 9", "abs(A - B) > 30", "A > 60%"])
    scenario = {"protocol": {"reactions": [*reactions, "A + B -> C + B"]}, "initial": {"A": 50, "B": 40}}
    scenario["run"] = {"until": until}
    size = popsim.solve(scenario).configurations
    assert popsim.solve(scenario, max_configurations=size).configurations == size


def test_an_early_stop_keeps_a_huge_population_within_the_limit():
    n = 10**9
    solution = popsim.solve("epidemic", n=n, initial={"I": 1, "rest": "S"}, run={"until": "I == 20"})
    assert solution.time == digits(sum((n - 1) / (2 * k * (n - k)) for k in range(1, 20)))
