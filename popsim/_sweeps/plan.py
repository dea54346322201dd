"""A sweep, laid out: its grid points, each checked, and the seed of each trial."""

import hashlib
import itertools
import json
import math
import os
import re
from collections.abc import Container, Mapping
from dataclasses import dataclass, replace
from typing import Any

import cloudpickle

from popsim import _limits
from popsim._blueprint.engine_choice import as_a_trial
from popsim._blueprint.prepare import prepare
from popsim._config import schema
from popsim._config.code import CodeLoader
from popsim._config.document import Document, key_in
from popsim._config.modules import loaded_digest, modules_behind, sha256
from popsim._config.yaml_reader import Text
from popsim._errors import ScenarioError, fold, unknown
from popsim._expressions.arithmetic import number
from popsim._expressions.syntax import is_condition
from popsim._model.model import model_of, session_of
from popsim._reflection.fingerprint import PLAIN, attributes
from popsim._results.portable import SavedScenario
from popsim._statistics.shares import RunColumns, TrialCondition
from popsim._statistics.trial_columns import OUTCOMES, RESERVED, VERDICTS, column_meant, prefixed, size_column
from popsim._sweeps.fresh_start import PROCESS, BorrowedPlugins, settings_of_modules
from popsim._sweeps.histories import RecordPlan
from popsim._sweeps.rows import row_of_record
from popsim._sweeps.trials import Recipe
from popsim._version import __version__

_SEED_BYTES = 6  # such a seed survives a spreadsheet's fifteen digits


@dataclass(frozen=True)
class Point:
    """A *grid point*: the scenario with one value for each key of the sweep's grid."""

    values: dict[str, Any]  # by grid key, with formulas worked out
    labels: dict[str, str]  # the same values as text, with formulas as written
    document: Document
    recipe: Recipe  # what a worker needs to run its trials
    columns: list[str]  # the names of the columns of a record, with `final_n` if n is known to change
    run_columns: RunColumns  # those columns that are the run's own, so without `final_n`
    warnings: tuple[str, ...]
    n: int
    run: schema.RunSection
    record_plan: RecordPlan
    condition: TrialCondition | None  # the sweep's `plot`, if that is a condition

    @property
    def size_column(self) -> str:
        """The column with the number of agents at the end, which a row has only if that may have changed."""
        return size_column(self.run_columns.names)

    @property
    def stored_columns(self) -> list[str]:
        """The `columns` by the names that they have in a stored row."""
        return [prefixed(name) if name in RESERVED else name for name in self.columns]

    @property
    def name(self) -> str:
        return ", ".join(f"{key} = {label}" for key, label in self.labels.items())


