"""The members of `Model` that give the counts and the results so far."""

import math
import operator
import os
from collections import Counter
from collections.abc import Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from popsim._errors import EngineError, warn
from popsim._figures.request import Request
from popsim._model.core_members import CoreMembers
from popsim._results import frames
from popsim._results.run_folder import save
from popsim._results.summary import summarize
from popsim._simulation.event_target import options_at

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class _ByNumerals(Counter[Any]):
    """A Counter that finds the key "1" when it is asked for 1, as the states of rules are always text."""

    def __missing__(self, key: Any) -> int:
        return self.get(str(key), 0)


class ResultMembers(CoreMembers):
    """Counts, tables, figures and files. These work on every engine."""

    def counts(self, *fields: str) -> Counter[Any]:
        """Count the present agents by the values of their fields.

        Args:
            *fields: The names of the fields to count by. By default, all fields are used.

        Returns:
            The number of agents for each value that occurs. With several fields, a key is a tuple of their
                values.

        Raises:
            ValueError: If a field is unknown.

        Examples:
            >>> model = popsim.load("tiny")
            >>> sorted(model.counts("color").items())
            [('N', 16), ('X', 3), ('Y', 1)]
            >>> model.counts("level", "color")[0, "X"]
            3
        """
        space = self._session.blueprint.space
        codes, agents_per_code = self._session.run.engine.counts()
        columns = [space.column(codes, name).tolist() for name in fields or space.names]
        keys = columns[0] if len(columns) == 1 else zip(*columns, strict=True)
        has_numerals = any(isinstance(value, str) and value.isdecimal() for value in columns[0])
        counts: Counter[Any] = _ByNumerals() if has_numerals else Counter()
        for key, agents in zip(keys, agents_per_code.tolist(), strict=True):
            counts[key] += agents
        return counts

    @property
    def history(self) -> pd.DataFrame:
        """The records so far, as in history.csv.

        There is a row for each record. The columns are `time`, `interactions`, and those of the protocol, the
        plugins and the scenario.

        Examples:
            >>> model = popsim.load("leader_election", n=10, run={"until": 2, "record_every": 1})
            >>> model.run()
            >>> list(model.history), model.history["time"].tolist()
            (['time', 'interactions', 'L', 'F'], [0.0, 1.0, 2.0])
        """
        return self._session.run.history.frame(self._session.blueprint.columns)

    @property
    def state_history(self) -> pd.DataFrame:
        """The counts of the states at each record so far, as in states.csv.

        There is a row for each record and each state that has agents then. The columns are `time`, one for
        each field, and `count`.
        """
        return self._session.run.history.states(self._session.blueprint.space)

    @property
    def event_history(self) -> pd.DataFrame:
        """The events so far, as in events.csv.

        There is a row for each time that an event has come. The columns are `time`, `interactions`, `event`,
        which describes it, and `begins_phase`.
        """
        return frames.event_frame(self._session.run)

    def time_after(self, interactions: int) -> float:
        """Convert a number of interactions to a time.

        Args:
            interactions: The number of interactions since the start.

        Returns:
            The time at which so many interactions are done. It is infinite beyond the last recorded contact.

        Raises:
            EngineError: If the run is of a reaction network without pairs, and has not kept that time.

        Examples:
            >>> popsim.load("epidemic", n=100).time_after(250)
            2.5
        """
        time = self._session.run.clock.after(operator.index(interactions)).time
        if math.isinf(time) and self._session.blueprint.keeps_time:
            raise EngineError("this run keeps the times of its records, and not those of single reactions")
        return time

    def options_at(self, time: float) -> AbstractContextManager[None]:
        """Let the plugins have the options of an earlier time, for the length of a `with` block.

        This is for reports on a run whose events change options.

        Args:
            time: The time up to which events are taken into account.

        Returns:
            A context manager. On leaving it, the plugins have their present options again.

        Examples:
            >>> events = [{"at": 1, "options": {"plugins.leaks.rate": 0.5}}]
            >>> model = popsim.load("tiny", plugins=[{"use": "leaks", "rate": 0.1}], events=events)
            >>> model.run(until=2)
            >>> leaks = model.setup.plugin("leaks")
            >>> with model.options_at(0):
            ...     leaks.rate
            0.1
            >>> leaks.rate
            0.5
        """
        return options_at(self._session.run, time)

    def summary(self) -> Mapping[str, Any]:
        """Sum up the run so far. This calls the plugins' hooks `popsim_report` and `popsim_answer`.

        Returns:
            The contents of summary.json. Among its keys are `ended`, `last_record`, `convergence`, `checks`
                and `findings`.

        Examples:
            >>> model = popsim.load("epidemic", seed=1, n=100)
            >>> model.run()
            >>> summary = model.summary()
            >>> summary["ended"], summary["convergence"][-1]["winner"]
            ('silent', 'informed')
        """
        return summarize(self._session.simulation)

    def figure(self) -> "Figure":
        """Draw the default figure of the run so far, with the panels of its plugins.

        Returns:
            The Matplotlib figure that figure.png shows.
        """
        from popsim._results.figure import draw

        return draw(self._session.simulation)

    def plot(
        self,
        *columns: str,
        by: str | None = None,
        kind: str | None = None,
        log: str | None = None,
        at: float | None = None,
        label: str | None = None,
        ax: "Axes | None" = None,
        mean_field: bool = False,
    ) -> "Axes":
        """Draw columns of the history, or the counts by a field. popsim chooses whatever is left open.

        Args:
            *columns: The names of the columns of `history` to draw.
            by: A field by whose values the agents are counted, in place of columns.
            kind: "lines", "stack" or "heatmap" against time, or "bars" for one record.
            log: The axes that are logarithmic: "x", "y", "xy" or "none".
            at: A time. Bars are drawn for the last record up to then.
            label: A name that tells this run from others on the same axes.
            ax: The Matplotlib axes to draw on. By default, a new pyplot figure is made.
            mean_field: Whether to draw the limit of large n over the run, dashed.

        Returns:
            The axes that were drawn on.

        Raises:
            ScenarioError: If a column, the field or the kind is unknown, or if the choices do not go
                together.

        Examples:
            >>> model = popsim.load("epidemic", seed=1, n=100)
            >>> model.run()
            >>> axes = model.plot("I", "S", log="y")
            >>> axes.figure.savefig("epidemic.pdf")
        """
        from popsim._figures.canvas import on_axes
        from popsim._figures.runs import plot_runs
        from popsim._results.figure import data_of
        from popsim._results.references import mean_field_beside

        request = Request.checked(columns, by, kind, log, at)
        runs = [data_of(self._session.simulation)]
        if mean_field:
            if self._session.run.edits.done:
                warn(
                    "the mean field is that of the scenario, and lacks the changes that you have made by hand"
                )
            runs.append(mean_field_beside(self._session.blueprint, self.time))
        return on_axes(ax, lambda axes: plot_runs(axes, runs, request, label))

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the run so far to a result folder, with the files that the command writes.

        `popsim.load` opens the folder again at the same moment.

        Args:
            folder: The folder, which is made if need be. The files of an earlier run in it move to its
                subfolder `earlier`.

        Raises:
            ScenarioError: If another run is at work in the folder, or if a file that popsim did not write is
                in the way.

        Warns:
            ScenarioWarning: If the folder's scenario.yaml cannot repeat the run, because of edits by hand, or
                of a Python object that cannot be written to a file.

        Examples:
            >>> model = popsim.load("tiny")
            >>> model.run(until=5)
            >>> model.save("results/mine")
            >>> popsim.load("results/mine").time
            5.0
        """
        save(self._session.simulation, Path(folder))
