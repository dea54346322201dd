"""Follows a field's value back, from agent to agent, to where it began."""

import html
from collections import deque
from collections.abc import Iterator
from typing import Any

from popsim._engines.agents import flips_at
from popsim._engines.clock import NEVER, Moment
from popsim._engines.interface import Log
from popsim._errors import PluginError
from popsim._inspection.explain import steps_of
from popsim._inspection.life import Placed, Tracker, Turns
from popsim._inspection.replay import twin_of
from popsim._simulation.listeners import Listener, Placement
from popsim._simulation.simulation import Simulation
from popsim._simulation.stops import Chosen
from popsim._states.space import LOW
from popsim._tables.rules import Rules

_TAIL = 1 << 20


class Chain(Turns):
    """The turns that carried a value, oldest first.

    It began with agent `first_agent`, and `origin` says how: "a source", "the start", "an event",
    "an edit", or a plugin's words, such as "a leak".
    """

    def __init__(
        self, simulation: Simulation, entries: list[Any], question: str, origin: str, agent: int
    ) -> None:
        super().__init__(entries, simulation.blueprint.space, simulation.clock)
        self._question, self.origin, self.first_agent = question, origin, agent

    def _heading(self) -> str:
        links = f", through {len(self):,} link{'s' * (len(self) > 1)}:" if self else "."
        return f"{self._question} goes back to {self.origin} (agent {self.first_agent}){links}"

    def __repr__(self) -> str:
        return "\n".join([self._heading(), *self._lines(40)])

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(self._heading())}</p>" + (super()._repr_html_() if self else "")


class _Tail(Listener):
    """All the latest interactions since the last placement, and the rules in force at any."""

    def __init__(self, twin: Simulation) -> None:
        self._twin = twin
        self.logs: deque[Log] = deque()
        self.rules: list[tuple[int, Rules]] = []
        self.kept_from = 0

    def saw(self, log: Log) -> None:
        if not self.rules or self.rules[-1][1] is not self._twin.engine.rules:
            self.rules.append((log.first, self._twin.engine.rules))
        if log.first >= self.kept_from:
            self.logs.append(Log(log.first, log.pairs.copy(), log.before.copy(), log.after.copy()))

    def placed(self, simulation: Simulation, placement: Placement) -> None:
        self.logs.clear()


