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
from popsim._hooks.hookset import Hook
from popsim._simulation.simulation import Simulation

_PROTOCOL = 0  # its place among the plugins


def data_of(simulation: Simulation) -> RunData:
    blueprint, run = simulation.blueprint, simulation.run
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
    )


def draw(simulation: Simulation) -> Figure:
    with simulation.control.aside():
        run, data = simulation.run, data_of(simulation)
        given = [(hook, each) for hook in run.hooks["panels"] for each in hook.listed(model=run.model)]
        first, *others = _plain_panels(simulation, data, {hook.place for hook, _ in given})
        panels = [first, *(partial(_plugins_panel, *each) for each in given), *others]
        return sheet([panel for panel in panels if panel], data.title, width=4.2 if given else 5.4)


def _plugins_panel(hook: Hook, panel: Callable[[Axes], None], axes: Axes) -> None:
    try:
        panel(axes)
    except Exception as error:
        raise hook.failure(error) from error


def _plain_panels(simulation: Simulation, data: RunData, drawn: set[int]) -> list[Panel | None]:
    """One for the protocol, one for outputs, and one each for other counts, other values and n, or None."""
    columns = simulation.blueprint.columns
    owners = columns.owners | simulation.run.history.owners
    left = [name for name in data.columns[1:] if owners.get(name) not in drawn]
    own = [name for name in left if columns.owners.get(name) == _PROTOCOL and not name.startswith(OUTPUT)]
    outputs = [name for name in left if name.startswith(OUTPUT) and name in columns.names]
    if all(any(data.history[output].equals(data.history[name]) for name in own) for output in outputs):
        left, outputs = [name for name in left if name not in outputs], []  # the first panel shows them
    size = [name for name in left if name == columns.size.name and name not in owners]
    others = [name for name in left if name not in (*own, *outputs, *size)]
    groups = [
        outputs,
        *([name for name in others if (name in columns.names) == each] for each in (True, False)),
        size if size and data.history[size[0]].nunique() > 1 and not data.is_open else [],
    ]

    def panel(found: series.Series) -> Panel:
        return lambda axes: runs.draw(axes, [data], [found], Request())

    first = None if _PROTOCOL in drawn else panel(series.usual(data, own))
    return [first, *(panel(series.of_columns(data, names)) for names in groups if names)]
