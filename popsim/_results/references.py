"""Expected counts over time, exact or in the mean field, in the form that plots take."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from popsim._arrays import Floats
from popsim._blueprint.blueprint import Blueprint
from popsim._config.code import CodeLoader
from popsim._figures.data import RunData
from popsim._solvers.count_model import CountModel, prepare_for_solver
from popsim._solvers.deadline import Deadline
from popsim._solvers.ode.integration import MeanField


def reference_data(
    count_model: CountModel, history: pd.DataFrame, counts: Floats, event_times: Sequence[float], label: str
) -> RunData:
    """A solver's expected history as a *reference*, which is a curve that plots draw beside a run.

    `counts` has a row for each record, and a column for each of the solver's states.
    """
    blueprint = count_model.blueprint
    space = blueprint.space

    def states() -> pd.DataFrame:
        order = space.canonical_order(count_model.codes)
        records, ranks = counts[:, order].nonzero()
        occupied = order[ranks]
        fields = {name: space.column(count_model.codes[occupied], name) for name in space.names}
        times = history["time"].to_numpy()[records]
        return pd.DataFrame({"time": times, **fields, "count": counts[records, occupied]})

    return RunData(
        name=blueprint.document.title,
        plugins=blueprint.plugins.names,
        n=blueprint.scenario.n,
        history=history,
        read_states=states,
        counted=blueprint.columns.names,
        event_times=np.unique(event_times).tolist(),
        is_continuous=blueprint.is_continuous,
        has_logarithmic_records=bool(blueprint.scenario.run.records_per_decade),
        reference=label,
        is_open=blueprint.is_open,
    )


def mean_field_beside(run: Blueprint, end: float) -> RunData:
    """The mean field of a run's scenario up to the time `end`.

    It gets plugin objects of its own, as the run may have changed those of the blueprint.
    """
    loader = CodeLoader(run.document, run.loader.packed())
    count_model = CountModel(prepare_for_solver(run.document, "the mean field", loader))
    history, counts, event_times = MeanField(count_model, Deadline(np.inf, None)).follow(end)
    return reference_data(count_model, history, counts, event_times, "mean field")
