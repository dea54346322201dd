"""Claims about the steady state."""

import math
from typing import Any

import popsim
from popsim._paper.claims import Panel, PaperClaim, between, near
from popsim._paper.lab import Lab, TrialsFailed, probe
from popsim.plugins.formulas import counter_law, leaked_share, plain_levels

_SHARES = {"X's share": "Share of $X$", "right outputs": "Share of right outputs"}


def figure_1(lab: Lab) -> list[PaperClaim]:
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
    claim = PaperClaim(
        "Figure 1",
        "The population follows its sources",
        "A few hundred sources decide the color of all agents, and when they swap the population follows.",
        f"{len(rows)} runs of {example.n:,} agents with boosting. 300 $X$ sources and 100 $Y$ sources swap "
        "their numbers at time 80. The plot shows the first run.",
        "The share of $X$ is $3/4$ before the swap and $1/4$ after it. As many outputs are right as the "
        "stationary law of the counter says.",
        [
            near("X's share", "before", rows["before.share_X"], 0.75),
            near("X's share", "after", rows["after.share_X"], 0.25),
            near("right outputs", "before", rows["before.output_X"], right, 0.002),
            near("right outputs", "after", rows["after.output_Y"], right, 0.002),
        ],
        [Panel("Side of the swap", "Share of agents", _SHARES)],
        figure=example.figure(),
    )
    return [claim]


def levels(lab: Lab) -> list[PaperClaim]:
    (rows,) = lab.trials("levels", initial={"X0": 75, "Y0": 25}, plugins=[probe(40)], run={"until": 200})
    predicted = plain_levels(100 / lab.n, 12)
    claim = PaperClaim(
        "Observation 1",
        "Level counts",
        "The fraction $r_i$ of agents at level $i$ or below doubles from level to level, until it nears 1.",
        f"{len(rows)} runs of {lab.n:,} agents with 100 sources, averaged over times 40 to 200.",
        "$r_i = 1 - (1 - r_0)^{2^i}$, where $r_0$ is the fraction of sources.",
        [near("r_i", level, rows[f"steady.r_{level}"], predicted[level]) for level in range(1, 13)],
        [Panel("Level $i$", "Fraction at level $i$ or below", {"r_i": "Fraction $r_i$"}, "linear", "log")],
    )
    return [claim]


def small_populations(lab: Lab) -> list[PaperClaim]:
    sizes = [4, 8, 16, 30]
    keys: dict[str, Any] = {"protocol": {"use": "popcomp", "levels": 2}, "initial": {"X0": 2, "Y0": 1}}
    points = lab.trials("small_populations", {"n": sizes}, plugins=[probe(20)], run={"until": 1000}, **keys)
    try:
        means = [
            popsim.solve(lab.scenario(n=n, run={"until": 0}, **keys), progress=False).long_run for n in sizes
        ]
    except popsim.PopsimError as error:  # of a plugin that the user has added
        raise TrialsFailed(str(error)) from None
    claim = PaperClaim(
        "Observation 2",
        "The steady state of a small population, exactly",
        "In the steady state, the expected numbers of $X$ and $Y$ agents are in the ratio of their sources.",
        f"The exact Markov chain is solved for 2 levels, two $X$ sources and one $Y$ source. Beside it are "
        f"{lab.repeats} runs for each $n$, averaged over times 20 to 1,000.",
        "The exact means are in the ratio $2 : 1$ for every $n$, and the runs have the exact share of "
        "strong agents.",
        [
            near("strong share", n, rows["steady.r_2"], exact["strong"] / n, 1e-9)
            for n, rows, exact in zip(sizes, points, means, strict=True)
        ],
        [Panel("Agents $n$", "Share of strong agents", {"strong share": "Share of strong agents"}, "linear")],
        conditions={
            "The exact means are in the ratio $2 : 1$, to 8 digits": all(
                math.isclose(exact["X"], 2 * exact["Y"], rel_tol=1e-8) for exact in means
            )
        },
    )
    return [claim]


def fluctuations(lab: Lab) -> list[PaperClaim]:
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
    labels = {
        "standard deviation of r_1": "Standard deviation of $r_1$",
        "largest error of any r_i": "Largest error of any $r_i$",
    }
    claim = PaperClaim(
        "Lemma 1 and Corollary 1",
        "Concentration of the level counts",
        r"With $R_0$ sources, the level counts stay within a relative error of order $\sqrt{(\log\,n)/R_0}$ "
        "of their steady state. The paper derives this from its concentration theorem, Theorem 3.",
        f"{lab.repeats} runs of {lab.n:,} agents for each number of sources, watched from time 40 to 200.",
        r"The count at level 1 is binomial, so $r_1$ has a relative standard deviation of about "
        r"$1/(2\sqrt{R_0})$. The largest error, over all levels and records, stays below "
        r"$\sqrt{(\ln\,n)/R_0}$, which takes the paper's constant as 1.",
        found,
        [Panel("Sources $R_0$", "Relative error", labels, y_scale="log")],
    )
    return [claim]


