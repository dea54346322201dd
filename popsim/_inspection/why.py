"""Follows a field's value back, from agent to agent, to where it began."""

from typing import Any

from popsim._engines.clock import NEVER, Moment
from popsim._engines.interface import Log
from popsim._errors import PluginError
from popsim._inspection import text_columns, turn_tables
from popsim._inspection.explain import steps_of
from popsim._inspection.life import Entry, Meeting, Placed, Tracker, Turns, meetings_at
from popsim._simulation.listeners import Listener, Placement
from popsim._simulation.run import Run
from popsim._simulation.seeking import excursion, fill_snapshots
from popsim._simulation.simulation import Simulation
from popsim._simulation.stopping.agent_stops import Chosen
from popsim._states.space import LOW
from popsim._tables.rule_set import RuleSet

_TAIL = 1 << 20
_SHOWN = 40


class Chain(Turns):
    """The turns that carried a value, oldest first.

    It began with agent `first_agent`, and `origin` says how: "a source", "the start", "an event",
    "an edit", or a plugin's words, such as "a leak".
    """

    def __init__(self, run: Run, entries: list[Entry], question: str, origin: str, agent: int) -> None:
        super().__init__(entries, run.blueprint.space, run.clock, run.nodes)
        self._question, self.origin, self.first_agent = question, origin, agent

    def _heading(self) -> str:
        links = f", through {len(self):,} link{'s' * (len(self) > 1)}:" if self else "."
        name = self._nodes.name_of(self.first_agent)
        return f"{self._question} goes back to {self.origin} (agent {name}){links}"

    def __repr__(self) -> str:
        heading = text_columns.wrapped(text_columns.printable(self._heading()), turn_tables.WIDTH)
        return "\n".join([*heading, *turn_tables.as_lines(self, _SHOWN)])

    def _repr_html_(self) -> str:
        return turn_tables.paragraph(self._heading()) + (turn_tables.as_html(self, _SHOWN) if self else "")


class _Tail(Listener):
    """All interactions from number `kept_from` on, and since the last placement."""

    def __init__(self, kept_from: int) -> None:
        self.logs: list[Log] = []
        self._kept_from = kept_from

    def saw(self, log: Log) -> None:
        if log.first >= self._kept_from:
            self.logs.append(Log(log.first, log.pairs.copy(), log.before.copy(), log.after.copy()))

    def placed(self, placement: Placement) -> None:
        self.logs.clear()


