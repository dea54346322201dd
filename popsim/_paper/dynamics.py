"""Claims about how fast the steady state is reached."""

import itertools
import math

import numpy as np

from popsim._paper.lab import Claim, Lab, Plot, between, near, probe
from popsim._sweeps.statistics import line_through
from popsim.plugins.formulas import coin_levels

_STARTS = {"neutral": "N", "random": "random", "worst": "Y1"}


def _repeats(lab: Lab) -> int:
    return min(lab.repeats, 16 if lab.largest_n <= 10**7 else 8)


def convergence(lab: Lab) -> Claim:
    sizes, initial = lab.sizes(1000), {"X0": "9*log2(n)", "Y0": "3*log2(n)"}
    grid = {"initial.rest": list(_STARTS.values()), "n": sizes}
    points = lab.trials(
        "convergence", grid, _repeats(lab), initial=initial, run={"until": "4*ln(n)", "record_every": 0.1}
    )
    found = [
        between(f"{start} start", n, rows["convergence_time"], most=2 * math.log(n))
        for (start, n), rows in zip(itertools.product(_STARTS, sizes), points, strict=True)
    ]
    conditions = {}
    for start in _STARTS:
        means = np.nan_to_num([each.mean for each in found if each.series.startswith(start)])
        fit = line_through(np.log(sizes), means)
        text = f"From the {start} start the time is {fit['intercept']:.2f} {fit['slope']:+.2f} ln n"
        conditions[f"{text}, with R² = {fit['r_squared']:.3f}."] = (
            fit["slope"] > 0 and fit["r_squared"] >= 0.9
        )
    return Claim(
        "Convergence time",
        "From any start, the population converges in parallel time of order log n.",
        f"{len(points[0])} runs for each n and start, with 9·log2 n sources against 3·log2 n. In the "
        "worst start all others are Y1. A run has converged once X's share stays above half, and within 10% "
        "of its final mean.",
        "The time is linear in ln n, with R² of at least 0.9, and below 2 ln n. The paper gives no constant.",
        found,
        [Plot("n", "parallel time")],
        conditions=conditions,
    )


def reset(lab: Lab) -> Claim:
    sizes, run = lab.sizes(1000), {"until": "strong == 0", "max_time": 200, "record_every": 10}
    points = lab.trials("reset", {"n": sizes}, _repeats(lab), initial={"X0": 0, "rest": "X1"}, run=run)
    found, slowest = [], 0.0
    for n, rows in zip(sizes, points, strict=True):
        top = math.ceil(math.log2(n)) + math.ceil(math.log2(math.log2(n)))
        bound = 2 * math.log(n) + (top - 1) * math.log(4)
        found.append(between("all neutral", n, rows["time"], most=bound))
        slowest = max(slowest, rows["time"].max() / bound)
    return Claim(
        "The reset lemma",
        "With no source, every agent is neutral after parallel time of order log n.",
        f"{len(points[0])} runs for each n, from all agents at level 1.",
        "The potential Σ 4^-level shrinks by a factor e in each unit of time. So with s levels, all but one "
        "run in n are done by time 2 ln n + (s - 1) ln 4.",
        found,
        [Plot("n", "parallel time")],
        conditions={f"The slowest single run took {slowest:.0%} of that bound.": slowest <= 1},
    )


