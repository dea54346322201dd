"""Reasons to stop a run. On explicit agents each finds the very interaction, in the log of a block."""

import bisect
from collections.abc import Callable, Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from popsim._arrays import Flags, Floats, Ints, States, Words
from popsim._config.arithmetic import Expression
from popsim._engines import passes
from popsim._engines.interface import Log
from popsim._errors import unknown
from popsim._simulation.listeners import Listener, Placement
from popsim._simulation.run import Run
from popsim._states.catalog import Catalog
from popsim._states.functions import StateFunction
from popsim._states.views import State

_TABLE_BITS = 20


class Stop(Listener):
    struck = False  # by an event or an edit
    stepwise = False  # whether it can only be asked about the present
    needs_counts = False

    def begin(self) -> bool:
        """Get ready for the interactions to come. True if it is time to stop already."""
        return False

    def scan(self, log: Log) -> int:
        """The step of the log after which to stop, or -1."""
        raise NotImplementedError


class Chosen:
    """Some agents, quick to find in a log."""

    def __init__(self, agents: Iterable[int]) -> None:
        self.agents = np.unique(np.fromiter(agents, np.int64))
        self._marks = np.zeros(passes.MARKS, np.uint8)
        self._marks[self.agents % passes.MARKS] = 1

    def places(self, pairs: Words) -> Ints:
        """2 * step + role, for each time that one of them takes part."""
        return passes.places_of(pairs, self._marks, self.agents)


class AgentChanges(Stop):
    def __init__(self, run: Run, agents: Iterable[int]) -> None:
        self._run, self._chosen = run, Chosen(agents)
        self._held: States = np.zeros(0, np.uint8)  # their states before a placement

    def placing(self) -> None:
        self._held = self._run.agents.states[self._chosen.agents]

    def placed(self, placement: Placement) -> None:
        self.struck |= bool((self._run.agents.states[self._chosen.agents] != self._held).any())

    def scan(self, log: Log) -> int:
        places = self._chosen.places(log.pairs)
        changed = places[log.before.view(np.uint32)[places] != log.after.view(np.uint32)[places]]
        return int(changed[0]) // 2 if len(changed) else -1


class _Test:
    """A test of states, in the form that the compiled passes take."""

    def __init__(self, catalog: Catalog, test: StateFunction[bool]) -> None:
        self._test, self._table = test, None
        space = catalog.space
        codes = catalog.representatives(space.mask, 1 << 16) if space.bits <= _TABLE_BITS else None
        if codes is not None:
            self._table = np.zeros(space.mask + 1, np.int8)
            self._table[codes] = test.over(codes)

    def on(self, log: Log) -> tuple[Words, Words, NDArray[np.int8]]:
        """`before`, `after` and `inside`. With too many codes for a table, results stand for codes."""
        if self._table is not None:
            return log.before, log.after, self._table
        both = self._test.over(np.stack([log.before, log.after]).view(np.uint32))
        before, after = both.astype(np.uint32).view(np.uint64)
        return before, after, np.array([0, 1], np.int8)


class EntersState(Stop):
    def __init__(self, run: Run, test: Callable[[State], object]) -> None:
        self._run, catalog = run, run.blueprint.catalog
        self._held: States = np.zeros(0, np.uint8)  # all states before a placement
        self._inside = StateFunction(catalog.space, lambda state: bool(test(state)))
        self._test = _Test(catalog, self._inside)

    def placing(self) -> None:
        self._held = self._run.agents.states.copy()

    def placed(self, placement: Placement) -> None:
        moved = np.flatnonzero(self._run.agents.states != self._held)
        if len(moved):
            was, now = (self._inside.over(states[moved]) for states in (self._held, self._run.agents.states))
            self.struck |= bool((now & ~was).any())
        self._held = self._held[:0].copy()

    def scan(self, log: Log) -> int:
        return passes.first_entry(*self._test.on(log))


def is_silent(run: Run) -> bool:
    return run.engine.rules.any_reaction(*run.engine.counts()) is None


