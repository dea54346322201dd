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
from popsim._blueprint.blueprint import Blueprint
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
from popsim._results.portable import SavedScenario
from popsim._statistics.shares import TrialCondition
from popsim._sweeps.rows import OUTCOMES, VERDICTS, row_of_record
from popsim._sweeps.trials import Recipe
from popsim._version import __version__

_SEED_BYTES = 6  # such a seed survives a spreadsheet's fifteen digits


@dataclass(frozen=True)
class Point:
    values: dict[str, Any]  # by grid key, with formulas worked out
    labels: dict[str, str]  # the same as text, with formulas as written
    document: Document
    recipe: Recipe
    columns: list[str]
    warnings: tuple[str, ...]
    counted: tuple[str, ...]  # those of the columns that count agents
    n: int
    run: schema.RunSection
    condition: TrialCondition | None  # the sweep's `plot`, if that is one

    @property
    def name(self) -> str:
        return ", ".join(f"{key} = {label}" for key, label in self.labels.items())


class SweepPlan:
    def __init__(self, document: Document) -> None:
        self.document = document
        self.settings = schema.validated(schema.Sweep, document, document.get("sweep"), ("sweep",))
        self.keys = [str(key) for key in self.settings.grid]
        self._check_size()
        self.loader = CodeLoader(document)
        self._base = document.without("sweep")
        self.seed: int | None = None
        self.points = [self._point(values) for values in itertools.product(*self.settings.grid.values())]
        self._check_distinct()
        self._check_plot()

    @property
    def size(self) -> int:
        return len(self.points) * self.settings.trials

    @property
    def warnings(self) -> list[str]:
        """Each once, though many grid points may have it."""
        replaced = [
            f"the override of {key} has no effect, as the sweep's grid has {varied}; set "
            f"sweep.grid.{varied} instead"
            for key in self.document.overridden
            for varied in self.keys
            if f"{key}.".startswith(".".join(map(fold, varied.split("."))) + ".")
        ]
        return list(
            dict.fromkeys([*replaced, *(message for point in self.points for message in point.warnings)])
        )

    def _check_size(self) -> None:
        for key in self.settings.grid:
            if fold(str(key).partition(".")[0]) in ("seed", "sweep"):
                raise self.document.error(
                    ("sweep", "grid", key), "this key cannot vary; each trial gets a seed of its own"
                )
            later = self.keys[self.keys.index(key) + 1 :]
            if whole := next((other for other in later if fold(key).startswith(f"{fold(other)}.")), None):
                raise self.document.error(
                    ("sweep", "grid", key), f"the later key {whole} would replace it; swap them"
                )
            if sum(fold(other) == fold(key) for other in self.keys) > 1:
                raise self.document.error(("sweep", "grid", key), "this key is repeated")
        points = math.prod(map(len, self.settings.grid.values()))
        for count, what, limit in (
            (points, "grid points", _limits.GRID_POINTS),
            (points * self.settings.trials, "trials", _limits.TRIALS),
        ):
            if count > limit:
                raise self.document.error(("sweep",), f"that is {count:,} {what}; the limit is {limit:,}")

    def _point(self, written: tuple[Any, ...]) -> Point:
        document = self._base.with_values(dict(zip(self.settings.grid, written, strict=True)))
        try:
            document = as_a_trial(document)
            blueprint = prepare(document, loader=self.loader)
            run = session_of(model_of(blueprint, 0)).run
        except ScenarioError as error:
            where = ", ".join(
                f"{key} = {_label(value)}" for key, value in zip(self.keys, written, strict=True)
            )
            raise ScenarioError(f"{error} (at the grid point {where})" if where else str(error)) from None
        self.seed = blueprint.scenario.seed
        values = {
            key: _worked_out(value, blueprint.scenario.n)
            for key, value in zip(self.keys, written, strict=True)
        }
        for key, value in zip(
            self.keys, written, strict=True
        ):  # by a name that its copy in the folder shares
            if isinstance(value, str | os.PathLike) and (
                copy := self.loader.data_copies.get(os.fspath(value))
            ):
                values[key] = copy.removeprefix("data/")
        labels = {
            key: _label(value if _is_formula(value) and value not in self.loader.data_copies else values[key])
            for key, value in zip(self.keys, written, strict=True)
        }
        recipe = self._recipe(blueprint.written_out(None, run.current_engine.first))
        columns = list(row_of_record(blueprint, run.history.last))
        condition = self._condition(blueprint, columns)
        return Point(
            values,
            labels,
            document.with_value("engine", recipe.scenario["engine"]),
            recipe,
            columns,
            (*blueprint.notes, *(condition.warnings if condition else ())),
            blueprint.columns.names,
            blueprint.scenario.n,
            blueprint.scenario.run,
            condition,
        )

    def _recipe(self, scenario: dict[str, Any]) -> Recipe:
        files = {name: source for name, (_, source) in self.loader.files.items()}
        essence = [
            __version__,
            self._described(scenario),
            {name: sha256(source) for name, source in files.items()},
            *["history"] * self.settings.history,
        ]
        modules = {name: [digest, loaded_digest(name)] for name, digest in self.loader.module_digests.items()}
        identity = sha256(json.dumps([*essence, modules], sort_keys=True).encode())
        return Recipe(
            identity, __version__, scenario, files, dict(self.loader.module_digests), self.settings.history
        )

    def shelf_name(self, point: Point) -> str:
        """What its trials are stored under."""
        return sha256(json.dumps([point.recipe.identity, self.seeds(point, [0])]).encode())

    def go_on_with_stored_engines(self, stored: Container[str]) -> None:
        """Where the choice is popsim's, and trials of one engine are `stored` already, take that engine."""
        for place, point in enumerate(self.points):
            if point.recipe.scenario["engine"] not in schema.AUTOMATIC or self.shelf_name(point) in stored:
                continue
            for engine in ("agents", "counts"):
                recipe = self._recipe(point.recipe.scenario | {"engine": engine})
                fixed = replace(point, recipe=recipe, document=point.document.with_value("engine", engine))
                if self.shelf_name(fixed) in stored:
                    self.points[place] = fixed

    def _described(self, value: Any) -> Any:
        """As JSON that differs whenever the value or its code does."""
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
        if len({tuple(point.labels.values()) for point in self.points}) < len(self.points):
            key = next(
                key
                for key, values in self.settings.grid.items()
                if len({p.labels[key] for p in self.points}) < len(values)
            )
            raise self.document.error(("sweep", "grid", key), "a value is repeated")

    def _check_plot(self) -> None:
        known = [*dict.fromkeys(name for point in self.points for name in point.columns), *OUTCOMES]
        with self.document.at("sweep", "plot"):
            condition = self.points[0].condition
            for name in condition.names if condition else filter(None, [self.settings.plot]):
                if (
                    name not in (*known, *((*VERDICTS, "ended", "passed") if condition else ()))
                    and "." not in name
                ):
                    raise ValueError(unknown("column", name, known))
                if condition and name in self.keys:
                    raise ValueError(
                        f"a condition is about a trial's columns, and {name} is a key of the grid"
                    )
        if (against := self.settings.against) and key_in(self.settings.grid, against) is None:
            raise self.document.error(("sweep", "against"), unknown("key of the grid", against, self.keys))

    def _condition(self, blueprint: Blueprint, columns: list[str]) -> TrialCondition | None:
        """If `plot` is one."""
        source = self.settings.plot
        if not source or source in columns or not is_condition(source):
            return None
        with self.document.at("sweep", "plot"):
            return TrialCondition(
                source, blueprint.columns.names, blueprint.scenario.n, self.document.is_stored
            )

    def saved(self) -> SavedScenario:
        """The sweep as it was written, with its seed."""
        data = {
            key: value for key, value in self.document.data.items() if fold(key) not in ("version", "seed")
        }
        return SavedScenario({"version": schema.FORMAT_VERSION, "seed": self.seed} | data, self.loader)

    def seeds(self, point: Point, trials: list[int]) -> list[int]:
        """They depend on the sweep's seed, the grid values and the trial's number, and on nothing else."""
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
        point, trial = self.points[row // self.settings.trials], row % self.settings.trials
        return point.document.with_value("seed", self.seeds(point, [trial])[0])


def _is_formula(value: Any) -> bool:
    return isinstance(value, str) and bool(re.search(r"\bn\b", value))


def _worked_out(value: Any, n: int) -> Any:
    """A number where it is one, and else text."""
    if isinstance(value, str) and (value.strip().endswith("%") or value == "N"):
        return str(value)
    try:
        result = number(value, n)
    except ValueError:
        return _label(value)
    return int(result) if result == int(result) and abs(result) <= 2**53 else result


def _label(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {_label(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_label, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return str(value if isinstance(value, Text) else getattr(value, "__name__", value))
