"""The figure of an exact solution: the expected history, and the law of the counts at the stop."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from popsim._figures import runs, series
from popsim._figures.data import RunData
from popsim._figures.notes import add_note, listed
from popsim._figures.request import Request
from popsim._figures.sheets import Panel, sheet
from popsim._figures.style import PALETTE, legend_beside, line_style, literal, plain_ticks

_FEW_ENDINGS = 8
_MOST_LINES_IN_LABEL = 5


def solution_figure(
    title: str, data: RunData | None, endings: pd.DataFrame, counted: Sequence[str]
) -> Figure:
    names = (
        [name for name in counted if not name.startswith("output_")] or list(counted) or list(endings)[:-1]
    )
    panels: list[Panel] = [partial(_history, data)] if data else []
    panels.append(partial(_each_ending if len(endings) <= _FEW_ENDINGS else _laws, endings, names))
    return sheet(panels, title)


def _history(data: RunData, axes: Axes) -> None:
    runs.draw(axes, [data], [series.usual(data)], Request())
    axes.set_title("Expected counts")


def _label_of(counts: Mapping[Any, int]) -> str:
    lines = [f"{name} = {count:,}" for name, count in counts.items() if count]
    if len(lines) > _MOST_LINES_IN_LABEL:
        lines[_MOST_LINES_IN_LABEL:] = [f"and {len(lines) - _MOST_LINES_IN_LABEL:,} more"]
    return "\n".join(lines) or "all 0"


def _each_ending(endings: pd.DataFrame, names: Sequence[str], axes: Axes) -> None:
    labels = [_label_of(row) for row in endings[names].to_dict("records")]
    bars = axes.bar(range(len(labels)), endings.iloc[:, -1], 0.6, color=PALETTE[0])
    axes.bar_label(bars, fmt="%.4g")
    axes.set_xticks(range(len(labels)), list(map(literal, labels)))
    axes.set(
        title="Endings" if labels else "The stop never comes",
        ylabel="probability",
        ylim=(0, 1.08),
        xlim=(-0.8, len(labels) - 0.2),
    )


def _laws(endings: pd.DataFrame, names: Sequence[str], axes: Axes) -> None:
    varying = [name for name in names if endings[name].nunique() > 1]
    if len(varying) > series.FEW:
        add_note(axes, f"Not drawn: {listed(varying[series.FEW :])}.")
    for number, name in enumerate(varying[: series.FEW]):
        law = endings.iloc[:, -1].groupby(endings[name]).sum()
        if law.index[-1] - law.index[0] < 1000:  # a line must not bridge counts that cannot come
            law = law.reindex(range(law.index[0], law.index[-1] + 1), fill_value=0.0)
        axes.plot(
            law.index,
            law,
            marker="o" if len(law) < 60 else None,
            markersize=3,
            label=literal(name),
            **line_style(number),
        )
    axes.set(title="Counts at the stop", xlabel="agents", ylabel="probability", ylim=(0, None))
    plain_ticks(axes.xaxis, whole=True)
    legend_beside(axes)
