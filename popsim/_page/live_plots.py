"""The page's plots, drawn for the width that they will have."""

import base64
import threading
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from popsim._figures.canvas import as_bytes, new_figure
from popsim._figures.style import GRAY, literal, plain_ticks, styled
from popsim._inspection.why import default_field
from popsim._model.model import Model, session_of
from popsim._page.colors import Stroke

_PIXELS_PER_INCH = 96
_SHARPNESS = 1.5
_HEIGHT = 220  # pixels, as all sizes here
_NARROWEST = 300
_MOST_BARS = 60
_MOST_POINTS = 4000
_drawing = threading.Lock()  # each tab has a thread, and Matplotlib's settings are global


def is_count(value: object) -> bool:
    return isinstance(value, int | np.integer)


def pictures(
    model: Model,
    history: pd.DataFrame,
    row: Mapping[str, Any],
    lines: Mapping[str, Stroke],
    shades: Mapping[Any, str],
    span: float,
    width: int,
) -> list[dict[str, Any]]:
    """`row` has the columns as they are now. Those that are not counts get a plot of their own."""
    counts = {name: stroke for name, stroke in lines.items() if is_count(row[name])}
    others = {name: stroke for name, stroke in lines.items() if name not in counts}
    groups = {"Counts over time": counts, "Other columns over time": others}
    groups = {title: group for title, group in groups.items() if group}
    across = len(groups) + 1 if width >= _NARROWEST * (len(groups) + 1) else 1
    main_field, found = default_field(session_of(model).run), []
    history = history.iloc[:: len(history) // _MOST_POINTS + 1]
    with _drawing, styled():
        for title, group in groups.items():
            axes = _new_axes(width // across)
            _over_time(axes, history, row, group, span)
            plain_ticks(axes.yaxis, whole=group is counts)
            found.append(_picture(axes, title, across))
        axes, field = _new_axes(width // across), session_of(model).blueprint.space.names[0]
        table = session_of(model).crosstab(field, main_field)
        note = _bars(axes, table, shades, is_split=field != main_field)
        axes.set_xlabel(literal(field))
        found.append(_picture(axes, f"Agents by {field}{note}", across))
    return found


def _new_axes(width: int) -> Axes:
    return new_figure(width / _PIXELS_PER_INCH, _HEIGHT / _PIXELS_PER_INCH).add_subplot()


def _picture(axes: Axes, title: str, across: int) -> dict[str, Any]:
    axes.set_title(literal(title))
    png = base64.b64encode(as_bytes(axes.figure, dpi=int(_PIXELS_PER_INCH * _SHARPNESS))).decode()
    return {"title": title, "url": f"data:image/png;base64,{png}", "width": f"{100 / across:.2f}%"}


def _over_time(
    axes: Axes, history: pd.DataFrame, row: Mapping[str, Any], lines: Mapping[str, Stroke], span: float
) -> None:
    times = np.append(history["time"], row["time"])
    for name, stroke in lines.items():
        past = pd.to_numeric(history.get(name, history["time"] * np.nan), errors="coerce")
        values = np.append(past.to_numpy(float, na_value=np.nan), row[name])
        axes.plot(times, values, color=stroke.color, linestyle=stroke.linestyle)
        axes.plot(times[-1:], values[-1:], "o", color=stroke.color, markersize=3, clip_on=False)
    axes.set(xlabel="time", xlim=(0, span))
    plain_ticks(axes.xaxis)


def _bars(axes: Axes, table: pd.DataFrame, shades: Mapping[Any, str], is_split: bool) -> str:
    """Returns what the title must add if some values are left out."""
    if table.empty:
        axes.set(xticks=[], yticks=[0])
        return " (there are none)"
    is_numeric = all(isinstance(value, Real) and not isinstance(value, bool) for value in table.index)
    most, note = _MOST_BARS * (5 if is_numeric else 1), ""
    if len(table) > most:
        note = f" (the {most} most common of {len(table):,})"
        table = table.iloc[np.sort(np.argsort(-table.sum(axis=1).to_numpy(), kind="stable")[:most])]
    places = np.array(table.index, float) if is_numeric else np.arange(len(table))
    thickness = 0.8 * (np.diff(np.sort(places)).min() if len(places) > 1 else 1)
    if is_numeric and all(map(is_count, table.index)):
        thickness = max(0.8, np.ptp(places) / 300)
    below = np.zeros(len(table))
    for value, counts in table.items():
        fill = shades.get(value, GRAY) if is_split else [shades.get(each, GRAY) for each in table.index]
        axes.bar(places, counts, thickness, bottom=below, color=fill)
        below = below + counts.to_numpy()
    axes.set_ylim(0, below.max() * 1.05)
    plain_ticks(axes.yaxis, whole=True)
    if is_numeric:
        if len(places) == 1:
            axes.set_xlim(places[0] - 2, places[0] + 2)
        plain_ticks(axes.xaxis, whole=all(map(is_count, table.index)))
    else:
        _name_the_bars(axes, [str(value) for value in table.index])
    return note


def _name_the_bars(axes: Axes, names: list[str]) -> None:
    labels = [name if len(name) <= 16 else f"{name[:7]}…{name[-8:]}" for name in names]
    letters = int(axes.figure.bbox.width / axes.figure.dpi * 10)  # that fit along the axis
    is_crowded = len(labels) * (max(map(len, labels)) + 1) > letters
    every = len(labels) * 3 // letters + 1 if is_crowded else 1
    slant: dict[str, Any] = {"rotation": 40, "ha": "right"} if is_crowded else {}
    axes.set_xticks(range(0, len(labels), every), [literal(label) for label in labels[::every]], **slant)
