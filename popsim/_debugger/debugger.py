"""The debugger's commands."""

import re
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

from popsim._debugger import phrases
from popsim._debugger.shell import Shell
from popsim._expressions.arithmetic import number
from popsim._inspection import turn_tables
from popsim._inspection.why import default_field
from popsim._model.model import Model, session_of
from popsim._simulation.stopping.detectors import Detector
from popsim._states.functions import StateFunction

_LINES = 20  # the most interactions or agents that a command shows, unless it is asked for more
_WATCH = "watch: "
_MOST_ROWS = 60  # the most lines in a list of states, counts or neighbors


class _Breakpoint(NamedTuple):
    """Where `continue` is to stop, in words and as a detector."""

    description: str
    new_detector: Callable[[], Detector]  # each `continue` needs a detector of its own


def _first_word(text: str) -> tuple[str, str]:
    """The first word of the text, and the rest. A node's name with spaces is one word if it is in quotes."""
    if text.startswith('"'):
        word, _, rest = text[1:].partition('"')
    else:
        word, _, rest = text.partition(" ")
    return word, rest.strip()


def _counted(count: int, noun: str) -> str:
    """Such as `1 agent` or `2,000 agents`."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def _aligned(value: object) -> str:
    """A value in the right column of `counts`."""
    if isinstance(value, int):
        return f"{value:>12,}"
    if isinstance(value, float):
        return f"{value:>12.6g}"
    return f"{'-' if value is None else value:>12}"


class Debugger(Shell):
    """The prompt of `popsim inspect`. Each method `do_NAME` is a command, and its docstring is the help."""

    def __init__(self, model: Model) -> None:
        super().__init__()
        self.model = model
        self._session = session_of(model)
        self._run = self._session.run
        self._blueprint = self._session.blueprint
        self._breakpoints: dict[int, _Breakpoint] = {}  # by the numbers that the user is shown
        self._watched: list[int] = []

    def words(self) -> list[str]:
        names = [str(name) for name in list(self._blueprint.catalog.named)[:1000]]
        return list(dict.fromkeys([*self._blueprint.space.names, *self._blueprint.columns.names, *names]))

    def _agent(self, word: str, ever: bool = False) -> int:
        """The number of the agent that the user has named. With `ever`, it may be one that has left."""
        has_names = bool(self._run.nodes.labels)
        if word and (has_names or re.fullmatch(r"-?\d+", word)):
            return self._session.checked_number(word, ever)
        numbers = self.model.agent_numbers()
        wanted = "a node's name" if has_names else f"an agent's number, from {numbers[0]} to {numbers[-1]}"
        if word:
            raise ValueError(f"expected {wanted}, not {word!r}")
        raise ValueError(f"expected {wanted}")

    def _agents(self, text: str) -> list[int]:
        """The numbers of one or more agents, which the text separates by spaces or commas."""
        words = re.findall(r'"[^"]*"|[^\s,]+', text) or [""]  # the empty word gets the error for no agent
        return [self._agent(word.strip('"')) for word in words]

    def _names(self, agents: Iterable[int]) -> str:
        return ", ".join(str(self._run.nodes.name_of(agent)) for agent in agents)

    @contextmanager
    def _moving(self, forward: bool = True) -> Iterator[None]:
        """Move the run inside this. Afterwards it shows the watched agents' interactions, and the time."""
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
        """Do one reaction of a network that has no pairs, and show how it has changed the counts."""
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
        time = number(text, self.model.n) if text else None
        if time is None or time < 0:
            raise ValueError("expected a time from 0 on, as in: goto 83")
        with self._moving(forward=self._session.simulation.moment_at(time) > self._run.moment):
            self._session.seek(time)

    def do_continue(self, _: str) -> None:
        """continue  Run to the next breakpoint, or to the scenario's end."""
        messages = {
            each.new_detector(): f"Breakpoint {key}: {each.description}"
            for key, each in self._breakpoints.items()
        }
        with self._moving():
            hits, interaction = self._session.run_to(None, list(messages))
            for detector in hits:
                self.say(messages[detector])
            if interaction:
                self.say(interaction)

    def do_break(self, text: str) -> None:
        """break [WHEN]  Have `continue` stop at an interaction; alone, list the breakpoints.

        break 4711          when this agent changes; for a node with a name, break agent NAME
        break Y1            when any agent enters this state; also level=3 color=Y, or counter<0
        break Y > n/2       when a condition on the columns becomes true; also silent, or consensus
        """
        if not text:
            lines = [f"{key}: {each.description}" for key, each in self._breakpoints.items()]
            self.say("\n".join(lines) or "No breakpoints.")
            return
        key = max(self._breakpoints, default=0) + 1
        self._breakpoints[key] = self._breakpoint(text)
        self.say(f"Breakpoint {key}: {self._breakpoints[key].description}")

    def _breakpoint(self, text: str) -> _Breakpoint:
        """The breakpoint that the argument of `break` describes."""
        session = self._session
        if match := re.fullmatch(r"(?:agent )?(-?\d+)|agent (.+)", text):
            agent = self._agent(match[1] or match[2].strip('"'))
            description = f"agent {self._names([agent])} changes"
            return _Breakpoint(description, partial(session.when_agents_change, [agent]))
        if phrases.is_about_fields(self._blueprint, text):
            description = f"an agent enters {text}"
            new_detector = partial(session.when_an_agent_enters, phrases.test_of(self._blueprint, text))
        else:
            description = text
            new_detector = partial(session.detector_of, session.stop_at(text), anew=True)
        new_detector()  # so that a test or a condition that makes no sense fails now
        return _Breakpoint(description, new_detector)

    def do_delete(self, text: str) -> None:
        """delete [NUMBER]  Remove a breakpoint, or all."""
        if not text:
            self._breakpoints.clear()
        elif text.isdecimal() and int(text) in self._breakpoints:
            del self._breakpoints[int(text)]
        else:
            raise ValueError(f"there is no breakpoint {text}")
        self.do_break("")

    def do_watch(self, text: str) -> None:
        """watch ID ...  Show these agents' interactions whenever the run goes forward."""
        if text:
            self._watched = sorted({*self._watched, *self._agents(text)})
        self.say("Watching:", self._names(self._watched) or "nobody")

    def do_unwatch(self, text: str) -> None:
        """unwatch [ID ...]  Stop watching these agents, or all."""
        self._watched = sorted(set(self._watched).difference(self._agents(text))) if text else []
        self.do_watch("")

    def do_where(self, _: str) -> None:
        """where  Show the time."""
        line = f"Time {self.model.time:.10g}, after {self.model.interactions:,} interactions."
        if self._run.ending.name:
            line += f" The scenario has ended ({self._run.ending.name})."
        self.say(line)

    def do_agent(self, text: str) -> None:
        """agent ID ...  Show an agent's fields."""
        for index in self._agents(text):
            self.say(self.model.agent(index))

    def do_neighbors(self, text: str) -> None:
        """neighbors ID  Show the agents that this one can meet on the graph."""
        neighbors = self.model.neighbors(self._agent(text.strip('"')))
        for agent in neighbors[:_MOST_ROWS]:
            self.say(agent)
        self.say(_counted(len(neighbors), "neighbor"))

    def do_life(self, text: str) -> None:
        """life ID [K|all]  Show an agent's last 20 interactions, or its last K, or all."""
        word, how_many = _first_word(text)
        most = None if how_many == "all" else phrases.count_in(how_many, self.model.n, _LINES)
        turns = self.model.life(self._agent(word, ever=True))
        self.say("\n".join(turn_tables.as_lines(turns, most)) or "No interactions yet.")

    def do_why(self, text: str) -> None:
        """why ID [FIELD]  Follow an agent's color, or another field, back to where it began."""
        word, field = _first_word(text)
        agent = self._agent(word)
        if field:
            field = phrases.field_named(self._blueprint, field)
        self.say(self.model.why(agent, field))

    def do_explain(self, text: str) -> None:
        """explain [NUMBER]  Show what each plugin did in an interaction, or in the latest."""
        interaction = phrases.count_in(text.lstrip("#"), self.model.n, 0) if text else None
        self.say(self.model.explain(interaction))

    def do_find(self, text: str) -> None:
        """find WHICH  List the agents in a state: find Y1, or find level<3 color=Y."""
        if not text:
            raise ValueError("expected a state, or FIELD=VALUE")
        test = StateFunction(self._blueprint.space, phrases.test_of(self._blueprint, text))
        found = self.model.agent_numbers()[test.over(self._session.agents().states)]
        line = _counted(len(found), "agent")
        if names := self._names(found[:_LINES].tolist()):
            line += f": {names}"
        if len(found) > _LINES:
            line += ", ..."
        self.say(line)

    def do_counts(self, text: str) -> None:
        """counts [FIELD ...]  Show the columns of the history now, or count agents by fields."""
        fields = [phrases.field_named(self._blueprint, word) for word in text.replace(",", " ").split()]
        # A row of the history begins with the time and the interactions, which are left out.
        values: Mapping[object, object] = dict(list(self._session.present_row().items())[2:])
        if fields or not values:
            values = self.model.counts(*fields)
        for key, value in list(values.items())[:_MOST_ROWS]:
            label = " ".join(map(str, key)) if isinstance(key, tuple) else str(key)
            self.say(f"{label:<20}", _aligned(value))
        if not values:
            self.say("There are none.")
        if len(values) > _MOST_ROWS:
            self.say(f"... and {len(values) - _MOST_ROWS:,} more")

    def do_levels(self, text: str) -> None:
        """levels [FIELD]  Draw a bar chart of the agents by level, or by another field."""
        field = phrases.field_named(self._blueprint, text) if text else self._blueprint.space.names[0]
        table = self._session.crosstab(field, default_field(self._run)).head(_MOST_ROWS)
        if table.empty:
            self.say("There are none.")
        totals = table.sum(axis=1)
        is_split = table.shape[1] > 1  # if so, each part of a bar is drawn with the first letter of its value
        width = max(10, shutil.get_terminal_size().columns - 26)
        for value, row in table.iterrows():
            bar = ""
            for name, count in row.items():
                mark = str(name)[0] if is_split else "#"
                length = -(-count * width // totals.max())  # rounded up, so that no agent is invisible
                bar += mark * length
            self.say(f"{value!s:>8} {totals[value]:>12,} {bar}")

    def do_set(self, text: str) -> None:
        """set ID FIELD=VALUE ...  Change an agent; also set ID STATE. Later edits are forgotten."""
        word, rest = _first_word(text)
        agent = self.model.agent(self._agent(word))
        if not rest:
            raise ValueError("expected a state, or FIELD=VALUE, after the agent's number")
        changes = phrases.changes_in(self._blueprint, rest)
        space = self._blueprint.space
        code = space.changed(self._session.code_of(agent.index), changes)
        if not self._blueprint.catalog.allows(code):
            raise ValueError(f"{space.state(code)} is not a possible state; set the other fields with it")
        agent.set(**changes)
        self.say(agent)

    def do_meet(self, text: str) -> None:
        """meet ID ID  Have this initiator and responder meet in the next interaction."""
        pair = self._agents(text)
        if len(pair) != 2:
            raise ValueError("expected two agents, as in: meet 3 7")
        with self._moving():
            self.say(self.model.meet(*pair))
