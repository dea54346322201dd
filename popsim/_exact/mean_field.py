"""`popsim.mean_field`: the differential equations that a scenario follows in the limit of large n."""

import math
from typing import Any

import pandas as pd

from popsim._config.document import Document, Source
from popsim._errors import warn
from popsim._solvers.count_model import CountModel, prepare_for_solver
from popsim._solvers.deadline import Deadline
from popsim._solvers.ode.integration import MeanField


def mean_field(scenario: Source, *, progress: bool | None = None, **overrides: Any) -> pd.DataFrame:
    """Work out how a scenario runs in the limit of large n.

    In that limit, the shares of the states follow ordinary differential equations, which are built from the
    rules and solved numerically. The result is not the mean of the runs. It is close to a run only while
    every count that matters is large.

    Args:
        scenario: The path of a scenario file, the name of a shipped scenario, or a mapping with a scenario's
            keys.
        progress: Whether to show how far the work has come. By default, that shows in a terminal or a
            notebook once it has taken a second.
        **overrides: Values that replace keys of the scenario, as for `load`.

    Returns:
        A row for each record, with the columns of `Model.history`. The shares are multiplied by the
            scenario's n, so the counts are not whole numbers.

    Raises:
        ScenarioError: If the scenario is wrong, or has no such equations, as with a scheduler, a plugin that
            is not pure or that steers the run, or an event with `call`.
        EngineError: If the equations cannot be solved reliably.

    Examples:
        >>> limit = popsim.mean_field("epidemic", n=10**6, run={"until": 10})
        >>> round(float(limit["I"].iloc[-1]), -3)
        998000.0
    """
    blueprint = prepare_for_solver(Document.open(scenario).with_values(overrides), "the mean field")
    for note in blueprint.warnings:
        warn(note)
    equations = MeanField(CountModel(blueprint), Deadline(math.inf, progress))
    return equations.follow().history
