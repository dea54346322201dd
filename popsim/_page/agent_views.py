"""The page's single agents: the grid, the answer about a picked one, and the swap of the sources."""

from collections.abc import Mapping
from time import monotonic
from typing import Any

import numpy as np

from popsim._blueprint.engine_choice import AFFORDABLE_AGENTS
from popsim._errors import PopsimError
from popsim._inspection import turn_tables
from popsim._model.model import Model, session_of
from popsim._page.colors import ink_on
from popsim._simulation.run import Run
from popsim._states.catalog import NamedState

GRID_AGENTS = 400
_SHOWN_SOURCES = 20


def sample(n: int) -> list[int]:
    """Everyone, or some of the first agents, who are often the sources, and others evenly spaced."""
    if n <= GRID_AGENTS:
        return list(range(n))
    spaced = np.linspace(_SHOWN_SOURCES, n - 1, GRID_AGENTS - _SHOWN_SOURCES).astype(int).tolist()
    return [*range(_SHOWN_SOURCES), *spaced]


def cells(run: Run, main_field: str, shades: Mapping[Any, str]) -> list[dict[str, Any]]:
    """It reads the engine itself, since asking the model for an agent would rule out a handover."""
    catalog, slots, found = run.blueprint.catalog, sample(run.n), []
    for index, code in zip(
        map(run.agents.roster.number_in, slots), run.agents.states[slots].tolist(), strict=True
    ):
        state = catalog.space.state(code)
        shade, first = shades[getattr(state, main_field)], getattr(state, state._fields[0])
        text = str(getattr(first, "name", first))
        found.append(
            {
                "agent": run.nodes.name_of(index),
                "title": f"agent {run.nodes.name_of(index)}: {state}",
                "text": text if len(text) <= 3 else f"{text[:2]}…",
                "shade": shade,
                "ink": ink_on(shade),
                "source": bool(catalog.is_source(code)),
            }
        )
    return found


def why_there_are_none(run: Run) -> str:
    what = "which knows how many agents are in each state, but has no single agents to pick."
    engine = run.current_engine.as_reported.name
    if run.blueprint.keeps_time:
        return "This reaction network has no single agents to pick. It keeps only the count of each species."
    if lost := run.current_engine.agents_lost_at:
        return (
            f"At time {lost.time:.10g} this run was handed over, for speed, to the {engine} engine, {what} "
            "Go back to an earlier time to see them, or run the scenario with “engine: agents”."
        )
    if run.n > AFFORDABLE_AGENTS:
        return (
            f"With {run.n:,} agents, this run is on the {engine} engine, {what} To see some, make n smaller."
        )
    return f"This run is on the {engine} engine, {what} To see them, run the scenario with “engine: agents”."


class AgentReport:
    """An agent's `why` and `life` as HTML. Both replay the run, so the page keeps them for a while."""

    def __init__(self, model: Model, agent: int) -> None:
        began = monotonic()
        self.agent, self.time = agent, model.time
        is_there = session_of(model).run.agents.roster.slot_of(agent) >= 0
        try:
            self.why, self.life = (
                model.why(agent)._repr_html_() if is_there else "",
                model.life(agent)._repr_html_(),
            )
        except PopsimError as error:  # some runs cannot be replayed
            self.why = self.life = turn_tables.paragraph(str(error))
        self.seconds = monotonic() - began


def source_states(run: Run) -> list[NamedState]:
    catalog = run.blueprint.catalog
    named = catalog.named.values()
    return [each for each in named if catalog.is_source(catalog.moved(catalog.space.default, each))]


def swap_sources(model: Model) -> None:
    """The first kind of source trades places with the last, and so on inward."""
    session = session_of(model)
    states, kinds = session.agents().states.copy(), source_states(session.run)
    for old, new in zip(kinds, reversed(kinds), strict=True):
        fields = model.setup.fields_of(new.name)
        for index in model.agent_numbers()[states & old.mask == old.value].tolist() if old is not new else ():
            model.agent(index).set(**fields)
