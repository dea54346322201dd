"""Expected counts over time, exact or in the mean field, in the form that plots take."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from popsim._arrays import Floats
from popsim._blueprint.blueprint import Blueprint
from popsim._config.code import CodeLoader
from popsim._figures.data import RunData
from popsim._solvers.count_model import CountModel, prepared
from popsim._solvers.deadline import Deadline
from popsim._solvers.ode.integration import MeanField


def reference_data(
    subject: CountModel, history: pd.DataFrame, counts: Floats, event_times: Sequence[float], label: str
) -> RunData:
    """`counts` has a row for each record."""
    blueprint, space = subject.blueprint, subject.blueprint.space

    def states() -> pd.DataFrame:
        order = space.canonical_order(subject.codes)
        records, places = counts[:, order].nonzero()
        fields = {name: space.column(subject.codes[order][places], name) for name in space.names}
        return pd.DataFrame(
            {"time": history["time"].to_numpy()[records], **fields, "count": counts[records, order[places]]}
        )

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
    """Up to this time. It gets plugins of its own, as the run may have changed its."""
    subject = CountModel(
        prepared(run.document, "the mean field", CodeLoader(run.document, run.loader.packed()))
    )
    return reference_data(subject, *MeanField(subject, Deadline(np.inf, None)).follow(end), "mean field")