class Silence(Stop):
    """No pair of agents can change."""

    needs_counts = True

    def __init__(self, run: Run, anew: bool) -> None:
        self._run, self._skips = run, anew

    def begin(self) -> bool:
        """With `anew`, a silence that is there from the first does not count."""
        silent = is_silent(self._run)
        self._skips = self._skips and silent
        return silent and not self._skips

    def scan(self, log: Log) -> int:
        step = passes.last_change(log.before, log.after)
        return step if step >= 0 and is_silent(self._run) else -1


class Holds(Stop):
    """A function of the present is true."""

    stepwise = True

    def __init__(self, test: Callable[[], object]) -> None:
        self._test = test

    def begin(self) -> bool:
        return bool(self._test())

    def scan(self, log: Log) -> int:
        return 0 if self.begin() else -1


class Condition(Stop):
    """A formula in the columns. Those that count agents are followed at compiled speed.

    With `anew`, it counts only once it has been false.
    """

    def __init__(self, run: Run, source: str, anew: bool = False) -> None:
        columns, last = run.blueprint.columns, run.tape.last
        self._run, self._expression = run, Expression(source)
        names = self._expression.names
        row = {"n": run.n} | last.row(columns.names)
        for name in names:
            if name not in row:
                raise ValueError(unknown("column", name, row))
        if not self._expression.is_condition:
            raise ValueError(f"expected a condition such as {list(row)[-1]} > 0, not {source!r}")
        if not set(names) - {"n"}:
            raise ValueError(f"{source!r} names no column; put a name such as 0 in backticks: `0` == n")
        self._expression(row)
        self.is_timed = "time" in names or "interactions" in names
        self.stepwise = any(name in last.measures for name in names)
        self.tests = {name: columns.test(name) for name in columns.names if name in names}
        self._tests = {name: _Test(run.blueprint.catalog, test) for name, test in self.tests.items()}
        self._is_armed = not anew
        self._counts: dict[str, int] = {}  # of the tests, after the last log

    def begin(self) -> bool:
        run = self._run
        if self.stepwise:
            row = run.measure_aside().row(run.blueprint.columns.names)
        else:
            self._counts = self._counted()
            row = run.moment._asdict() | self._counts
        return self._first(np.array([bool(self._expression({"n": run.n} | row))])) == 0

    def scan(self, log: Log) -> int:
        if self.stepwise:
            return 0 if self.begin() else -1
        columns = {
            name: passes.running_count(*test.on(log), self._counts[name])
            for name, test in self._tests.items()
        }
        self._counts = {name: int(column[-1]) for name, column in columns.items()}
        return self.first_row(np.arange(log.first + 1, log.first + 1 + len(log.pairs)), columns)

    def first_row(self, positions: Ints, columns: Mapping[str, Floats]) -> int:
        """The first of these moments at which the condition holds, or -1."""
        return self._first(self._truths(positions, columns))

    def first_while_idle(self, positions: range) -> int:
        """Bisects moments that all have the present counts. Their number if it holds at none."""
        counts = self._counted()

        def holds(position: int) -> bool:
            return bool(self._truths(np.array([position]), counts)[0])

        return bisect.bisect_left(positions, True, key=holds) if self.is_timed else len(positions)

    def _first(self, truths: Flags) -> int:
        start = 0 if self._is_armed else int(truths.argmin())
        self._is_armed = self._is_armed or not truths[start]
        step = start + int(truths[start:].argmax())
        return step if self._is_armed and truths[step] else -1

    def _counted(self) -> dict[str, int]:
        codes, numbers = self._run.engine.counts()
        return {name: int(numbers @ test.over(codes)) for name, test in self.tests.items()}

    def _truths(self, positions: Ints, columns: Mapping[str, Floats | int]) -> Flags:
        values: dict[str, Floats | float] = {"n": float(self._run.n), **columns}
        if "interactions" in self._expression.names:
            values["interactions"] = positions.astype(np.float64)
        if "time" in self._expression.names:
            values["time"] = self._run.clock.times(positions)
        return np.broadcast_to(self._expression(values), positions.shape)


def stop_for(run: Run, until: str, anew: bool = False) -> Stop:
    if until.strip().lower() != "silent":
        return Condition(run, until, anew)
    if live := run.blueprint.workload.live_plugin:
        raise ValueError(f"silence cannot be known, as plugin {live} says pure = False")
    return Silence(run, anew)
