"""The counts by two fields, as the debugger and the page show them."""

import numpy as np
import pandas as pd

from popsim._simulation.run import Run


def crosstab(run: Run, row_field: str, column_field: str) -> pd.DataFrame:
    """Count the present agents by two fields. If these are the same, the table has just one column."""
    space = run.blueprint.space
    codes, counts = run.engine.counts()
    order = space.canonical_order(codes)
    row_values = space.column(codes[order], row_field)
    if column_field == row_field:
        column_values = np.full(len(codes), row_field)
    else:
        column_values = space.column(codes[order], column_field)

    # The cells are filled here, because `unstack(sort=False)` scrambles them in pandas 2.
    rows, row_labels = pd.factorize(row_values, use_na_sentinel=False)
    columns, column_labels = pd.factorize(column_values, use_na_sentinel=False)
    cells = np.zeros((len(row_labels), len(column_labels)), np.int64)
    np.add.at(cells, (rows, columns), counts[order])

    table = pd.DataFrame(
        cells,
        index=pd.Index(row_labels, tupleize_cols=False),
        columns=pd.Index(column_labels, tupleize_cols=False),
    )
    is_numeric = row_values.dtype != object
    return table.sort_index() if is_numeric else table