def coin(lab: Lab) -> Claim:
    biases = [1, 0.5, 0.25, 0.1] + [0.04] * (not lab.quick)
    found, states, times = [], [], []
    for p in biases:
        until, plugins = 30 / p, [{"use": "coin", "p": p}, probe(20 / p)]
        initial, run = {"X0": 90, "Y0": 30, "rest": "Y1"}, {"until": until, "record_every": until / 300}
        (rows,) = lab.trials(
            f"coin_{p}", None, min(lab.repeats, 24), initial=initial, plugins=plugins, run=run
        )
        states.append(int(rows["coin.states"].iloc[0]))
        times.append(rows["convergence_time"].mean())
        found.append(between("time", states[-1], rows["convergence_time"], most=2 * math.log(lab.n) / p**2))
        found.append(near("r_1", p, rows["steady.r_1"], coin_levels(120 / lab.n, 3, p)[1]))
    return Claim(
        "The coin: states against time",
        "A coin of bias p cuts the levels to about log n / log(1/p), and slows convergence by at most 1/p².",
        f"{len(rows)} runs of {lab.n:,} agents for each p in {biases}, from the worst start.",
        "As p falls, states fall and time rises, staying below 2 ln n / p². Level 1 grows by (1 + p)/p.",
        found,
        [Plot("states", "convergence time", "time", "linear", "log"), Plot("p", "r_1", "r_1", y_scale="log")],
        conditions={
            f"The states fall: {', '.join(map(str, states))}.": bool((np.diff(states) < 0).all()),
            f"The times rise: {', '.join(f'{time:.3g}' for time in times)}.": bool(
                (np.diff(times) > 0).all()
            ),
        },
    )


def synthetic_coin(lab: Lab) -> Claim:
    biases, layouts = [0.4, 0.19, 0.1, 0.01], ["everyone", "split"]
    grid = {"plugins.coin.layout": layouts, "plugins.coin.p": biases}
    plugins, run = [{"use": "coin", "kind": "synthetic"}], {"until": 25, "record_every": 25}
    points = lab.trials("synthetic_coin", grid, plugins=plugins, run=run)
    return Claim(
        "The synthetic coin",
        "A deterministic protocol of order log log(1/p) states gives a coin whose bias lies from p² to p.",
        f"{lab.repeats} runs of {lab.n:,} agents for each p and layout; p' is read off coin levels.",
        "p² ≤ p' ≤ p.",
        [
            between(layout, p, rows["coin.bias"], p * p, p)
            for (layout, p), rows in zip(itertools.product(layouts, biases), points, strict=True)
        ],
        [Plot("p", "real bias p'", y_scale="log")],
    )


def coupling(lab: Lab) -> Claim:
    def watched(ties: str | None, colors: str) -> list[dict[str, object]]:
        return [
            *([{"use": "coin", "p": 0.5, "ties": ties}] if ties else []),
            {"use": "coupling", "colors": colors},
        ]

    cases = {
        "plain": (watched(None, "strict"), True),
        "coin, both stay": (watched("both", "strict"), True),
        "the paper's coin ties": (watched("initiator", "strict"), False),
        "the paper's color claim": (watched(None, "literal"), False),
    }
    n, initial, found = lab.n // 10, {"X0": 30, "Y0": 10, "rest": "random"}, []
    for place, (name, (plugins, sound)) in enumerate(cases.items()):
        (rows,) = lab.trials(
            f"coupling_{place}", n=n, initial=initial, plugins=plugins, run={"until": 80, "record_every": 4}
        )
        broken = ~rows["passed"].astype(bool)
        found.append(
            between("runs with a violation", name, broken, most=0)
            if sound
            else between("runs with a violation", name, broken, least=0.05)
        )
        if sound:
            found.append(between("time until w is empty", name, rows["coupling.w_empty_time"], most=80))
            found.append(between("time until u = v", name, rows["coupling.merged_time"], most=80))
    return Claim(
        "Coupling",
        "Split a run u into its sources v and the rest w. Each agent's level in u is the lower of those in "
        "v and w, so once w has died out, u is v and the start is forgotten.",
        f"{lab.repeats} runs of {n:,} agents from a random start, checked at every interaction. The "
        "last two cases are the paper's claims as written, which are known to be wrong.",
        "No violation in plain PopComp, nor under a coin whose ties hold both agents; w dies out and u "
        "merges with v. Violations do occur under the paper's coin ties and under its literal color claim.",
        found,
        [Plot("", "share of runs", "runs", "linear"), Plot("", "parallel time", "time", "linear")],
    )
