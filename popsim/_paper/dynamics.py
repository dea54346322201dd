"""Claims about how fast the steady state is reached."""

import itertools
import math

import numpy as np

from popsim._paper.claims import Panel, PaperClaim, between, near
from popsim._paper.lab import Lab, probe
from popsim._statistics.fits import line_through
from popsim.plugins.formulas import coin_levels

_STARTS = {"neutral": "N", "random": "random", "worst": "Y1"}


def _repeats(lab: Lab) -> int:
    return min(lab.repeats, 16 if lab.largest_n <= 10**7 else 8)


def convergence(lab: Lab) -> list[PaperClaim]:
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
        text = rf"From the {start} start the time is ${fit['intercept']:.2f} {fit['slope']:+.2f}\,\ln\,n$"
        conditions[f"{text}, with $R^2 = {fit['r_squared']:.3f}$."] = (
            fit["slope"] > 0 and fit["r_squared"] >= 0.9
        )
    labels = {f"{start} start": f"Time from the {start} start" for start in _STARTS}
    claim = PaperClaim(
        "Lemmas 4 and 5",
        "Convergence time",
        r"The population converges in parallel time of order $\log\,n$, both from a neutral start (Lemma 4) "
        "and from any other (Lemma 5).",
        rf"{len(points[0])} runs for each $n$ and each start, with $9\,\log_2 n$ sources against "
        r"$3\,\log_2 n$. In the worst start all other agents are $Y_1$. A run has converged once the share "
        "of $X$ stays above half, and within 10% of its final mean.",
        r"The time is linear in $\ln\,n$, with $R^2 \geq 0.9$, and below $2\,\ln\,n$. The paper gives no "
        "constant.",
        found,
        [Panel("Agents $n$", "Convergence time", labels)],
        conditions=conditions,
    )
    return [claim]


def reset(lab: Lab) -> list[PaperClaim]:
    sizes, run = lab.sizes(1000), {"until": "strong == 0", "max_time": 200, "record_every": 10}
    points = lab.trials("reset", {"n": sizes}, _repeats(lab), initial={"X0": 0, "rest": "X1"}, run=run)
    found, slowest = [], 0.0
    for n, rows in zip(sizes, points, strict=True):
        top = math.ceil(math.log2(n)) + math.ceil(math.log2(math.log2(n)))
        bound = 2 * math.log(n) + (top - 1) * math.log(4)
        found.append(between("all neutral", n, rows["time"], most=bound))
        slowest = max(slowest, rows["time"].max() / bound)
    claim = PaperClaim(
        "Lemmas 3 and 9",
        "Reset without sources",
        r"With no source, every agent is neutral after parallel time of order $\log\,n$. Lemma 3 says so for "
        "a fixed number $s$ of levels. Lemma 9, taken here without a coin, lets $s$ grow with $n$.",
        f"{len(points[0])} runs for each $n$, which start with all agents at level 1.",
        r"The potential, which is the sum of $4^{-\mathrm{level}}$ over the agents, shrinks by a factor $e$ "
        r"in each unit of time. So all but one run in $n$ are done by time $2\,\ln\,n + (s - 1)\,\ln\,4$.",
        found,
        [Panel("Agents $n$", "Parallel time", {"all neutral": "Time until all are neutral"})],
        conditions={f"The slowest single run took {slowest:.0%} of the bound.": slowest <= 1},
    )
    return [claim]


def coin(lab: Lab) -> list[PaperClaim]:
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
    claim = PaperClaim(
        "Sections 5.4 and 5.5",
        "A coin trades time for states",
        r"A coin of bias $p$ cuts the number of levels to about $\log_{1/p} n$, and slows convergence by a "
        "factor of at most $1/p^2$.",
        f"{len(rows)} runs of {lab.n:,} agents from the worst start, for each of the biases "
        f"{', '.join(map(str, biases))}.",
        r"As $p$ falls, the number of states falls and the time rises, but stays below $(2\,\ln\,n)/p^2$. "
        "The fraction $r_1$ is about $(1 + p)/p$ times the fraction $r_0$ of sources.",
        found,
        [
            Panel("Number of states", "Parallel time", {"time": "Convergence time"}, "linear", "log"),
            Panel("Bias $p$", "Fraction at level 1 or below", {"r_1": "Fraction $r_1$"}, y_scale="log"),
        ],
        conditions={
            f"The states fall: {', '.join(map(str, states))}.": bool((np.diff(states) < 0).all()),
            f"The times rise: {', '.join(f'{time:.3g}' for time in times)}.": bool(
                (np.diff(times) > 0).all()
            ),
        },
    )
    return [claim]


def synthetic_coin(lab: Lab) -> list[PaperClaim]:
    biases, layouts = [0.4, 0.19, 0.1, 0.01], ["everyone", "split"]
    grid = {"plugins.coin.layout": layouts, "plugins.coin.p": biases}
    plugins, run = [{"use": "coin", "kind": "synthetic"}], {"until": 25, "record_every": 25}
    points = lab.trials("synthetic_coin", grid, plugins=plugins, run=run)
    labels = {"everyone": "$p'$, all carry the coin", "split": "$p'$, split population"}
    claim = PaperClaim(
        "Theorem 6",
        "The synthetic coin",
        r"A deterministic protocol of order $\log\,\log(1/p)$ states gives a coin whose real bias $p'$ "
        "lies between $p^2$ and $p$.",
        f"{lab.repeats} runs of {lab.n:,} agents for each $p$ and each layout. The real bias is read off the "
        "agents' coin levels. The number of states is not tested here.",
        r"$p^2 \leq p' \leq p$.",
        [
            between(layout, p, rows["coin.bias"], p * p, p)
            for (layout, p), rows in zip(itertools.product(layouts, biases), points, strict=True)
        ],
        [Panel("Requested bias $p$", "Real bias $p'$", labels, y_scale="log")],
    )
    return [claim]