class _Walk:
    def __init__(self, simulation: Simulation, agent: int, field: str) -> None:
        self._simulation, self._run, self._field = simulation, simulation.run, field
        self._space, self._catalog = simulation.blueprint.space, simulation.blueprint.catalog
        self._mask = self._space.slot(field).mask
        self.agent, self.links = agent, list[Entry]()
        self.origin: str | None = None
        self._is_at_source = False
        # What is left to explain is the agent's value at this moment. None: at the very start.
        self._moment: Moment | None = self._run.moment
        self._arrive(self._run.agents.code_of(agent))

    def _arrive(self, code: int) -> None:
        # A source's other fields, those that no state's name fixes, have a history like anyone's.
        if self._catalog.is_source(code) and self._mask & self._catalog.named_mask:
            self._is_at_source = True
            if not self._run.engine.rules.moves_sources:  # or else it may have come from another agent
                self.origin = "a source"

    def run(self) -> None:
        while self.origin is None and self._moment is not None:
            self._go_through(self._moment)
        self.origin = self.origin or ("a source" if self._is_at_source else "the start")

    def _go_through(self, end: Moment) -> None:
        """Replay from the snapshot before `end`, and walk back as far as that replay can tell."""
        simulation, run = self._simulation, self._run
        snapshot = run.snapshots.latest(NEVER._replace(interactions=end.interactions - 1))
        tracker, tail = Tracker(run, [self.agent]), _Tail(end.interactions - _TAIL)
        with excursion(simulation):
            run.listeners.extend([tracker, tail])
            simulation.go_back(snapshot)
            simulation.advance(end)
            left = self._walk_back(tracker, tail, end.interactions)
        if left is not None:
            self._moment = run.clock.just_before(left)
        else:
            self._moment = snapshot.moment if snapshot else None

    def _walk_back(self, tracker: Tracker, tail: _Tail, left: int) -> int | None:
        """If the value came from an agent that was not tracked, returns the interactions left to explain."""
        tracked = self.agent
        for log in reversed(tail.logs):
            self._walk_log(log)
            left = log.first
        if self.agent != tracked:
            return left
        for entry in reversed(tracker.entries()):
            if self.origin is None and (isinstance(entry, Placed) or entry.interaction < left):
                self._visit(entry)
                if self.agent != tracked:
                    return entry.interaction
        return None

    def _walk_log(self, log: Log) -> None:
        while self.origin is None and len(log.pairs):
            agent, left = self.agent, 0
            for row in meetings_at(log, Chosen([agent]).places(log.pairs))[::-1].tolist():
                self._visit(meeting := Meeting._make(row))
                if self.origin or self.agent != agent:
                    left = meeting.interaction - log.first
                    break
            log = log.cut(left)

    def _visit(self, entry: Entry) -> None:
        if isinstance(entry, Placed) and self._is_at_source:
            self.origin = "a source"
            return
        if isinstance(entry, Placed):
            # The parts of one field share its bits, so an edit of one part is told by its value.
            is_part = self._space.slot(self._field).name != self._field
            assigned = entry.placement.mask & self._mask and not (is_part and entry.placement.kind == "edit")
            if (
                entry.placement.total
                or assigned
                or self._space.get(entry.before, self._field) != self._space.get(entry.after, self._field)
            ):
                self.links.append(entry)
                self.origin = f"an {entry.placement.kind}"
            return
        index, me, pair, before, after = entry
        old, new = (getattr(self._space.pair(word)[me], self._field) for word in (before, after))
        with self._run.rule_history.as_in(index) as (rules, _):
            origin = self._origin(rules, index, me, before, old, new)
        if origin != "self" or old != new:
            self.links.append(entry)
        if origin not in ("self", "partner"):
            self.origin = origin
            return
        giver = me if origin == "self" else 1 - me
        self.agent = pair >> 32 * giver & LOW
        if self.links and self.links[-1] is entry:
            self._arrive(before >> 32 * giver & LOW)

    def _origin(self, rules: RuleSet, index: int, me: int, before: int, old: Any, new: Any) -> str:
        simulation, hooks = self._simulation, self._run.hooks
        steps = (
            steps_of(simulation, index)[2] if rules.live else rules.call(before, self._run.flips_in(index))[1]
        )
        word, last = before, None
        for hook, step in zip(hooks["transition"], steps, strict=True):
            word = step.effect.applied(word)
            last = (hook.place, step.effect, word) if step.effect.written >> 32 * me & self._mask else last
        if last is None:
            return "self"
        place, effect, word = last
        pairs = {"before": self._space.pair(before), "after": self._space.pair(word)}
        for hook in hooks["origin"]:
            if hook.place == place and (said := hook(**pairs, me=me, field=self._field)):
                return str(said)
        looked = (effect.read_before | effect.read_after) >> 32 * (1 - me) & self._mask
        copied = looked and old != new and new == getattr(pairs["before"][1 - me], self._field)
        return "partner" if copied and self._took_the_partner(rules, index, me, before, old) else "self"

    def _took_the_partner(self, rules: RuleSet, index: int, me: int, before: int, old: Any) -> bool:
        """The values may agree by chance. Had the partner had the agent's own, would that have stayed?"""
        if rules.live:
            return True
        shift = 32 * (1 - me)
        partner = self._space.changed(before >> shift & LOW, {self._field: old})
        try:
            after, _ = rules.call(before & ~(LOW << shift) | partner << shift, self._run.flips_in(index))
        except PluginError:  # no such pair can meet
            return True
        return getattr(self._space.pair(after)[me], self._field) == old


def default_field(run: Run) -> str:
    return getattr(run.plugins.setup.protocol, "main_field", run.blueprint.space.names[0])


def why(simulation: Simulation, agent: int, field: str | None) -> Chain:
    run, space = simulation.run, simulation.blueprint.space
    field = field or default_field(run)
    with simulation.control.taken():
        walk = _Walk(simulation, agent, field)
    fill_snapshots(simulation)
    walk.run()
    question = f"Agent {run.nodes.name_of(agent)}'s {field} {space.get(run.agents.code_of(agent), field)}"
    return Chain(run, walk.links[::-1], question, walk.origin or "", walk.agent)
