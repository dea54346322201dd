"""Scenarios, plugins and statistics that several test files share."""

import numpy as np
import pytest
from scipy import stats

import popsim
from popsim import Field, hookimpl

# A right program fails a statistical test with this probability, over the choice of seed.
ALPHA = 1e-4
Z = stats.norm.isf(ALPHA / 2)


def in_soak(*values):
    """A case of a parametrized test that `make soak` runs, and `make test` does not."""
    return pytest.param(*values, marks=pytest.mark.soak)


def scenario(**changes):
    base = {"n": 200, "seed": 1, "protocol": "popcomp", "initial": {"X0": 6, "Y0": 2}, "run": {"until": 10}}
    return base | changes


def load(**changes):
    return popsim.load(scenario(**changes))


def finished(source=None, **changes):
    model = load(**changes) if source is None else popsim.load(source, **changes)
    model.run()
    return model


def checks(model):
    return [check["passed"] for check in model.summary()["checks"]]


def agents(model):
    return model.to_frame().to_numpy().tolist()


def fits(observed, probabilities):
    """Pearson's test, with the cells that expect fewer than ten pooled."""
    observed, expected = np.asarray(observed, float), np.asarray(probabilities) * np.sum(observed)
    if observed[expected < 1e-9].any():
        return False
    rare = expected < 10
    cells = [(observed[rare].sum(), expected[rare].sum())] if expected[rare].sum() > 1e-9 else []
    cells += zip(observed[~rare], expected[~rare], strict=True)
    statistic = sum((seen - due) ** 2 / due for seen, due in cells)
    return stats.chi2.sf(statistic, len(cells) - 1) > ALPHA


def mean_agrees(samples, value, slack=0.0):
    """Student's test on independent samples. `slack` allows for a reference that is not exact."""
    samples = np.asarray(samples, float)
    return (
        abs(samples.mean() - value) <= stats.t.isf(ALPHA / 2, len(samples) - 1) * stats.sem(samples) + slack
    )


def block_means(series, blocks=12):
    """Means over stretches much longer than the process remembers, so close to independent."""
    return [part.mean() for part in np.array_split(np.asarray(series, float), blocks)]


def level_fractions(model, since, agents=None):
    """r_i at each record from `since` on: a column per level."""
    states = model.state_history.query("time >= @since")
    by_level = states.pivot_table("count", "time", "level", aggfunc="sum", fill_value=0)
    every = range(model.setup.protocol.levels + 1)
    return by_level.reindex(columns=every, fill_value=0).cumsum(axis=1) / (agents or model.n)


class Meetings:
    def __init__(self, cap: int = 3, forget: float = 0.01):
        self.cap, self.forget = cap, forget

    @hookimpl
    def popsim_fields(self):
        return [Field("met", range(self.cap + 1), default=0)]

    @hookimpl
    def popsim_transition(self, before, after, chance):
        for me, partner in ((0, 1), (1, 0)):
            if before[partner].level == 0:
                after[me].met = min(before[me].met + 1, self.cap)
            elif chance(self.forget):
                after[me].met = 0


class Diary:
    def __init__(self):
        self.events = []

    @hookimpl
    def popsim_observe(self, event):
        self.events.append(event)


class Hasty:
    """A wrong rule: now and then a responder at level 1 skips to level 3, whoever it meets."""

    @hookimpl
    def popsim_transition(self, before, after, chance):
        if before[1].level == 1 and chance(0.4):
            after[1].level, after[1].color = 3, before[1].color
