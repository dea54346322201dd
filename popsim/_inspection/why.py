"""`Model.why`: follows a field's value back, from agent to agent, to where it began.

A run does not store its interactions. So the search replays the run from a snapshot, walks back through that
piece, and then replays an earlier piece.
"""

from typing import Any, NamedTuple

from popsim._engines.clock import NEVER, Moment
from popsim._engines.interface import Log
from popsim._errors import PluginError
from popsim._inspection import text_columns, turn_tables
from popsim._inspection.explain import replay_interaction
from popsim._inspection.life import Entry, Meeting, PlacedAgent, Tracker, Turns, meetings_at
from popsim._simulation.listeners import Listener, Placement
from popsim._simulation.run import Run
from popsim._simulation.seeking import excursion, fill_snapshots
from popsim._simulation.simulation import Simulation
from popsim._simulation.stopping.agent_stops import ChosenAgents
from popsim._states.space import LOW
from popsim._tables.rule_set import RuleSet
from popsim._tables.stage import Effect

_RECENT_INTERACTIONS = 1 << 20  # About this many interactions at the end of a replay are kept in full.
_SHOWN_LINKS = 40  # The most turns that are shown when a `Chain` is printed.


class Chain(Turns):
    """The turns that carried a value to an agent, oldest first. `Model.why` gives this.

    It is a sequence, like all `Turns`. It is empty if the agent has had the value from the start.

    Attributes:
        origin: How the value began: "a source", "the start", "an event", "an edit", or the words of a
            plugin's `popsim_origin`, such as "a leak".
        first_agent: The number of the agent with which the value began.

    Examples:
        >>> model = popsim.load("tiny")
        >>> _ = model.meet(3, 7), model.meet(7, 8)
        >>> chain = model.why(8, "color")
        >>> chain.origin, chain.first_agent, [turn.agent for turn in chain]
        ('a source', 3, [7, 8])
    """

    def __init__(self, run: Run, entries: list[Entry], question: str, origin: str, agent: int) -> None:
        super().__init__(entries, run.blueprint.space, run.clock, run.nodes)
        self._question = question  # Words for the value that was asked about, such as "Agent 7's color X".
        self.origin = origin
        self.first_agent = agent

    def _heading(self) -> str:
        name = self._nodes.name_of(self.first_agent)
        answer = f"{self._question} goes back to {self.origin} (agent {name})"
        if not self:
            return f"{answer}."
        links = "link" if len(self) == 1 else "links"
        return f"{answer}, through {len(self):,} {links}:"

    def __repr__(self) -> str:
        heading = text_columns.wrapped(text_columns.printable(self._heading()), turn_tables.WIDTH)
        return "\n".join([*heading, *turn_tables.as_lines(self, _SHOWN_LINKS)])

    def _repr_html_(self) -> str:
        table = turn_tables.as_html(self, _SHOWN_LINKS) if self else ""
        return turn_tables.paragraph(self._heading()) + table


class _RecentLogs(Listener):
    """Keeps the logs that begin at interaction `keep_from` or later, and after the latest placement."""

    def __init__(self, keep_from: int) -> None:
        self.logs: list[Log] = []
        self._keep_from = keep_from

    def saw(self, log: Log) -> None:
        if log.first >= self._keep_from:
            self.logs.append(Log(log.first, log.pairs.copy(), log.before.copy(), log.after.copy()))

    def placed(self, placement: Placement) -> None:
        self.logs.clear()


class _Write(NamedTuple):
    """One transition's write to a field."""

    plugin_index: int
    effect: Effect
    codes_after: int  # The packed codes of both states, as that transition left them.


def _half(packed: int, role: int) -> int:
    """One agent's 32 bits of a number that packs both. The role is 0 for the initiator, and else 1."""
    return (packed >> (32 * role)) & LOW