class _Walk:
    def __init__(self, simulation: Simulation, agent: int, field: str) -> None:
        self._simulation, self._field = simulation, field
        self._space, self._catalog = simulation.blueprint.space, simulation.blueprint.catalog
        self._mask = self._space.slot(field).mask
        self.agent, self.links = agent, list[Any]()
        self.origin: str | None = None
        # What is left to explain is the agent's value at this moment. None: at the very start.
        self._moment: Moment | None = simulation.moment
        self._arrive(simulation.engine.states.item(agent))

    def _arrive(self, code: int) -> None:
        # A source's other fields, those that no state's name fixes, have a history like anyone's.
        if self._catalog.is_source(code) and self._mask & self._catalog.named_mask:
            self.origin = "a source"

    def run(self) -> None:
        while self.origin is None and self._moment is not None:
            self._go_through(self._moment)
        self.origin = self.origin or "the start"

    def _go_through(self, end: Moment) -> None:
        """Replay from the snapshot before `end`, and walk back as far as that replay can tell."""
        snapshot = self._simulation.timeline.latest(NEVER._replace(interactions=end.interactions - 1))
        with twin_of(self._simulation) as twin:
            tracker, tail = Tracker(twin, [self.agent]), _Tail(twin)
            twin.listeners, tail.kept_from = [tracker, tail], end.interactions - _TAIL
            twin.restore(snapshot)
            twin.advance(end)
        self._rules, tracked, left = tail.rules, self.agent, end.interactions
        for log in reversed(tail.logs):
            self._walk_log(log)
            left = log.first
        if self.agent != tracked:
            self._moment = self._simulation.clock.just_before(left)
            return
        for entry in reversed(tracker.entries()):
            if self.origin is None and (isinstance(entry, Placed) or entry[0] < left):
                self._visit(entry)
                if self.agent != tracked:
                    self._moment = self._simulation.clock.just_before(entry[0])
                    return
        self._moment = snapshot.progress.moment if snapshot else None

    def _walk_log(self, log: Log) -> None:
        left = len(log.pairs)
        while self.origin is None and left:
            agent, rows, left = self.agent, self._rows(log.cut(left)), 0
            for row in rows:
                self._visit(row)
                if self.origin or self.agent != agent:
                    left = row[0] - log.first
                    break

    def _rows(self, log: Log) -> Iterator[list[int]]:
        for place in Chosen([self.agent]).places(log.pairs)[::-1].tolist():
            yield [log.first + place // 2, place % 2, *(words.item(place // 2) for words in log[1:])]

    def _visit(self, entry: Any) -> None:
        if isinstance(entry, Placed):
            # The parts of one field share its bits, so an edit of one part is told by its value.
            is_part = self._space.slot(self._field).name != self._field
            assigned = entry.placement.mask & self._mask and not (is_part and entry.placement.kind == "edit")
            if assigned or self._space.get(entry.before, self._field) != self._space.get(
                entry.after, self._field
            ):
                self.links.append(entry)
                self.origin = f"an {entry.placement.kind}"
            return
        index, me, pair, before, after = entry
        old, new = (getattr(self._space.pair(word)[me], self._field) for word in (before, after))
        origin = self._origin(index, me, before, old, new)
        if origin != "self" or old != new:
            self.links.append(entry)
        if origin not in ("self", "partner"):
            self.origin = origin
            return
        giver = me if origin == "self" else 1 - me
        self.agent = pair >> 32 * giver & LOW
        if self.links and self.links[-1] is entry:
            self._arrive(before >> 32 * giver & LOW)

    def _origin(self, index: int, me: int, before: int, old: Any, new: Any) -> str:
        simulation = self._simulation
        rules = next(rules for first, rules in reversed(self._rules) if first <= index)
        steps = (
            steps_of(simulation, index)[2]
            if rules.live
            else rules.call(before, flips_at(simulation.seed, index))[1]
        )
        word, last = before, None
        for hook, step in zip(simulation.blueprint.hooks["transition"], steps, strict=True):
            word = step.effect.applied(word)
            last = (hook.entry, step.effect, word) if step.effect.written >> 32 * me & self._mask else last
        if last is None:
            return "self"
        entry, effect, word = last
        pairs = {"before": self._space.pair(before), "after": self._space.pair(word)}
        for hook in simulation.blueprint.hooks["origin"]:
            if hook.entry is entry and (said := hook(**pairs, me=me, field=self._field)):
                return str(said)
        looked = (effect.read_before | effect.read_after) >> 32 * (1 - me) & self._mask
        copied = looked and old != new and new == getattr(pairs["before"][1 - me], self._field)
        return "partner" if copied and self._took_the_partner(rules, index, me, before, old) else "self"

    def _took_the_partner(self, rules: Rules, index: int, me: int, before: int, old: Any) -> bool:
        """The values may agree by chance. Had the partner had the agent's own, would that have stayed?"""
        if rules.live:
            return True
        shift = 32 * (1 - me)
        partner = self._space.changed(before >> shift & LOW, {self._field: old})
        try:
            after, _ = rules.call(
                before & ~(LOW << shift) | partner << shift, flips_at(self._simulation.seed, index)
            )
        except PluginError:  # no such pair can meet
            return True
        return getattr(self._space.pair(after)[me], self._field) == old


def default_field(simulation: Simulation) -> str:
    blueprint = simulation.blueprint
    return getattr(blueprint.setup.protocol, "main_field", blueprint.space.names[0])


def why(simulation: Simulation, agent: int, field: str | None) -> Chain:
    space, field = simulation.blueprint.space, field or default_field(simulation)
    walk = _Walk(simulation, agent, field)
    walk.run()
    question = f"Agent {agent}'s {field} {space.get(simulation.engine.states.item(agent), field)}"
    return Chain(simulation, walk.links[::-1], question, walk.origin or "", walk.agent)