class SweepPlan:
    """A sweep whose grid points have all been prepared once, so that mistakes show before any trial."""

    def __init__(self, document: Document) -> None:
        self.document = document
        self.settings = schema.validated(schema.Sweep, document, document.get("sweep"), ("sweep",))
        self.keys = [str(key) for key in self.settings.grid]
        self._check_keys()
        self._check_size()
        self.loader = CodeLoader(document)
        self._base = document.without("sweep")
        self.seed: int | None = None  # the scenario's; if it has none, whoever runs the sweep sets one
        self.points = [self._point(values) for values in itertools.product(*self.settings.grid.values())]
        self._check_distinct()
        self._check_plot()

    @property
    def size(self) -> int:
        """The number of trials at all grid points together."""
        return len(self.points) * self.settings.trials

    @property
    def warnings(self) -> list[str]:
        """The warnings about the sweep, each once, though many grid points may have it."""
        replaced = [
            f"the override of {key} has no effect, as the sweep's grid has {varied}; set "
            f"sweep.grid.{varied} instead"
            for key in self.document.overridden
            for varied in self.keys
            if f"{key}.".startswith(".".join(map(fold, varied.split("."))) + ".")
        ]
        of_points = [message for point in self.points for message in point.warnings]
        renamed = [
            f"the run's column {name} is {prefixed(name)} in the trials, as a sweep has a column {name} of "
            f"its own. In `plot`, {name} means the run's column"
            for point in self.points
            for name in point.columns
            if name in RESERVED or name in self.keys
        ]
        return list(dict.fromkeys([*replaced, *of_points, *renamed]))

    @property
    def plotted_columns(self) -> list[str]:
        """The columns of the stored rows that `plot` reads."""
        condition = self.points[0].condition
        if condition:
            return condition.columns
        if self.settings.plot:
            return [column_meant(str(self.settings.plot), self._stored_columns())]
        return []

    def _stored_columns(self) -> list[str]:
        return list(dict.fromkeys(name for point in self.points for name in point.stored_columns))

    def _check_keys(self) -> None:
        """Refuse a key of the grid that cannot vary, that a later key would replace, or that is repeated."""
        for key in self.settings.grid:
            path = ("sweep", "grid", key)
            if fold(str(key).partition(".")[0]) in ("seed", "sweep"):
                raise self.document.error(path, "this key cannot vary; each trial gets a seed of its own")
            for later in self.keys[self.keys.index(key) + 1 :]:
                if fold(key).startswith(f"{fold(later)}."):
                    raise self.document.error(path, f"the later key {later} would replace it; swap them")
            if sum(fold(other) == fold(key) for other in self.keys) > 1:
                raise self.document.error(path, "this key is repeated")

    def _check_size(self) -> None:
        points = math.prod(map(len, self.settings.grid.values()))
        for count, what, limit in (
            (points, "grid points", _limits.GRID_POINTS),
            (points * self.settings.trials, "trials", _limits.TRIALS),
        ):
            if count > limit:
                raise self.document.error(("sweep",), f"that is {count:,} {what}; the limit is {limit:,}")

    def _point(self, written: tuple[Any, ...]) -> Point:
        """Prepare the grid point that has these values for the grid's keys."""
        document = self._base.with_values(dict(zip(self.settings.grid, written, strict=True)))
        by_key = dict(zip(self.keys, written, strict=True))
        borrowed = BorrowedPlugins(document.data)
        try:
            document = as_a_trial(document)
            blueprint = prepare(document, loader=self.loader)
            run = session_of(model_of(blueprint, 0)).run
        except ScenarioError as error:
            where = ", ".join(f"{key} = {_label(value)}" for key, value in by_key.items())
            raise ScenarioError(f"{error} (at the grid point {where})" if where else str(error)) from None
        finally:
            borrowed.give_back()
        self.seed = blueprint.scenario.seed
        values = {}
        labels = {}
        for key, value in by_key.items():
            values[key] = self._grid_value(value, blueprint.scenario.n)
            is_shown_as_written = _is_formula(value) and value not in self.loader.data_copies
            labels[key] = _label(value if is_shown_as_written else values[key])
        recipe = self._recipe(blueprint.written_out(None, run.current_engine.first))
        record = run.history.last
        columns = list(row_of_record(blueprint, record))
        own_names = [name for name in record.row(blueprint.columns) if name in columns]
        run_columns = RunColumns(own_names, blueprint.columns.names)
        condition = self._condition(run_columns, blueprint.scenario.n)
        record_plan = RecordPlan(
            run.recorder.schedule.time_asked_by,
            blueprint.scenario.run.horizon,
            blueprint.columns.size.name,
            blueprint.scenario.n,
        )
        return Point(
            values=values,
            labels=labels,
            document=document.with_value("engine", recipe.scenario["engine"]),
            recipe=recipe,
            columns=columns,
            warnings=(*blueprint.warnings, *(condition.warnings if condition else ())),
            run_columns=run_columns,
            record_plan=record_plan,
            n=blueprint.scenario.n,
            run=blueprint.scenario.run,
            condition=condition,
        )

    def _grid_value(self, written: Any, n: int) -> Any:
        """A value of the grid as the tables have it.

        A data file goes by the name of its copy in the folder.
        """
        if isinstance(written, str | os.PathLike):
            copy = self.loader.data_copies.get(os.fspath(written))
            if copy:
                return copy.removeprefix("data/")
        return _worked_out(written, n)

    def _recipe(self, scenario: dict[str, Any]) -> Recipe:
        """The recipe for a grid point.

        Its identity is a digest of all that its trials depend on but the seed.

        Stored trials are found by that identity, so the way in which it is made must not change.
        """
        files = {name: source for name, (_, source) in self.loader.files.items()}
        parts = [
            __version__,
            self._described(scenario),
            {name: sha256(source) for name, source in files.items()},
        ]
        if self.settings.history:
            parts.append("history")
        modules = {name: [digest, loaded_digest(name)] for name, digest in self.loader.module_digests.items()}
        identity = sha256(json.dumps([*parts, modules], sort_keys=True).encode())
        return Recipe(
            identity,
            __version__,
            scenario,
            files,
            dict(self.loader.module_digests),
            self.settings.history,
            settings_of_modules(modules),
            PROCESS,
        )

    def stored_identity(self, point: Point) -> str:
        """The identity under which a grid point's trials are stored: a digest of its recipe and seeds."""
        return sha256(json.dumps([point.recipe.identity, self.seeds(point, [0])]).encode())

    def go_on_with_stored_engines(self, stored: Container[str]) -> None:
        """Where popsim may choose the engine, take the one with which a grid point's stored trials were run.

        `stored` has the identities in the store.
        """
        for index, point in enumerate(self.points):
            if (
                point.recipe.scenario["engine"] not in schema.AUTOMATIC
                or self.stored_identity(point) in stored
            ):
                continue
            for engine in ("agents", "counts"):
                recipe = self._recipe(point.recipe.scenario | {"engine": engine})
                fixed = replace(point, recipe=recipe, document=point.document.with_value("engine", engine))
                if self.stored_identity(fixed) in stored:
                    self.points[index] = fixed

    def _described(self, value: Any) -> Any:
        """The value as JSON that differs whenever the value, or the code behind it, does."""
        if isinstance(value, Mapping):
            return [[self._described(key), self._described(item)] for key, item in value.items()]
        if isinstance(value, list | tuple):
            return [self._described(item) for item in value]
        if isinstance(value, str | int | float | None):
            return value
        for module in modules_behind(value):
            self.loader.note_module(module)
        try:
            return sha256(cloudpickle.dumps(value))
        except Exception as error:
            raise ScenarioError(
                f"{self.document.label}: {value!r} cannot be sent to workers: {error}"
            ) from None

    def _check_distinct(self) -> None:
        """Refuse a grid in which two points have the same labels, as they would have the same seeds."""
        if len({tuple(point.labels.values()) for point in self.points}) == len(self.points):
            return
        repeating_key = next(
            key
            for key, values in self.settings.grid.items()
            if len({point.labels[key] for point in self.points}) < len(values)
        )
        raise self.document.error(("sweep", "grid", repeating_key), "a value is repeated")

    def _check_plot(self) -> None:
        """Refuse a `plot` that names an unknown column, and an `against` that is not a key of the grid."""
        columns = [*self._stored_columns(), *OUTCOMES]
        condition = self.points[0].condition
        allowed = [*columns, *VERDICTS, "ended", "passed"] if condition else columns
        with self.document.at("sweep", "plot"):
            for name in self.plotted_columns:
                # A name with a dot may belong to a plugin's finding, which is not known until a trial has
                # ended.
                if name not in allowed and "." not in name:
                    raise ValueError(unknown("column", name, columns))
                if condition and name in self.keys and name not in columns:
                    raise ValueError(
                        f"a condition is about a trial's columns, and {name} is a key of the grid"
                    )
        against = self.settings.against
        if against and key_in(self.settings.grid, against) is None:
            raise self.document.error(("sweep", "against"), unknown("key of the grid", against, self.keys))

    def _condition(self, run_columns: RunColumns, n: int) -> TrialCondition | None:
        """The sweep's `plot` as a condition on a trial's row, or None if it is not a condition."""
        source = self.settings.plot
        if not source or source in run_columns.names or not is_condition(source):
            return None
        with self.document.at("sweep", "plot"):
            return TrialCondition(source, run_columns, n, forgives_slips=self.document.is_stored)

    def saved(self) -> SavedScenario:
        """The sweep as it was written, with its seed."""
        data = {
            key: value for key, value in self.document.data.items() if fold(key) not in ("version", "seed")
        }
        return SavedScenario({"version": schema.FORMAT_VERSION, "seed": self.seed} | data, self.loader)

    def seeds(self, point: Point, trials: list[int]) -> list[int]:
        """These trials' seeds. Each depends only on its number, the grid values and the sweep's seed."""
        head = json.dumps([self.seed, sorted((fold(key), label) for key, label in point.labels.items())])
        digests = (hashlib.blake2b(f"{head}{trial}".encode(), digest_size=_SEED_BYTES) for trial in trials)
        return [int.from_bytes(digest.digest(), "little") for digest in digests]

    def row_document(self, row: int) -> Document:
        """The scenario of a row of trials.csv, counted from 0."""
        if self.seed is None:
            raise ScenarioError(
                f"{self.document.label} has no seed to fix its rows; give the sweep's result folder"
            )
        if not 0 <= row < self.size:
            raise ScenarioError(f"there is no row {row}; the sweep's are numbered 0 to {self.size - 1}")
        point_index, trial = divmod(row, self.settings.trials)
        point = self.points[point_index]
        return point.document.with_value("seed", self.seeds(point, [trial])[0])


def _is_formula(value: Any) -> bool:
    """Whether a value of the grid is a formula in n."""
    return isinstance(value, str) and bool(re.search(r"\bn\b", value))


def _worked_out(value: Any, n: int) -> Any:
    """A value of the grid as a number, if it is a number or a formula in n, and otherwise as text."""
    if isinstance(value, str) and (value.strip().endswith("%") or value == "N"):
        return str(value)
    try:
        result = number(value, n)
    except ValueError:
        return _label(value)
    return int(result) if result == int(result) and abs(result) <= 2**53 else result


def _label(value: Any) -> str:
    """A value of the grid as text, much as YAML has it."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {_label(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_label, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    has_own_text = type(value).__repr__ is not object.__repr__ or type(value).__str__ is not object.__str__
    if not has_own_text:  # Python would show its address, which would make the trials' seeds differ each time
        options = {name: each for name, each in attributes(value).items() if type(each) in PLAIN}
        return f"{type(value).__name__}({_label(options)[1:-1]})"
    return str(value if isinstance(value, Text) else getattr(value, "__name__", value))