class _BackwardWalk:
    """The search for the origin of one agent's value of one field.

    Attributes:
        agent: The agent that held the value, at the moment that the walk has come back to.
        links: The turns that carried the value, latest first.
        origin: Words for how the value began, or None until that is found.
    """

    def __init__(self, simulation: Simulation, agent: int, field: str) -> None:
        self._simulation = simulation
        self._run = simulation.run
        self._space = simulation.blueprint.space
        self._catalog = simulation.blueprint.catalog
        self._field = field
        self._field_mask = self._space.slot(field).mask
        self.agent = agent
        self.links: list[Entry] = []
        self.origin: str | None = None
        self._has_reached_a_source = False
        # The moment that the walk has come back to, or None once it is at the start of the run.
        self._moment: Moment | None = self._run.moment
        self._check_for_a_source(self._run.agents.code_of(agent))

    def find_the_origin(self) -> None:
        """Walk back, one replay at a time, until `origin` is known."""
        while self.origin is None and self._moment is not None:
            self._replay_and_walk_back(self._moment)
        if not self.origin:
            self.origin = "a source" if self._has_reached_a_source else "the start"

    def _check_for_a_source(self, code: int) -> None:
        """Note whether the holder of the value, whose state has this code, has it because it is a source."""
        # A field that no state's name fixes, such as a counter, has a history even in a source.
        is_fixed_by_names = self._field_mask & self._catalog.named_mask
        if self._catalog.is_source(code) and is_fixed_by_names:
            self._has_reached_a_source = True
            # If rules can hand a source's state to another agent, the walk must go on to the first holder.
            if not self._run.engine.rules.moves_sources:
                self.origin = "a source"

    def _replay_and_walk_back(self, end: Moment) -> None:
        """Replay from the last snapshot before `end`, and walk back as far as that replay can tell."""
        simulation = self._simulation
        run = self._run
        # The snapshot may be from any time, but must have fewer interactions than `end`.
        snapshot = run.snapshots.latest(NEVER._replace(interactions=end.interactions - 1))
        tracker = Tracker(run, [self.agent])
        recent = _RecentLogs(end.interactions - _RECENT_INTERACTIONS)
        with excursion(simulation):
            run.listeners.extend([tracker, recent])
            simulation.go_back(snapshot)
            simulation.advance(end)
            unexplained = self._walk_back(tracker, recent, end.interactions)
        if unexplained is not None:
            self._moment = run.clock.just_before(unexplained)
        elif snapshot:
            self._moment = snapshot.moment
        else:
            self._moment = None

    def _walk_back(self, tracker: Tracker, recent: _RecentLogs, unexplained: int) -> int | None:
        """Walk back through what a replay has collected. The replay ended after `unexplained` interactions.

        The recent logs have all agents, but before them only the tracked agent's turns are known. If the
        value came from another agent, this returns the number of interactions at which the next replay must
        end. Otherwise the replay is used up, and this returns None.
        """
        tracked_agent = self.agent
        for log in reversed(recent.logs):
            self._walk_back_through_log(log)
            unexplained = log.first
        if self.agent != tracked_agent:
            return unexplained
        for entry in reversed(tracker.entries()):
            if self.origin is not None:
                break
            if isinstance(entry, PlacedAgent):
                self._visit_placement(entry)
            elif entry.interaction < unexplained:
                self._visit_meeting(entry)
                if self.agent != tracked_agent:
                    return entry.interaction
        return None

    def _walk_back_through_log(self, log: Log) -> None:
        """Follow the value from the end of a log to its beginning, whichever agents it passes through."""
        while self.origin is None and len(log.pairs):
            holder = self.agent
            steps_left = 0
            rows = meetings_at(log, ChosenAgents([holder]).places(log.pairs))
            for row in reversed(rows.tolist()):
                meeting = Meeting._make(row)
                self._visit_meeting(meeting)
                if self.origin or self.agent != holder:
                    steps_left = meeting.interaction - log.first
                    break
            log = log.cut(steps_left)

    def _visit_placement(self, placed: PlacedAgent) -> None:
        """End the walk if this event or edit gave the holder its value."""
        if self._has_reached_a_source:
            self.origin = "a source"
            return
        placement = placed.placement
        # The parts of a field share its mask, so only a change of value shows that an edit set this part.
        is_part = self._space.slot(self._field).name != self._field
        mask_is_telling = not (is_part and placement.kind == "edit")
        was_assigned = placement.total or (mask_is_telling and placement.mask & self._field_mask)
        old = self._space.get(placed.before, self._field)
        new = self._space.get(placed.after, self._field)
        if was_assigned or old != new:
            self.links.append(placed)
            self.origin = f"an {placement.kind}"

    def _visit_meeting(self, meeting: Meeting) -> None:
        """Step back over one interaction of the holder: stay with it, go on to its partner, or end."""
        me = meeting.role
        old = self._value_in(meeting.before, me)
        new = self._value_in(meeting.after, me)
        with self._run.rule_history.as_in(meeting.interaction) as (rules, _):
            origin = self._origin_in(meeting, rules, old, new)
        is_link = origin != "self" or old != new
        if is_link:
            self.links.append(meeting)
        if origin not in ("self", "partner"):
            self.origin = origin
            return
        giver = me if origin == "self" else 1 - me
        self.agent = _half(meeting.pair, giver)
        if is_link:
            self._check_for_a_source(_half(meeting.before, giver))

    def _value_in(self, codes: int, role: int) -> Any:
        """One agent's value of the field, from the packed codes of a pair of states."""
        return getattr(self._space.pair(codes)[role], self._field)

    def _origin_in(self, meeting: Meeting, rules: RuleSet, old: Any, new: Any) -> str:
        """Where the holder's new value came from in this meeting: "self", "partner", or a plugin's words."""
        me = meeting.role
        partner = 1 - me
        write = self._last_write(meeting, rules)
        if write is None:
            return "self"

        pairs = {"before": self._space.pair(meeting.before), "after": self._space.pair(write.codes_after)}
        for hook in self._run.hooks["origin"]:
            if hook.plugin_index == write.plugin_index:
                answer = hook(**pairs, me=me, field=self._field)
                if answer:
                    return str(answer)

        # The plugin does not say, so the origin is guessed from what its transition read and wrote.
        read_mask = write.effect.read_before | write.effect.read_after
        has_read_partners_value = _half(read_mask, partner) & self._field_mask
        seems_copied = (
            has_read_partners_value and old != new and new == self._value_in(meeting.before, partner)
        )
        if seems_copied and self._depends_on_the_partner(meeting, rules, old):
            return "partner"
        return "self"

    def _last_write(self, meeting: Meeting, rules: RuleSet) -> _Write | None:
        """The last write to the holder's field in this meeting, or None if no transition wrote it."""
        if rules.live:  # A plugin with `pure = False` gives the same result only in a replay of the run.
            steps = replay_interaction(self._simulation, meeting.interaction).steps
        else:
            _, steps = rules.call(meeting.before, self._run.flips_in(meeting.interaction))
        last_write = None
        codes = meeting.before
        for hook, step in zip(self._run.hooks["transition"], steps, strict=True):
            codes = step.effect.applied(codes)
            if _half(step.effect.written, meeting.role) & self._field_mask:
                last_write = _Write(hook.plugin_index, step.effect, codes)
        return last_write

    def _depends_on_the_partner(self, meeting: Meeting, rules: RuleSet, old: Any) -> bool:
        """Whether the holder would have kept its `old` value, had the partner had that value too.

        This tells a value that was copied from one that only happens to equal the partner's. If it cannot be
        tried, the value counts as copied.
        """
        if rules.live:
            return True
        me = meeting.role
        partner = 1 - me
        own_code = _half(meeting.before, me)
        partners_code = self._space.changed(_half(meeting.before, partner), {self._field: old})
        before = (own_code << (32 * me)) | (partners_code << (32 * partner))
        try:
            after, _ = rules.call(before, self._run.flips_in(meeting.interaction))
        except PluginError:  # The plugins do not allow for such a pair.
            return True
        return self._value_in(after, me) == old


def default_field(run: Run) -> str:
    """The field to show if the user names none: the protocol's `main_field`, or else the first field."""
    return getattr(run.plugins.setup.protocol, "main_field", run.blueprint.space.names[0])


def why(simulation: Simulation, agent: int, field: str | None) -> Chain:
    """Find the chain of turns that led to this agent's present value of the field."""
    run = simulation.run
    field = field or default_field(run)
    with simulation.control.taken():
        walk = _BackwardWalk(simulation, agent, field)
    fill_snapshots(simulation)
    walk.find_the_origin()
    value = simulation.blueprint.space.get(run.agents.code_of(agent), field)
    question = f"Agent {run.nodes.name_of(agent)}'s {field} {value}"
    return Chain(run, walk.links[::-1], question, walk.origin or "", walk.agent)
