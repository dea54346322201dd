"""A run's figure: the plugins' panels side by side, and panels for the columns that no plugin draws."""

from collections.abc import Callable
from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from popsim._blueprint.outputs import OUTPUT
from popsim._figures import runs, series
from popsim._figures.data import RunData
from popsim._figures.request import Request
from popsim._figures.sheets import Panel, sheet
from popsim._hooks.hookset import PROTOCOL, Hook
from popsim._simulation.simulation import Simulation


def data_of(simulation: Simulation) -> RunData:
    """The run so far, in the form that plots take."""
    blueprint = simulation.blueprint
    run = simulation.run
    return RunData(
        name=blueprint.document.title,
        plugins=run.plugins.names,
        n=blueprint.scenario.n,
        history=run.history.frame(blueprint.columns),
        read_states=partial(run.history.states, blueprint.space),
        counted=blueprint.columns.names,
        event_times=run.events.phase_times,
        is_continuous=blueprint.is_continuous,
        has_logarithmic_records=bool(blueprint.scenario.run.records_per_decade),
        is_open=blueprint.is_open,
        ended=run.ending.name,
    )


def draw(simulation: Simulation) -> Figure:
    """The figure of figure.png: the protocol's panel, those of `popsim_panels`, and the other columns."""
    with simulation.control.aside():
        run = simulation.run
        data = data_of(simulation)
        given = [(hook, panel) for hook in run.hooks["panels"] for panel in hook.listed(model=run.model)]
        protocol_panel, *others = _plain_panels(simulation, data, {hook.plugin_index for hook, _ in given})
        panels = [protocol_panel, *(partial(_plugins_panel, hook, panel) for hook, panel in given), *others]
        width = 4.2 if given else 5.4
        return sheet([panel for panel in panels if panel], data.title, width, data.notes)


def _plugins_panel(hook: Hook, panel: Callable[[Axes], None], axes: Axes) -> None:
    """Draw a panel that a plugin has given, and blame any error on that plugin."""
    try:
        panel(axes)
    except Exception as error:
        raise hook.failure(error) from error


def _plain_panels(simulation: Simulation, data: RunData, drawn: set[int]) -> list[Panel | None]:
    """The panels for the columns that no plugin draws. `drawn` has the indexes of the plugins with panels.

    The first is for the protocol's columns, and is None if the protocol draws its own. Then come the outputs,
    the other counts, the other values and the number of agents, as far as there are any.
    """
    columns = simulation.blueprint.columns
    owners = columns.owners | simulation.run.history.owners
    undrawn = [name for name in data.columns[1:] if owners.get(name) not in drawn]
    protocol_columns = [
        name for name in undrawn if columns.owners.get(name) == PROTOCOL and not name.startswith(OUTPUT)
    ]
    outputs = [name for name in undrawn if name.startswith(OUTPUT) and name in columns.names]
    size = [name for name in undrawn if name == columns.size.name and name not in owners]
    others = [name for name in undrawn if name not in (*protocol_columns, *outputs, *size)]
    other_counts = [name for name in others if name in columns.names]
    other_values = [name for name in others if name not in columns.names]

    def repeats_a_protocol_column(output: str) -> bool:
        return any(data.history[output].equals(data.history[name]) for name in protocol_columns)

    if all(map(repeats_a_protocol_column, outputs)):
        outputs = []
    if size and (data.is_open or data.history[size[0]].nunique() <= 1):
        size = []

    def panel(found: series.Series) -> Panel:
        return lambda axes: runs.draw(axes, [data], [found], Request())

    first = None if PROTOCOL in drawn else panel(series.usual(data, protocol_columns))
    groups = [outputs, other_counts, other_values, size]
    return [first, *(panel(series.of_columns(data, names)) for names in groups if names)]
