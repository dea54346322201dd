"""`popsim.solve`, and its result."""

import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from popsim import _interrupts, _limits
from popsim._blueprint.blueprint import Blueprint
from popsim._config.document import Document, Source
from popsim._errors import EngineError, ScenarioError, warn
from popsim._figures.data import RunData, title_of
from popsim._figures.request import Request
from popsim._inspection.turn_tables import paragraph
from popsim._results import files, folder, pictures
from popsim._results.job import SCENARIO
from popsim._results.ownership import Ownership
from popsim._results.portable import SavedScenario
from popsim._results.references import reference_data
from popsim._results.run_folder import RESULT_FILES
from popsim._results.summary import FORMAT_VERSION, plain, versions
from popsim._solvers.count_model import CountModel, prepared
from popsim._solvers.deadline import Deadline
from popsim._solvers.markov.chain_solver import Solver

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SHOWN_ENDINGS = 10


def solve(
    scenario: Source,
    *,
    time_limit: float = _limits.SECONDS_TO_SOLVE,
    max_configurations: int = _limits.CONFIGURATIONS,
    progress: bool | None = None,
    **overrides: Any,
) -> "Solution":
    """The exact Markov chain of a scenario, solved.

    `time_limit` is in seconds, and the rest is as for `load`.
    """
    blueprint = prepared(Document.open(scenario).with_values(overrides), "solve")
    for note in blueprint.notes:
        warn(note)
    subject = CountModel(blueprint)
    solver = Solver(subject, Deadline(time_limit, progress), max_configurations)
    solver.solve()
    return Solution(subject, solver, lambda: solver.long_run(Deadline(time_limit, progress)))


