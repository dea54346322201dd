"""Reasons to stop a run. On explicit agents each finds the very interaction, in the log of a block."""

import bisect
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from popsim._config.arithmetic import Expression
from popsim._engines import passes
from popsim._engines.interface import Log
from popsim._errors import unknown
from popsim._simulation.listeners import Listener, Placement
from popsim._states.catalog import Catalog
from popsim._states.functions import StateFunction

if TYPE_CHECKING:
    from popsim._simulation.simulation import Simulation

_TABLE_BITS = 20


class Stop(Listener):
    struck = False  # by an event or an edit
    stepwise = False  # whether it can only be asked about the present
    needs_counts = False

    def begin(self, simulation: "Simulation") -> bool:
        """Get ready for the interactions to come. True if it is time to stop already."""
        return False

    def scan(self, simulation: "Simulation", log: Log) -> int:
        """The step of the log after which to stop, or -1."""
        raise NotImplementedError


class Chosen:
    """Some agents, quick to find in a log."""

    def __init__(self, agents: Iterable[int]) -> None:
        self.agents = np.unique(np.fromiter(agents, np.int64))
        self._marks = np.zeros(1 << 16, np.uint8)
        self._marks[self.agents & 0xFFFF] = 1

    def places(self, pairs: np.ndarray) -> np.ndarray:
        """2 * step + role, for each time that one of them takes part."""
        return passes.places_of(pairs, self._marks, self.agents)


class AgentChanges(Stop):
    def __init__(self, agents: Iterable[int]) -> None:
        self._chosen = Chosen(agents)

    def placing(self, simulation: "Simulation") -> None:
        self._held = simulation.engine.states[self._chosen.agents]

    def placed(self, simulation: "Simulation", placement: Placement) -> None:
        self.struck |= bool((simulation.engine.states[self._chosen.agents] != self._held).any())

    def scan(self, simulation: "Simulation", log: Log) -> int:
        places = self._chosen.places(log.pairs)
        changed = places[log.before.view(np.uint32)[places] != log.after.view(np.uint32)[places]]
        return int(changed[0]) // 2 if len(changed) else -1


class _Test:
    """A test of states, in the form that the compiled passes take."""

    def __init__(self, catalog: Catalog, test: StateFunction) -> None:
        self._test, self._table = test, None
        space = catalog.space
        codes = catalog.representatives(space.mask, 1 << 16) if space.bits <= _TABLE_BITS else None
        if codes is not None:
            self._table = np.zeros(space.mask + 1, np.int8)
            self._table[codes] = test.over(codes)

    def on(self, log: Log) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if self._table is not None:
            return log.before, log.after, self._table
        both = self._test.over(np.stack([log.before, log.after]).view(np.uint32))
        before, after = both.astype(np.uint32).view(np.uint64)
        return before, after, np.array([0, 1], np.int8)


class EntersState(Stop):
    def __init__(self, catalog: Catalog, test: Callable[[Any], Any]) -> None:
        self._inside = StateFunction(catalog.space, lambda state: bool(test(state)))
        self._test = _Test(catalog, self._inside)

    def placing(self, simulation: "Simulation") -> None:
        self._held = simulation.engine.states.copy()

    def placed(self, simulation: "Simulation", placement: Placement) -> None:
        moved = np.flatnonzero(simulation.engine.states != self._held)
        if len(moved):
            was, now = (self._inside.over(states[moved]) for states in (self._held, simulation.engine.states))
            self.struck |= bool((now & ~was).any())
        del self._held

    def scan(self, simulation: "Simulation", log: Log) -> int:
        return passes.first_entry(*self._test.on(log))


def is_silent(simulation: "Simulation") -> bool:
    return simulation.engine.rules.any_reaction(*simulation.engine.counts()) is None


class Silence(Stop):
    """No pair of agents can change."""

    needs_counts = True

    def __init__(self, anew: bool) -> None:
        self._skips = anew

    def begin(self, simulation: "Simulation") -> bool:
        """With `anew`, a silence that is there from the first does not count."""
        silent = is_silent(simulation)
        self._skips = self._skips and silent
        return silent and not self._skips

    def scan(self, simulation: "Simulation", log: Log) -> int:
        step = passes.last_change(log.before, log.after)
        return step if step >= 0 and is_silent(simulation) else -1


