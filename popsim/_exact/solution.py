"""`popsim.solve`, and the `Solution` that it returns."""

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
from popsim._solvers.count_model import CountModel, prepare_for_solver
from popsim._solvers.deadline import Deadline
from popsim._solvers.markov.chain_solver import ChainSolver

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SHOWN_ENDINGS = 10  # A printed solution lists only the likeliest endings.

# The long-run mean of each column, and a bound on the numerical error of these means.
_LongRun = tuple[dict[str, float], float]


def solve(
    scenario: Source,
    *,
    time_limit: float = _limits.SECONDS_TO_SOLVE,
    max_configurations: int = _limits.CONFIGURATIONS,
    progress: bool | None = None,
    **overrides: Any,
) -> "Solution":
    """Work out the exact probabilities and expected times of a scenario, without sampling.

    This lists every configuration, which is a vector of counts, and solves the equations of the Markov chain
    on them. With k states there are up to about n^(k-1) / (k-1)! configurations. The solution waits for the
    stop however long that takes, so it ignores `run.max_time`, and warns if the scenario sets that.

    Args:
        scenario: The path of a scenario file, the name of a shipped scenario, or a mapping with a scenario's
            keys.
        time_limit: The number of seconds after which it gives up.
        max_configurations: The number of configurations above which it gives up.
        progress: Whether to show how far the work has come. By default, that shows in a terminal or a
            notebook once it has taken a second.
        **overrides: Values that replace keys of the scenario, as for `load`.

    Returns:
        The solution.

    Raises:
        ScenarioError: If the scenario is wrong, or is not a chain on counts, as with a scheduler, a plugin
            that is not pure or that steers the run, or an event with `when` or `call`.
        EngineError: If a limit is reached, or if the equations cannot be solved to six digits.

    Examples:
        Leader election takes (n - 1)^2 interactions on average.

        >>> solution = popsim.solve("leader_election", n=50)
        >>> solution.configurations, round(solution.time * 50)
        (50, 2401)
    """
    blueprint = prepare_for_solver(Document.open(scenario).with_values(overrides), "solve")
    for note in blueprint.warnings:
        warn(note)
    _warn_of_max_time(blueprint)
    count_model = CountModel(blueprint)
    solver = ChainSolver(count_model, Deadline(time_limit, progress), max_configurations)
    solver.solve()
    return Solution(count_model, solver, lambda: solver.long_run(Deadline(time_limit, progress)))


def _warn_of_max_time(blueprint: Blueprint) -> None:
    """Warn if the scenario has a `max_time` of its own.

    The default, which saved scenarios spell out, is none.
    """
    run = blueprint.scenario.run
    if not run.ends_at_fixed_time and run.max_time != _limits.MAX_TIME:
        warn(
            f"solve ignores run.max_time, and waits for {run.until.goal} however long that takes. For the "
            f"probabilities at time {run.max_time:.10g}, give that time as run.until"
        )


