"""The debugger's commands."""

import re
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial

from popsim._debugger import phrases
from popsim._debugger.shell import Shell
from popsim._expressions.arithmetic import number
from popsim._inspection import turn_tables
from popsim._inspection.why import default_field
from popsim._model.model import Model, session_of
from popsim._simulation.stopping.detectors import Detector
from popsim._states.functions import StateFunction

_LINES = 20
_WATCH = "watch: "
_MOST_STATES = 60


def _first_word(text: str) -> tuple[str, str]:
    """And the rest. The name of a node is in quotes if it has spaces."""
    word, _, rest = text[1:].partition('"') if text.startswith('"') else text.partition(" ")
    return word, rest.strip()


class Debugger(Shell):
    def __init__(self, model: Model) -> None:
        super().__init__()
        self.model, self._session = model, session_of(model)
        self._run, self._blueprint = self._session.run, self._session.blueprint
        self._breaks: dict[int, tuple[str, Callable[[], Detector]]] = {}
        self._watched: list[int] = []

    def words(self) -> list[str]:
        names = [str(name) for name in list(self._blueprint.catalog.named)[:1000]]
        return list(dict.fromkeys([*self._blueprint.space.names, *self._blueprint.columns.names, *names]))

    def _agent(self, word: str, ever: bool = False) -> int:
        if not word or not (self._run.nodes.labels or re.fullmatch(r"-?\d+", word)):
            numbers = self.model.agent_numbers()
            wanted = (
                "a node's name"
                if self._run.nodes.labels
                else f"an agent's number, from {numbers[0]} to {numbers[-1]}"
            )
            raise ValueError(f"expected {wanted}" + f", not {word!r}" * bool(word))
        return self._session.checked_index(word, ever)

    def _agents(self, text: str) -> list[int]:
        return [self._agent(word.strip('"')) for word in re.findall(r'"[^"]*"|[^\s,]+', text) or [""]]

    def _names(self, agents: Iterable[int]) -> str:
        return ", ".join(str(self._run.nodes.name_of(agent)) for agent in agents)

    @contextmanager
    def _moving(self, forward: bool = True) -> Iterator[None]:
        watch = self.model.watch(self._watched) if self._watched and forward else None
        try:
            yield
        except KeyboardInterrupt:
            if not self.interactive:
                raise
            self.say("Interrupted.")
        finally:
            if watch:
                watch.stop()
                for line in turn_tables.as_lines(watch.turns, _LINES, turn_tables.WIDTH - len(_WATCH)):
                    self.say(_WATCH + line)
        self.do_where("")

    def do_step(self, text: str) -> None:
        """step [K]  Do K interactions, or one, and show them."""
        count = phrases.count_in(text, self.model.n, 1)
        with self._moving():
            if count <= _LINES and self._blueprint.keeps_time:
                for _ in range(count):
                    self._react()
                return
            if count > _LINES or not self._run.has_single_agents:
                self.model.seek(self.model.interactions + count)
                return
            for _ in range(count):
                self.say(self.model.interact())

    def _react(self) -> None:
        before = self.model.counts()
        self.model.seek(self.model.interactions + 1)
        after = self.model.counts()
        changes = [
            f"{name} {after[name] - before[name]:+,}"
            for name in before | after
            if after[name] != before[name]
        ]
        self.say(f"Reaction {self.model.interactions:,} at time {self.model.time:.10g}: {', '.join(changes)}")

    def do_back(self, text: str) -> None:
        """back [K]  Go back K interactions, or one."""
        count = phrases.count_in(text, self.model.n, 1)
        with self._moving(forward=False):
            self.model.seek(max(0, self.model.interactions - count))

    def do_goto(self, text: str) -> None:
        """goto TIME  Go to a time, back or forward."""
        if not text or (time := number(text, self.model.n)) < 0:
            raise ValueError("expected a time from 0 on, as in: goto 83")
        with self._moving(forward=self._session.simulation.moment_at(time) > self._run.moment):
            self._session.seek(time)

    def do_continue(self, _: str) -> None:
        """continue  Run to the next breakpoint, or to the scenario's end."""
        stops = {make(): f"Breakpoint {key}: {text}" for key, (text, make) in self._breaks.items()}
        with self._moving():
            hits, event = self._session.run_to(None, list(stops))
            for line in (*(stops[hit] for hit in hits), *([event] if event else [])):
                self.say(line)

    def do_break(self, text: str) -> None:
        """break [WHEN]  Have `continue` stop at an interaction; alone, list the breakpoints.

        break 4711          when this agent changes; for a node with a name, break agent NAME
        break Y1            when any agent enters this state; also level=3 color=Y, or counter<0
        break Y > n/2       when a condition on the columns becomes true; also silent, or consensus
        """
        if not text:
            self.say(
                "\n".join(f"{key}: {text}" for key, (text, _) in self._breaks.items()) or "No breakpoints."
            )
            return
        key, made = max(self._breaks, default=0) + 1, self._breakpoint(text)
        self._breaks[key] = made
        self.say(f"Breakpoint {key}: {made[0]}")

    def _breakpoint(self, text: str) -> tuple[str, Callable[[], Detector]]:
        if match := re.fullmatch(r"(?:agent )?(-?\d+)|agent (.+)", text):
            agent = self._agent(match[1] or match[2].strip('"'))
            return f"agent {self._names([agent])} changes", lambda: self._session.when_agents_change([agent])
        if phrases.is_about_fields(self._blueprint, text):
            entry = partial(self._session.when_an_agent_enters, phrases.test_of(self._blueprint, text))
            entry()  # a test that cannot be made fails now
            return f"an agent enters {text}", entry
        detector = partial(self._session.detector_of, self._session.stop_at(text), anew=True)
        detector()  # a condition that makes no sense fails now
        return text, detector

    def do_delete(self, text: str) -> None:
        """delete [NUMBER]  Remove a breakpoint, or all."""
        if text and not (text.isdecimal() and int(text) in self._breaks):
            raise ValueError(f"there is no breakpoint {text}")
        self._breaks = {key: made for key, made in self._breaks.items() if text and key != int(text)}
        self.do_break("")

    def do_watch(self, text: str) -> None:
        """watch ID ...  Show these agents' interactions whenever the run goes forward."""
        self._watched = sorted({*self._watched, *(self._agents(text) if text else [])})
        self.say("Watching:", self._names(self._watched) or "nobody")

    def do_unwatch(self, text: str) -> None:
        """unwatch [ID ...]  Stop watching these agents, or all."""
        self._watched = sorted(set(self._watched).difference(self._agents(text))) if text else []
        self.do_watch("")

    def do_where(self, _: str) -> None:
        """where  Show the time."""
        at_end = self._run.ending.name and f" The scenario has ended ({self._run.ending.name})."
        self.say(
            f"Time {self.model.time:.10g}, after {self.model.interactions:,} interactions.{at_end or ''}"
        )

    def do_agent(self, text: str) -> None:
        """agent ID ...  Show an agent's fields."""
        for index in self._agents(text):
            self.say(self.model.agent(index))

    def do_neighbors(self, text: str) -> None:
        """neighbors ID  Show the agents that this one can meet on the graph."""
        neighbors = self.model.neighbors(self._agent(text.strip('"')))
        for agent in neighbors[:_MOST_STATES]:
            self.say(agent)
        self.say(f"{len(neighbors):,} neighbor{'s' * (len(neighbors) != 1)}")

    def do_life(self, text: str) -> None:
        """life ID [K|all]  Show an agent's last 20 interactions, or its last K, or all."""
        word, how_many = _first_word(text)
        most = None if how_many == "all" else phrases.count_in(how_many, self.model.n, _LINES)
        self.say(
            "\n".join(turn_tables.as_lines(self.model.life(self._agent(word, ever=True)), most))
            or "No interactions yet."
        )

    def do_why(self, text: str) -> None:
        """why ID [FIELD]  Follow an agent's color, or another field, back to where it began."""
        word, field = _first_word(text)
        self.say(self.model.why(self._agent(word), field and phrases.field_named(self._blueprint, field)))

    def do_explain(self, text: str) -> None:
        """explain [NUMBER]  Show what each plugin did in an interaction, or in the latest."""
        self.say(self.model.explain(phrases.count_in(text.lstrip("#"), self.model.n, 0) if text else None))

    def do_find(self, text: str) -> None:
        """find WHICH  List the agents in a state: find Y1, or find level<3 color=Y."""
        if not text:
            raise ValueError("expected a state, or FIELD=VALUE")
        test = StateFunction(self._blueprint.space, phrases.test_of(self._blueprint, text))
        found = self.model.agent_numbers()[test.over(self._session.agents().states)]
        shown = self._names(found[:_LINES].tolist()) + ", ..." * (len(found) > _LINES)
        self.say(f"{len(found):,} agent{'s' * (len(found) != 1)}" + f": {shown}" * bool(shown))

    def do_counts(self, text: str) -> None:
        """counts [FIELD ...]  Show the columns of the history now, or count agents by fields."""
        fields = [phrases.field_named(self._blueprint, word) for word in text.replace(",", " ").split()]
        values: Mapping[object, object] = dict(list(self._session.present_row().items())[2:])
        if fields or not values:
            values = self.model.counts(*fields)
        for key, value in list(values.items())[:_MOST_STATES]:
            label = " ".join(map(str, key)) if isinstance(key, tuple) else str(key)
            self.say(
                f"{label:<20}",
                f"{value:>12,}"
                if isinstance(value, int)
                else f"{value:>12.6g}"
                if isinstance(value, float)
                else f"{'-' if value is None else value:>12}",
            )
        if not values:
            self.say("There are none.")
        if len(values) > _MOST_STATES:
            self.say(f"... and {len(values) - _MOST_STATES:,} more")

    def do_levels(self, text: str) -> None:
        """levels [FIELD]  Draw a bar chart of the agents by level, or by another field."""
        field = phrases.field_named(self._blueprint, text) if text else self._blueprint.space.names[0]
        table = self._session.crosstab(field, default_field(self._run)).head(_MOST_STATES)
        if table.empty:
            self.say("There are none.")
        totals, split = table.sum(axis=1), table.shape[1] > 1
        width = max(10, shutil.get_terminal_size().columns - 26)
        for value, row in table.iterrows():
            marks = [
                (str(name)[0] if split else "#") * -(-count * width // totals.max())
                for name, count in row.items()
            ]
            self.say(f"{value!s:>8} {totals[value]:>12,} {''.join(marks)}")

    def do_set(self, text: str) -> None:
        """set ID FIELD=VALUE ...  Change an agent; also set ID STATE. Later edits are forgotten."""
        word, rest = _first_word(text)
        agent, space = self.model.agent(self._agent(word)), self._blueprint.space
        if not rest:
            raise ValueError("expected a state, or FIELD=VALUE, after the agent's number")
        changes = phrases.changes_in(self._blueprint, rest)
        if not self._blueprint.catalog.allows(
            code := space.changed(self._session.code_of(agent.index), changes)
        ):
            raise ValueError(f"{space.state(code)} is not a possible state; set the other fields with it")
        agent.set(**changes)
        self.say(agent)

    def do_meet(self, text: str) -> None:
        """meet ID ID  Have this initiator and responder meet in the next interaction."""
        if len(pair := self._agents(text)) != 2:
            raise ValueError("expected two agents, as in: meet 3 7")
        with self._moving():
            self.say(self.model.meet(*pair))
