"""A plugin that gives each trial its time averages, as columns of trials.csv."""

from typing import Any

import numpy as np

import popsim
from popsim import Finding, hookimpl
from popsim.plugins.formulas import plain_levels


class Probe:
    """Averages over the records from `since` to `until`, reported as `name`."""

    def __init__(self, since: float, until: float = 1e100, name: str = "steady") -> None:
        self.since, self.until, self.name = since, until, name

    @hookimpl
    def popsim_report(self, model: "popsim.Model") -> list[Finding]:
        history, states = (
            frame[frame["time"].between(self.since, self.until)]
            for frame in (model.history, model.state_history)
        )
        top = model.setup.protocol.levels
        counts = np.zeros((len(history), top + 2))
        np.add.at(
            counts, (np.searchsorted(history["time"], states["time"]), states["level"]), states["count"]
        )
        fractions = counts.cumsum(axis=1)[:, :-1] / model.n
        plain = np.array(plain_levels(fractions[0, 0], top))
        data: dict[str, Any] = {f"r_{level}": mean for level, mean in enumerate(fractions.mean(axis=0))}
        data |= {
            "share_X": (history["X"] / history["strong"]).mean(),
            "X_leads": (history["X"] > history["Y"]).mean(),
            "output_X": history["output_X"].mean() / model.n,
            "output_Y": history["output_Y"].mean() / model.n,
            "variance_1": np.mean((fractions[:, 1] / plain[1] - 1) ** 2),
            "largest_error": np.abs(fractions / plain - 1).max(),
        }
        return [Finding(self.name, "time averages", data=data)]
