"""Whole figures, of one panel or of several."""

import math
from collections.abc import Callable, Sequence
from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from popsim._errors import ScenarioError
from popsim._figures import runs, series, sweeps
from popsim._figures.canvas import SIZE, new_figure
from popsim._figures.data import RunData, SweepData
from popsim._figures.notes import add_figure_notes
from popsim._figures.request import Request
from popsim._figures.style import literal, styled

Panel = Callable[[Axes], None]


def sheet(
    panels: Sequence[Panel], title: str | None, width: float = 5.4, notes: Sequence[str] = ()
) -> Figure:
    """`width` is that of each of several panels. The `notes` go under all of them."""
    across = 2 if len(panels) == 4 else min(len(panels), 3)
    down = math.ceil(len(panels) / across)
    with styled():
        figure = new_figure(max(SIZE[0], width * across), SIZE[1] * down)
        for position, panel in enumerate(panels, 1):
            panel(figure.add_subplot(down, across, position))
        add_figure_notes(figure, notes)
        if title:
            figure.suptitle(literal(title))
    return figure


def sweep_figure(sweep: SweepData) -> Figure:
    """Its quantity, with a panel for each law that fits, and its mean history if it has kept one."""
    scales = {"against_ln_n": "x", "log_log": "xy"}
    requests = [Request(log=scales[kind]) for kind in sweeps.laws_of(sweep)] or [Request()]
    panels: list[Panel] = [partial(sweeps.plot_quantities, sweep=sweep, request=each) for each in requests]
    if sweep.history is not None:
        panels.append(partial(sweeps.plot_history, sweep=sweep, request=Request()))
    return sheet(panels, sweep.title, width=6.0)


def _histories_and_references(
    of_sweeps: Sequence[SweepData], references: Sequence[RunData], request: Request, axes: Axes
) -> None:
    if request.kind not in (None, "history"):
        raise ScenarioError(f"the {references[0].reference} can be laid only over a sweep's history")
    sweeps.plot_sweeps(axes, sweeps=of_sweeps, request=(request := request._replace(kind="history")))
    for reference in references:
        runs.lay_over(axes, reference, request, "--")


def figure_of(results: Sequence[RunData | SweepData], request: Request) -> Figure:
    """For `popsim plot`. Stacks and heatmaps cannot share axes, so each run gets its own."""
    of_runs = [each for each in results if isinstance(each, RunData)]
    of_sweeps = [each for each in results if isinstance(each, SweepData)]
    if of_runs and of_sweeps and all(run.reference for run in of_runs):
        return sheet([partial(_histories_and_references, of_sweeps, of_runs, request)], None)
    if of_runs and of_sweeps:
        raise ScenarioError(
            f"{of_runs[0].name} is a single run and {of_sweeps[0].name} is a sweep, "
            "which do not fit into one plot"
        )
    if of_sweeps:
        if len(of_sweeps) == 1 and request == Request():
            return sweep_figure(of_sweeps[0])
        return sheet([partial(sweeps.plot_sweeps, sweeps=of_sweeps, request=request)], None)
    kinds = {runs.kind_for(series.chosen(run, request), request) for run in of_runs}
    is_overlay = len({bool(run.reference) for run in of_runs}) > 1
    groups = [[run] for run in of_runs] if not is_overlay and kinds & {"stack", "heatmap"} else [of_runs]
    return sheet([partial(runs.plot_runs, runs=group, request=request) for group in groups], None)