def separation(lab: Lab) -> list[PaperClaim]:
    ratios = (1.25, 2, 3)
    cases = [(ratio, few) for ratio in ratios for few in (4, 16, 64, 256)]
    grid = {"initial": [{"X0": round(ratio * few), "Y0": few} for ratio, few in cases]}
    points = lab.trials("separation", grid, plugins=[probe(30)], run={"until": 130})
    found = []
    for (ratio, few), rows in zip(cases, points, strict=True):
        found.append(near(f"share, {ratio} : 1", few, rows["steady.share_X"], ratio / (1 + ratio)))
        enough = few * (ratio - 1) ** 2 >= math.log(lab.n)
        found.append(
            between(f"lead, {ratio} : 1", few, rows["steady.X_leads"], 0.99 if enough else -math.inf)
        )
    shares = {f"share, {ratio} : 1": f"Share of $X$, $C = {ratio}$" for ratio in ratios}
    leads = {f"lead, {ratio} : 1": f"$X$ leads, $C = {ratio}$" for ratio in ratios}
    claim = PaperClaim(
        "Theorem 1 and Observation 2",
        "Separation",
        r"A constant ratio between the sources carries over to the population, once the number of sources "
        r"is of order $\log\,n$.",
        f"{lab.repeats} runs of {lab.n:,} agents for each ratio $C = |X_0|/|Y_0|$ and each number of "
        "sources, from time 30 to 130.",
        "$X$ has the same share among the strong agents as among the sources. It leads for 99% of the time "
        r"once $|Y_0|\,(C - 1)^2 \geq \ln\,n$.",
        found,
        [
            Panel("Sources $|Y_0|$", "Share of $X$", shares),
            Panel("Sources $|Y_0|$", "Share of the time", leads),
        ],
    )
    return [claim]


def additive_gap(lab: Lab) -> list[PaperClaim]:
    counts = [math.ceil(math.log(lab.n)) * factor for factor in (2, 4, 16)]
    grid = {"initial": [{"X0": few + 1, "Y0": few} for few in counts]}
    points = lab.trials("additive_gap", grid, plugins=[probe(30)], run={"until": 400})
    claim = PaperClaim(
        "Section 3.2",
        "An additive gap is not enough",
        "With a constant gap between logarithmically many sources, fluctuations undo the lead.",
        f"{lab.repeats} runs of {lab.n:,} agents with $|X_0| = |Y_0| + 1$, from time 30 to 400.",
        "The wrong color leads for at least a tenth of the time.",
        [
            between("Y leads", few, 1 - rows["steady.X_leads"], least=0.1)
            for few, rows in zip(counts, points, strict=True)
        ],
        [Panel("Sources $|Y_0|$", "Share of the time", {"Y leads": "Share of the time that $Y$ leads"})],
    )
    return [claim]


def boosting(lab: Lab) -> list[PaperClaim]:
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
    labels = {each.series: "Fraction of wrong outputs" for each in found}
    claim = PaperClaim(
        "Theorem 5 and Lemma 7",
        "Boosting",
        r"With a counter of order $\log\,\log\,n$ states, the number of agents with the wrong output is only "
        r"of order $n/\log\,n$.",
        rf"{len(points[0])} runs for each $n$, with $20\,\log_2 n$ sources against $10\,\log_2 n$, from time "
        "80 to 160.",
        "The counter has the value $c$ with a probability proportional to $2^c$. The fraction of wrong "
        r"outputs follows from this law, and is below $1/\log_2 n$.",
        found,
        [Panel("Agents $n$", "Fraction of agents", labels, y_scale="log")],
    )
    return [claim]


def leaks(lab: Lab) -> list[PaperClaim]:
    multiples, r0 = [0.1, 1, 10, 100, 200, 400, 1000], 400 / lab.n
    grid = {"plugins.leaks.rate": [each / lab.n for each in multiples]}
    points = lab.trials("leaks", grid, plugins=["boosting", "leaks", probe(50)], run={"until": 100})
    found = []
    for multiple, rows in zip(multiples, points, strict=True):
        share = 0.75 * (1 - (1 - r0) * leaked_share(r0, multiple / lab.n))
        bounds = {"least": 0.98} if multiple <= 1 else {"most": 0.5} if multiple >= 400 else {}
        found.append(near("X's share", multiple, rows["steady.share_X"], share))
        found.append(between("right outputs", multiple, rows["steady.output_X"], **bounds))
    claim = PaperClaim(
        "Corollary 2",
        "Leaks",
        r"Leaks at a rate $\zeta$ of order $1/n$ leave the guarantees as they are.",
        f"{lab.repeats} runs of {lab.n:,} agents for each rate of false positives in $Y$, with 300 $X$ "
        "sources, 100 $Y$ sources and boosting, from time 50 to 100.",
        r"The leaks act as $\zeta n$ more $Y$ sources. For $\zeta \leq 1/n$, at least 98% of the outputs are "
        r"right. Beyond $\zeta = 200/n$, $Y$ wins.",
        found,
        [Panel(r"Leaks per unit of time, $\zeta n$", "Share of agents", _SHARES)],
    )
    return [claim]
