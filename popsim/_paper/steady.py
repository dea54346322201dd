"""Claims about the steady state."""

import math
from typing import Any

import popsim
from popsim._paper.lab import Claim, Lab, Plot, between, near, probe
from popsim.plugins.formulas import counter_law, leaked_share, plain_levels


def figure_1(lab: Lab) -> Claim:
    n, events = 10 * lab.n, [{"at": 80, "set": {"X0": 100, "Y0": 300}}]
    keys: dict[str, Any] = {
        "n": n // 5 if lab.quick else n,
        "events": events,
        "run": {"until": 160, "record_every": 0.5},
    }
    probes = [probe(55, until=80, name="before"), probe(135, name="after")]
    (rows,) = lab.trials("figure_1", repeats=8 if lab.quick else 16, plugins=["boosting", *probes], **keys)
    example = popsim.load(lab.scenario(plugins=["boosting"], **keys), seed=int(rows["seed"].iloc[0]))
    example.run()
    law = counter_law(0.75, example.setup.plugin("boosting").bound)
    right = sum(p for counter, p in law.items() if counter > 0)
    return Claim(
        "Figure 1: the population follows its sources",
        "A few hundred sources decide the color of all agents, and when they swap the population follows.",
        f"{len(rows)} runs of {example.n:,} agents with boosting. 300 X and 100 Y sources swap at time 80. "
        "The plot is the first run.",
        "X's share is 3/4 before the swap and 1/4 after it, and outputs are right as the counter's law says.",
        [
            near("X's share", "before", rows["before.share_X"], 0.75),
            near("X's share", "after", rows["after.share_X"], 0.25),
            near("right outputs", "before", rows["before.output_X"], right, 0.002),
            near("right outputs", "after", rows["after.output_Y"], right, 0.002),
        ],
        figure=example.figure(),
    )


def levels(lab: Lab) -> Claim:
    (rows,) = lab.trials("levels", initial={"X0": 75, "Y0": 25}, plugins=[probe(40)], run={"until": 200})
    predicted = plain_levels(100 / lab.n, 12)
    return Claim(
        "Level counts",
        "The fraction of agents at level i or below doubles with i, until it saturates.",
        f"{len(rows)} runs of {lab.n:,} agents with 100 sources, averaged over times 40 to 200.",
        "r_i = 1 - (1 - r_0)^(2^i).",
        [near("r_i", level, rows[f"steady.r_{level}"], predicted[level]) for level in range(1, 13)],
        [Plot("level i", "fraction at or below it", x_scale="linear", y_scale="log")],
    )


def fluctuations(lab: Lab) -> Claim:
    sources = [16, 64, 256] + [1024] * (not lab.quick)
    points = lab.trials(
        "fluctuations", {"initial.X0": sources}, initial={}, plugins=[probe(40)], run={"until": 200}
    )
    found = []
    for count, rows in zip(sources, points, strict=True):
        r0, bound = count / lab.n, math.sqrt(math.log(lab.n) / count)
        spread = math.sqrt(count * (1 - r0) ** 2) / (count * (2 - r0))
        found.append(near("standard deviation of r_1", count, rows["steady.variance_1"] ** 0.5, spread, 0.03))
        found.append(between("largest error of any r_i", count, rows["steady.largest_error"], most=bound))
    return Claim(
        "The concentration theorem",
        "Level counts stay within a relative error of order √(log n / R_0) of their means, with R_0 sources.",
        f"{lab.repeats} runs of {lab.n:,} agents for each number of sources, watched from time 40 to 200.",
        "The count at level 1 is binomial, so r_1 varies by about 1/(2√R_0). The largest error, over all "
        "levels and records, stays below the theorem's bound with its constant taken as 1.",
        found,
        [Plot("sources", "relative error", y_scale="log")],
    )


