"""The small print under a plot, which says what the plot leaves out."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from popsim._figures.style import literal

_GID = "notes"  # by this, the text is found again when more is drawn on the same axes
_WIDTH = 64  # characters, which fit under the narrowest panel
_MOST_NAMES = 5
_SMALL_PRINT: Any = {"fontsize": 7, "color": "#555555"}
NO_TIME_ZERO = "The logarithmic axis leaves out time 0."


def add_note(axes: Axes, sentence: str, about: str | None = None) -> None:
    """Write a sentence under the axes, unless it is there. `about` tells one run or sweep from others."""
    note = textwrap.fill(literal(f"{about}: {sentence}" if about else sentence), _WIDTH)
    text = next((each for each in axes.texts if each.get_gid() == _GID), None)
    if text is None:
        axes.annotate(
            note,
            (0, 0),
            xycoords=("axes fraction", axes.xaxis.label),
            xytext=(0, -4),
            textcoords="offset points",
            verticalalignment="top",
            annotation_clip=False,
            gid=_GID,
            **_SMALL_PRINT,
        )
    elif f"\n{note}\n" not in f"\n{text.get_text()}\n":
        text.set_text(f"{text.get_text()}\n{note}")


def add_figure_notes(figure: Figure, sentences: Sequence[str]) -> None:
    """Write sentences at the foot of a figure, clear of any legend that a plugin has put under its panel."""
    if sentences:
        figure.supxlabel(literal(" ".join(sentences)), **_SMALL_PRINT)


def listed(names: Iterable[object], separator: str = ", ") -> str:
    """The first few of these names, and how many more there are."""
    texts = list(dict.fromkeys(map(str, names)))
    if len(texts) <= _MOST_NAMES:
        return separator.join(texts)
    return f"{separator.join(texts[:_MOST_NAMES])} and {len(texts) - _MOST_NAMES:,} more"


def note_values_below_log_axis(axes: Axes, names: Iterable[object], about: str | None = None) -> None:
    """Name the series, if any, that have values which a logarithmic axis cannot show."""
    text = listed(names)
    if text:
        add_note(axes, f"The logarithmic axis leaves out where {text} is 0 or less.", about)
