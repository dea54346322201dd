"""One page's model and choices. It carries out what the user does, and says what to show next."""

from collections.abc import Callable, Mapping
from typing import Any

from popsim._config.stop import Ending
from popsim._errors import PopsimError
from popsim._expressions.arithmetic import integer
from popsim._inspection.why import default_field
from popsim._model.model import Model, session_of
from popsim._page import agent_views, colors, live_plots
from popsim._page.graphs import drawing_of
from popsim._page.legend import legend_of
from popsim._page.player import Player
from popsim._page.source import Source

# An answer that took longer than this many seconds is not renewed unasked.
_PATIENCE, _PATIENCE_WHILE_PLAYING = 2.0, 0.1


def _ending_in_words(ending: Ending | None) -> str:
    if ending is None:
        return ""
    return f"The scenario has ended, as {ending.reason}." if ending.reason else "The scenario has ended."


class Tab:
    """Without a `source`, the model is the user's own, and the page never puts another in its place."""

    def __init__(self, model: Model, source: Source | None = None) -> None:
        self.model, self._source, self._player = model, source, Player(model)
        self._speeds = self._player.speeds()
        self._width = 1360
        self._problem = ""
        self._toggled: set[str] = set()  # the lines that the user has switched on or off
        self._answer: agent_views.AgentReport | None = None
        self._is_answer_old = False

    @classmethod
    def of(cls, source: Source) -> "Tab":
        tab = cls(source.open(), source)
        tab.act("open")
        return tab

    def act(self, name: str, value: Any = None) -> None:
        """A mistake, or a plugin's failure, is shown on the page."""
        model, player = self.model, self._player
        moves: dict[str, Callable[[], object]] = {
            "open": self._open,
            "start": lambda: model.seek(0),
            "back": lambda: model.seek(max(0, model.interactions - 1)),
            "interact": lambda: model.seek(model.interactions + 1),
            "step": model.step,
            "go": lambda: player.go_to(float(value)),
            "play": lambda: player.play(float(value)),
            "swap": lambda: agent_views.swap_sources(model),
            "apply": lambda: self._restart(value),
            "outside": lambda: None,  # a cell of the notebook has changed the model
        }
        looks: dict[str, Callable[[], object]] = {
            "pick": lambda: self._pick(str(value)),
            "toggle": lambda: self._toggled.symmetric_difference_update({str(value)}),
            "resize": lambda: self._resize(int(value)),
            "pause": lambda: None,
        }
        self._problem = self._problem if name in ("resize", "pause") else ""
        self._is_answer_old |= name in moves
        try:
            (moves | looks)[name]()
        except (PopsimError, ValueError, IndexError) as error:
            self._problem = str(error)
        self._renew_the_answer(_PATIENCE_WHILE_PLAYING if name == "play" else _PATIENCE)

    def _open(self) -> None:
        if self._source and not self._source.folder:
            self._player.open()

    def _restart(self, typed: Mapping[str, str]) -> None:
        if self._source is None:
            return
        source = self._source.changed(self.model, typed)
        self.model, self._source = source.open(), source
        self._player, self._answer = Player(self.model), None
        self._speeds = self._player.speeds()
        self._open()

    def _resize(self, width: int) -> None:
        self._width = min(max(width, 240), 2400)

    def _pick(self, text: str) -> None:
        session = session_of(self.model)
        if session.run.has_single_agents:
            name = text if session.run.nodes.labels else integer(text, self.model.n)
            self._answer = agent_views.AgentReport(self.model, session.checked_number(name, ever=True))
            self._is_answer_old = False

    def _renew_the_answer(self, deadline: float) -> None:
        answer, run = self._answer, session_of(self.model).run
        if answer and self._is_answer_old and answer.seconds < deadline and run.has_single_agents:
            self._answer, self._is_answer_old = agent_views.AgentReport(self.model, answer.agent), False

    def frame(self) -> dict[str, Any]:
        """All that page.vue shows."""
        model, session = self.model, session_of(self.model)
        run, span, main_field = session.run, self._player.span(), default_field(session.run)
        row, history, shades = session.present_row(), model.history, colors.shades(model, main_field)
        legend, plugins = legend_of(row, history, shades, self._toggled), " + ".join(run.plugins.names)
        has_agents, count = run.has_single_agents, model.interactions
        return {
            "title": session.blueprint.document.name,
            "about": f"{plugins}, n = {model.n:,}, seed {model.seed}, {model.engine} engine",
            "problem": self._problem,
            "time": model.time,
            "span": span,
            "moment": f"Time {model.time:.10g}, after {count:,} interaction{'s' * (count != 1)}",
            "ending": _ending_in_words(run.ending.how),
            "speeds": self._speeds[0],
            "usual_speed": self._speeds[1],
            "settings": list(self._source.offered(model).items()) if self._source else [],
            "columns": legend.entries,
            "columns_note": legend.note,
            "plots": live_plots.pictures(model, history, row, legend.lines, shades, span, self._width),
            "n": model.n,
            "cells": agent_views.cells(run, main_field, shades) if has_agents else [],
            "graph": drawing_of(run) if has_agents else None,
            "main_field": main_field,
            "no_agents": "" if has_agents else agent_views.why_there_are_none(run),
            "can_swap": has_agents and len(agent_views.source_states(run)) > 1,
            "picked": self._picked() if has_agents else None,
        }

    def _picked(self) -> dict[str, Any] | None:
        if (answer := self._answer) is None:
            return None
        run = session_of(self.model).run
        name, is_there = run.nodes.name_of(answer.agent), run.agents.roster.slot_of(answer.agent) >= 0
        state = (
            run.blueprint.space.state(run.agents.code_of(answer.agent))
            if is_there
            else "not in the population"
        )
        return {
            "agent": name,
            "state": f"Agent {name}: {state}",
            "why": answer.why,
            "life": answer.life,
            "as_of": f"{answer.time:.10g}" if self._is_answer_old else "",
        }