def separation(lab: Lab) -> Claim:
    cases = [(ratio, few) for ratio in (1.25, 2, 3) for few in (4, 16, 64, 256)]
    grid = {"initial": [{"X0": round(ratio * few), "Y0": few} for ratio, few in cases]}
    points = lab.trials("separation", grid, plugins=[probe(30)], run={"until": 130})
    found = []
    for (ratio, few), rows in zip(cases, points, strict=True):
        found.append(near(f"share, {ratio} : 1", few, rows["steady.share_X"], ratio / (1 + ratio)))
        enough = few * (ratio - 1) ** 2 >= math.log(lab.n)
        found.append(
            between(f"lead, {ratio} : 1", few, rows["steady.X_leads"], 0.99 if enough else -math.inf)
        )
    return Claim(
        "Separation",
        "A constant ratio between the sources carries over to the population, once they number order log n.",
        f"{lab.repeats} runs of {lab.n:,} agents for each ratio and count, from time 30 to 130.",
        "X's share is that among the sources. X leads 99% of the time once Y0·(ratio - 1)² is at least ln n.",
        found,
        [
            Plot("Y sources", "X's share", "share"),
            Plot("Y sources", "share of the time that X leads", "lead"),
        ],
    )


def additive_gap(lab: Lab) -> Claim:
    counts = [math.ceil(math.log(lab.n)) * factor for factor in (2, 4, 16)]
    grid = {"initial": [{"X0": few + 1, "Y0": few} for few in counts]}
    points = lab.trials("additive_gap", grid, plugins=[probe(30)], run={"until": 400})
    return Claim(
        "Where an additive gap fails",
        "With a constant gap between logarithmically many sources, fluctuations undo the lead.",
        f"{lab.repeats} runs of {lab.n:,} agents with one X source more than Y, from time 30 to 400.",
        "The wrong color leads for at least a tenth of the time.",
        [
            between("Y leads", few, 1 - rows["steady.X_leads"], least=0.1)
            for few, rows in zip(counts, points, strict=True)
        ],
        [Plot("Y sources", "share of the time")],
    )


def boosting(lab: Lab) -> Claim:
    sizes, initial = lab.sizes(1000, 10**6), {"X0": "20*log2(n)", "Y0": "10*log2(n)"}
    points = lab.trials(
        "boosting",
        {"n": sizes},
        min(lab.repeats, 16),
        initial=initial,
        plugins=["boosting", probe(80)],
        run={"until": 160},
    )
    found = []
    for n, rows in zip(sizes, points, strict=True):
        law = counter_law(2 / 3, math.ceil(math.log2(math.log2(n))))
        wrong = sum(p for counter, p in law.items() if counter < 0)
        found.append(near("wrong, against the law", n, rows["steady.output_Y"], wrong, 0.1))
        found.append(between("wrong, against 1 / log2 n", n, rows["steady.output_Y"], most=1 / math.log2(n)))
    return Claim(
        "Boosting",
        "With a counter of log log n states, only of order n / log n agents give the wrong output.",
        f"{len(points[0])} runs for each n, with 20·log2 n sources against 10·log2 n, from time 80 to 160.",
        "The counter's law is proportional to 2^c, which puts the wrong fraction below 1 / log2 n.",
        found,
        [Plot("n", "fraction with the wrong output", y_scale="log")],
    )


def leaks(lab: Lab) -> Claim:
    multiples, r0 = [0.1, 1, 10, 100, 200, 400, 1000], 400 / lab.n
    grid = {"plugins.leaks.rate": [each / lab.n for each in multiples]}
    points = lab.trials("leaks", grid, plugins=["boosting", "leaks", probe(50)], run={"until": 100})
    found = []
    for multiple, rows in zip(multiples, points, strict=True):
        share = 0.75 * (1 - (1 - r0) * leaked_share(r0, multiple / lab.n))
        bounds = {"least": 0.98} if multiple <= 1 else {"most": 0.5} if multiple >= 400 else {}
        found.append(near("X's share", multiple, rows["steady.share_X"], share))
        found.append(between("right outputs", multiple, rows["steady.output_X"], **bounds))
    return Claim(
        "Leaks",
        "Leaks at a rate of order 1/n leave the guarantees as they are.",
        f"{lab.repeats} runs of {lab.n:,} agents for each rate of false positives in Y, with 300 X and 100 Y "
        "sources and boosting, from time 50 to 100.",
        "A rate ζ acts as ζn more Y sources. Up to 1/n, 98% of outputs are right; beyond 200/n, Y wins.",
        found,
        [Plot("leak rate × n", "share of agents")],
    )