class Solution:
    """The exact answers that `solve` has found for a scenario.

    Examples:
        >>> solution = popsim.solve("approximate_majority", n=5, initial={"A": 3, "B": 2})
        >>> likeliest = solution.endings.iloc[0]
        >>> int(likeliest["A"]), solution.never
        (5, 0.0)
    """

    def __init__(
        self, count_model: CountModel, solver: ChainSolver, solve_long_run: Callable[[], _LongRun]
    ) -> None:
        self._blueprint: Blueprint = count_model.blueprint
        self._solver = solver
        self._configurations = solver.configurations
        self._error = solver.error
        self._solve_long_run = solve_long_run
        self._long_run: Mapping[str, float] | None = None  # This is None until someone asks for it.
        self._expected_run: RunData | None = None  # Only a run to a time has expected records.
        if solver.rows:
            history = pd.DataFrame(solver.rows)
            self._expected_run = reference_data(
                count_model, history, np.array(solver.means), list(solver.event_times), "exact mean"
            )

    @property
    def configurations(self) -> int:
        """The number of configurations that can be reached before the stop.

        With events, it is the largest number in any stretch between two of them.
        """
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
        """The ways in which the run can stop, the likeliest first.

        Each row has the values of the columns at the stop, and their `probability`.
        """
        return self._solver.endings.copy()

    @property
    def history(self) -> pd.DataFrame | None:
        """The expected columns at each record, like `Model.history`. It is None unless the stop is a time."""
        if self._expected_run is None:
            return None
        return self._expected_run.history.copy()

    @property
    def long_run(self) -> Mapping[str, float]:
        """The mean of each column as time goes to infinity, past the stop.

        It is worked out at its first use, which may take as long again as `solve` did.

        Raises:
            EngineError: If it cannot be worked out, as when that would pass the limits given to `solve`.
        """
        if self._long_run is None:
            self._long_run, error = self._solve_long_run()
            self._error = max(self._error, error)
        return dict(self._long_run)

    @property
    def error(self) -> float:
        """A bound on the numerical errors of all probabilities together, and on the relative error of `time`.

        It covers `long_run` too, once that has been asked for.
        """
        return self._error

    def summary(self) -> Mapping[str, Any]:
        """Sum up the solution. This also works out `long_run`.

        Returns:
            The contents of summary.json. If `long_run` cannot be worked out, it is None there, and
                `why_no_long_run` gives the reason.
        """
        blueprint = self._blueprint
        long_run = None
        why_no_long_run = None
        try:
            long_run = self.long_run
        except EngineError as error:
            why_no_long_run = str(error)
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
                "why_no_long_run": why_no_long_run,
                "error": self.error,
                "last_record": self._solver.rows[-1] if self._expected_run else None,
                "counted": blueprint.columns.names,
                "continuous_time": blueprint.is_continuous,
                "open_network": blueprint.is_open,
                "phase_times": self._expected_run.event_times if self._expected_run else [],
            }
        )

    def plot(
        self, *columns: str, by: str | None = None, log: str | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw the expected history. On axes that show a run already, it is dashed.

        Args:
            *columns: The names of the columns of `history` to draw. By default, popsim chooses them.
            by: A field by whose values the agents are counted, in place of columns.
            log: The axes that are logarithmic: "x", "y", "xy" or "none". By default, popsim chooses.
            ax: The Matplotlib axes to draw on. By default, a new pyplot figure is made.

        Returns:
            The axes that were drawn on.

        Raises:
            ScenarioError: If the stop is not a time, or if a column or the field is unknown.
        """
        from popsim._figures.canvas import on_axes
        from popsim._figures.runs import plot_runs

        expected_run = self._expected_run
        if expected_run is None:
            raise ScenarioError("only a run to a time has an expected history to draw; give run.until a time")
        request = Request.checked(columns, by, None, log, None)
        return on_axes(ax, lambda axes: plot_runs(axes, [expected_run], request))

    def figure(self) -> "Figure":
        """Draw the default figure of the solution.

        Returns:
            The Matplotlib figure that figure.png shows.
        """
        from popsim._figures.solutions import solution_figure

        blueprint = self._blueprint
        description = f"{' + '.join(blueprint.plugins.names)}, n = {blueprint.scenario.n:,}, solved exactly"
        title = title_of(blueprint.document.title, description)
        return solution_figure(title, self._expected_run, self.endings, blueprint.columns.names)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the files that `popsim solve` writes.

        These are endings.csv, summary.json, scenario.yaml and figure.png, and for a run to a time also
        history.csv and states.csv.

        Args:
            folder: The folder, which is made if need be. Earlier results in it move to its subfolder
                `earlier`.

        Raises:
            ScenarioError: If a run is at work in the folder, or if a file that popsim did not write is in the
                way.
        """
        write(self, Path(folder), self.summary(), plot=True)

    def _lines_above_the_table(self) -> list[str]:
        """The size of the chain, and the expected time if the stop is not simply a time."""
        scenario = self._blueprint.scenario
        protocol = " + ".join(self._blueprint.plugins.names)
        lines = [f"{protocol}: n = {scenario.n:,}, {self.configurations:,} configurations"]
        if math.isinf(self.time):
            probability = f"{self.never:.9g}" if self.never else "below 1e-300"
            lines.append(
                f"With probability {probability} the stop never comes, so its expected time is infinite."
            )
        elif not scenario.run.ends_at_fixed_time:
            lines.append(f"The expected time to the stop is {self._time_in_words()}.")
        return lines

    def _time_in_words(self) -> str:
        """The expected time, and the expected interactions too if these come at a constant rate."""
        blueprint = self._blueprint
        if blueprint.scenario.changes_n or blueprint.keeps_time:
            return f"{self.time:.9g}"
        interactions_per_time = blueprint.rate or blueprint.scenario.n
        return f"{self.time:.9g}, or {self.time * interactions_per_time:.9g} interactions"

    def _shown_endings(self) -> pd.DataFrame:
        return self.endings.head(_SHOWN_ENDINGS)

    def _lines_below_the_table(self) -> list[str]:
        """A line that sums up the endings that the table leaves out, if there are any."""
        probabilities = self._solver.endings.iloc[_SHOWN_ENDINGS:, -1]
        if probabilities.empty:
            return []
        return [
            f"... and {len(probabilities):,} more endings, with probability {probabilities.sum():.3g} in all"
        ]

    def __repr__(self) -> str:
        lines = self._lines_above_the_table()
        endings = self._shown_endings()
        if len(endings):
            lines.append(endings.to_string(index=False, max_cols=14, float_format="{:.9g}".format))
        return "\n".join(lines + self._lines_below_the_table())

    def _repr_html_(self) -> str:
        above = "".join(map(paragraph, self._lines_above_the_table()))
        table = self._shown_endings().to_html(index=False, max_cols=20, float_format="{:.9g}".format)
        below = "".join(map(paragraph, self._lines_below_the_table()))
        return above + table + below


def write(solution: Solution, out: Path, summary: Mapping[str, Any], plot: bool) -> Path | None:
    """Write a solution's files to the folder `out`. Returns where its earlier results went, if it had any."""
    blueprint = solution._blueprint
    saved = SavedScenario(blueprint.written_out(blueprint.scenario.seed, blueprint.engine), blueprint.loader)
    tables = {"endings.csv": solution.endings}
    if solution._expected_run:
        tables["history.csv"] = solution._expected_run.history
        tables["states.csv"] = solution._expected_run.states
    file_names = [SCENARIO, "summary.json", *tables]
    figure = None
    if plot:
        figure = solution.figure()
        file_names.append("figure.png")
    with folder.locked(out), _interrupts.deferred():
        earlier = folder.set_aside(out, RESULT_FILES, file_names, Ownership(out), saved.code)
        folder.write_code(out, saved.code)
        files.write_text(out / "summary.json", files.as_json(summary) + "\n")
        files.write_text(out / SCENARIO, saved.text)
        for name, table in tables.items():
            files.write_csv(out / name, list(table), table.itertuples(index=False, name=None))
        if figure:
            pictures.write(out / "figure.png", figure)
    return earlier
