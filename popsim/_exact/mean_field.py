"""`popsim.mean_field`."""

import math
from typing import Any

import pandas as pd

from popsim._config.document import Document, Source
from popsim._errors import warn
from popsim._solvers.count_model import CountModel, prepared
from popsim._solvers.deadline import Deadline
from popsim._solvers.ode.integration import MeanField


def mean_field(scenario: Source, *, progress: bool | None = None, **overrides: Any) -> pd.DataFrame:
    """The limit of large n, scaled to the scenario's n, with the columns of `Model.history`."""
    blueprint = prepared(Document.open(scenario).with_values(overrides), "the mean field")
    for note in blueprint.notes:
        warn(note)
    return MeanField(CountModel(blueprint), Deadline(math.inf, progress)).follow().history