class Holds(Stop):
    """A function of the present is true."""

    stepwise = True

    def __init__(self, test: Callable[[], Any]) -> None:
        self._test, self._armed = test, True

    def _first(self, truths: np.ndarray) -> int:
        start = 0 if self._armed else int(truths.argmin())
        self._armed = self._armed or not truths[start]
        step = start + int(truths[start:].argmax())
        return step if self._armed and truths[step] else -1

    def begin(self, simulation: "Simulation") -> bool:
        return self._first(np.array([bool(self._test())])) == 0

    def scan(self, simulation: "Simulation", log: Log) -> int:
        return 0 if self.begin(simulation) else -1


class Condition(Holds):
    """A formula in the columns. Those that count agents are followed at compiled speed.

    With `anew`, it counts only once it has been false.
    """

    def __init__(self, simulation: "Simulation", source: str, anew: bool = False) -> None:
        blueprint = simulation.blueprint
        self._expression, self._n = Expression(source), blueprint.scenario.n
        row = {"n": self._n} | simulation.tape.last.row(blueprint.columns.names)
        for name in self._expression.names:
            if name not in row:
                raise ValueError(unknown("column", name, row))
        if not self._expression.is_condition:
            raise ValueError(f"expected a condition such as {list(row)[-1]} > 0, not {source!r}")
        if not set(self._expression.names) - {"n"}:
            raise ValueError(f"{source!r} names no column; put a name such as 0 in backticks: `0` == n")
        self._expression(row)
        self.is_timed = not {"time", "interactions"}.isdisjoint(self._expression.names)
        self.stepwise = any(name in simulation.tape.last.measures for name in self._expression.names)
        self.tests = {
            name: blueprint.columns.test(name)
            for name in blueprint.columns.names
            if name in self._expression.names
        }
        self._tests = {name: _Test(blueprint.catalog, test) for name, test in self.tests.items()}
        self._armed = not anew

    def begin(self, simulation: "Simulation") -> bool:
        if self.stepwise:
            row = simulation.present_row()
        else:
            self._counts = self._counted(simulation)
            row = simulation.moment._asdict() | self._counts
        return self._first(np.array([bool(self._expression({"n": self._n} | row))])) == 0

    def scan(self, simulation: "Simulation", log: Log) -> int:
        if self.stepwise:
            return super().scan(simulation, log)
        columns = {
            name: passes.running_count(*test.on(log), self._counts[name])
            for name, test in self._tests.items()
        }
        self._counts = {name: int(column[-1]) for name, column in columns.items()}
        return self.first_row(simulation, np.arange(log.first + 1, log.first + 1 + len(log.pairs)), columns)

    def first_row(self, simulation: "Simulation", positions: np.ndarray, columns: Mapping[str, Any]) -> int:
        """The first of these moments at which the condition holds, or -1."""
        return self._first(self._truths(simulation, positions, columns))

    def first_null(self, simulation: "Simulation", positions: range) -> int:
        """Bisects moments that all have the present counts. Their number if it holds at none."""
        counts = self._counted(simulation)

        def holds(position: int) -> bool:
            return bool(self._truths(simulation, np.array([position]), counts)[0])

        return bisect.bisect_left(positions, True, key=holds) if self.is_timed else len(positions)

    def _counted(self, simulation: "Simulation") -> dict[str, int]:
        codes, numbers = simulation.engine.counts()
        return {name: int(numbers @ test.over(codes)) for name, test in self.tests.items()}

    def _truths(
        self, simulation: "Simulation", positions: np.ndarray, columns: Mapping[str, Any]
    ) -> np.ndarray:
        values = {"n": float(self._n), **columns}
        if "interactions" in self._expression.names:
            values["interactions"] = positions.astype(np.float64)
        if "time" in self._expression.names:
            values["time"] = simulation.clock.times(positions)
        return np.broadcast_to(self._expression(values), positions.shape)


def stop_for(simulation: "Simulation", until: str, anew: bool = False) -> Stop:
    if until.strip().lower() != "silent":
        return Condition(simulation, until, anew)
    if simulation.blueprint.live:
        raise ValueError(
            f"silence cannot be known, as plugin {simulation.blueprint.live[0].name} says pure = False"
        )
    return Silence(anew)