class Solution:
    """What `solve` has found."""

    def __init__(
        self, subject: CountModel, solver: Solver, settle: Callable[[], tuple[dict[str, float], float]]
    ) -> None:
        self._blueprint: Blueprint = subject.blueprint
        self._configurations, self._error, self._solver, self._settle = (
            solver.configurations,
            solver.error,
            solver,
            settle,
        )
        self._long_run: Mapping[str, float] | None = None
        self._data: RunData | None = None
        if solver.rows:
            history, times = pd.DataFrame(solver.rows), list(solver.event_times)
            self._data = reference_data(subject, history, np.array(solver.means), times, "exact mean")

    @property
    def configurations(self) -> int:
        """How many are reachable before the stop. With events, the most in any stretch between them."""
        return self._configurations

    @property
    def time(self) -> float:
        """The expected time until the scenario's stop. It is infinite if the stop may never come."""
        return self._solver.time

    @property
    def never(self) -> float:
        """The probability that the stop never comes."""
        return self._solver.never

    @property
    def endings(self) -> pd.DataFrame:
        """The columns at the stop, with the `probability` of each row, the likeliest first."""
        return self._solver.endings.copy()

    @property
    def history(self) -> pd.DataFrame | None:
        """For a run to a time, the expected columns at each record. Otherwise None."""
        return self._data and self._data.history.copy()

    @property
    def long_run(self) -> Mapping[str, float]:
        """The mean of each column as time goes to infinity, past the stop.

        It is worked out at its first use.
        """
        if self._long_run is None:
            self._long_run, error = self._settle()
            self._error = max(self._error, error)
        return dict(self._long_run)

    @property
    def error(self) -> float:
        """A bound on the numerical errors of the probabilities, added up."""
        return self._error

    def summary(self) -> Mapping[str, Any]:
        """As in summary.json."""
        blueprint, long_run, obstacle = self._blueprint, None, None
        try:
            long_run = self.long_run
        except EngineError as error:
            obstacle = str(error)
        return plain(
            {
                "format_version": FORMAT_VERSION,
                "kind": "solution",
                "versions": versions(),
                "n": blueprint.scenario.n,
                "configurations": self.configurations,
                "time": self.time,
                "never": self.never,
                "may_never_stop": math.isinf(self.time),
                "long_run": long_run,
                "why_no_long_run": obstacle,
                "error": self.error,
                "last_record": self._solver.rows[-1] if self._data else None,
                "counted": blueprint.columns.names,
                "continuous_time": blueprint.is_continuous,
                "open_network": blueprint.is_open,
                "phase_times": self._data.event_times if self._data else [],
            }
        )

    def plot(
        self, *columns: str, by: str | None = None, log: str | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw the expected history, as for `Model.plot`. On axes that show a run, it is dashed."""
        from popsim._figures.canvas import on_axes
        from popsim._figures.runs import plot_runs

        if (data := self._data) is None:
            raise ScenarioError("only a run to a time has an expected history to draw; give run.until a time")
        request = Request.checked(columns, by, None, log, None)
        return on_axes(ax, lambda axes: plot_runs(axes, [data], request))

    def figure(self) -> "Figure":
        """As in figure.png."""
        from popsim._figures.solutions import solution_figure

        blueprint = self._blueprint
        what = f"{' + '.join(blueprint.plugins.names)}, n = {blueprint.scenario.n:,}, solved exactly"
        return solution_figure(
            title_of(blueprint.document.title, what), self._data, self.endings, blueprint.columns.names
        )

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the files that `popsim solve` writes."""
        write(self, Path(folder), self.summary(), plot=True)

    def _lines(self) -> list[str]:
        blueprint = self._blueprint
        lines = [
            f"{' + '.join(blueprint.plugins.names)}: n = {blueprint.scenario.n:,}, {self.configurations:,} "
            "configurations"
        ]
        if math.isinf(self.time):
            lines.append(
                f"With probability {f'{self.never:.9g}' if self.never else 'below 1e-300'} the stop never "
                "comes, so its expected time is infinite."
            )
        elif not blueprint.scenario.run.is_timed:
            has_no_rate = blueprint.scenario.changes_n or blueprint.keeps_time
            rate = None if has_no_rate else blueprint.rate or blueprint.scenario.n
            lines.append(
                f"The expected time to the stop is {self.time:.9g}"
                + (f", or {self.time * rate:.9g} interactions." if rate else ".")
            )
        return lines

    def _shown_endings(self) -> pd.DataFrame:
        return self.endings.head(_SHOWN_ENDINGS)

    def _more_endings(self) -> list[str]:
        rest = self._solver.endings.iloc[_SHOWN_ENDINGS:, -1]
        return [f"... and {len(rest):,} more endings, with probability {rest.sum():.3g} in all"] * bool(
            len(rest)
        )

    def __repr__(self) -> str:
        endings = self._shown_endings()
        table = (
            [endings.to_string(index=False, max_cols=14, float_format="{:.9g}".format)]
            if len(endings)
            else []
        )
        return "\n".join([*self._lines(), *table, *self._more_endings()])

    def _repr_html_(self) -> str:
        table = self._shown_endings().to_html(index=False, max_cols=20, float_format="{:.9g}".format)
        return "".join([*map(paragraph, self._lines()), table, *map(paragraph, self._more_endings())])


def write(solution: Solution, out: Path, summary: Mapping[str, Any], plot: bool) -> Path | None:
    """Returns where the folder's earlier results went, if it had any."""
    blueprint, data = solution._blueprint, solution._data
    saved = SavedScenario(blueprint.written_out(blueprint.scenario.seed, blueprint.engine), blueprint.loader)
    tables = {"endings.csv": solution.endings} | (
        {"history.csv": data.history, "states.csv": data.states} if data else {}
    )
    figure = solution.figure() if plot else None
    with folder.locked(out), _interrupts.deferred():
        wanted = [SCENARIO, "summary.json", *tables, *["figure.png"] * plot]
        earlier = folder.set_aside(out, RESULT_FILES, wanted, Ownership(out), saved.code)
        folder.write_code(out, saved.code)
        files.write_text(out / "summary.json", files.as_json(summary) + "\n")
        files.write_text(out / SCENARIO, saved.text)
        for name, table in tables.items():
            files.write_csv(out / name, list(table), table.itertuples(index=False, name=None))
        if figure:
            pictures.write(out / "figure.png", figure)
    return earlier
