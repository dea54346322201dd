"""The page, built from Solara and from the controls of Mesa's visualization."""

import html
from collections.abc import Callable
from typing import Any

import solara
from mesa.visualization.solara_viz import ModelController, UserInputs
from mesa.visualization.utils import force_update, update_counter

from popsim._config.arithmetic import integer
from popsim._errors import PopsimError
from popsim._page import plots, server
from popsim._page.tab import GRID_AGENTS, Tab

_REPLAYED_UNASKED = 5_000_000  # interactions; beyond that, life and why wait for a click
_STYLE = """
.popsim-turns { overflow-x: auto; font-size: 12px; white-space: pre; font-family: monospace }
.v-btn { text-transform: none }
"""

Act = Callable[[Callable[[], Any]], None]


@solara.component_vue("grid.vue")
def AgentGrid(cells: list[dict[str, Any]], picked: int | None, event_pick: Callable[[int], None]) -> None:
    """A button per agent."""


@solara.component
def TimeControls(tab: Tab, act: Act) -> None:
    update_counter.get()
    solara.use_effect(tab.is_shown.set)
    model = tab.model
    tab.furthest = max(tab.furthest, model.time)
    plan = tab.session.blueprint.scenario.run
    end = max(tab.furthest, plan.horizon if plan.is_timed else 20)

    def go_to(time: float) -> None:
        if abs(time - model.time) > end / 400:  # the slider rounds, and reports that as a move
            act(lambda: tab.session.seek(tab.session.simulation.moment_at(time)))

    with solara.Row(style="flex-wrap: wrap; row-gap: 8px"):
        solara.Button("Back one", on_click=lambda: act(lambda: model.seek(max(0, model.interactions - 1))))
        solara.Button("One interaction", on_click=lambda: act(model.interact))
        solara.Button("One time unit", on_click=lambda: act(model.step))
        swappable = len(tab.source_states()) > 1
        solara.Button("Swap sources", on_click=lambda: act(tab.swap_sources), disabled=not swappable)
    solara.SliderFloat("Time", value=model.time, on_value=go_to, max=end, step=end / 320, thumb_label=False)


@solara.component
def Settings(tab: solara.Reactive[Tab], act: Act) -> None:
    typed: dict[str, str] = solara.use_memo(dict, [tab.value])
    shown = tab.value.controls() | typed

    def apply() -> None:
        arguments: Any = tab.value.arguments
        settings = arguments["settings"] | typed
        tab.value = Tab(arguments["document"], settings, None if "seed" in settings else arguments["seed"])

    inputs = {key: {"type": "InputText", "label": key, "value": value} for key, value in shown.items()}
    UserInputs(inputs, on_change=typed.__setitem__)
    solara.Button("Apply and restart", color="primary", on_click=lambda: act(apply))


@solara.component
def Population(tab: Tab, picked: int | None, pick: Callable[[int], None]) -> None:
    update_counter.get()
    model, cells = tab.model, []
    with tab.lock:
        figure, colors, catalog = plots.draw(tab), plots.shades(tab), tab.session.blueprint.catalog
        row = tab.session.present_row()
        for index in tab.sample():
            code = tab.session.code_of(index)
            state = catalog.space.state(code)
            cells.append(
                {
                    "agent": index,
                    "title": f"agent {index}: {state}",
                    "text": str(getattr(state, state._fields[0]))[:3],
                    "shade": colors[getattr(state, tab.main_field)],
                    "source": bool(catalog.is_source(code)),
                }
            )
    time, interactions, *columns = row.items()
    solara.Text(
        f"Time {time[1]:.10g}, after {interactions[1]:,} interactions", classes=["popsim-time", "title"]
    )
    solara.Text(
        "; ".join(f"{name} = {value:{',' * (type(value) is int)}}" for name, value in columns[:12]),
        classes=["popsim-counts"],
    )
    solara.FigureMatplotlib(figure, format="png", dpi=100)
    solara.Text(
        "Pick an agent. Sources are round."
        + f" These are {GRID_AGENTS} of {model.n:,}." * (model.n > GRID_AGENTS)
    )
    AgentGrid(cells=cells, picked=picked, event_pick=pick)


@solara.component
def Picked(tab: Tab, index: int, clicks: int) -> None:
    updates, model = update_counter.get(), tab.model

    def past() -> tuple[float, str, str]:
        with tab.lock:
            return model.time, repr(model.why(index)), repr(model.life(index))

    is_quick = model.interactions < _REPLAYED_UNASKED
    time, why, life = solara.use_memo(past, [tab, index, clicks, is_quick and updates])
    solara.Text(repr(model.agent(index)), classes=["popsim-agent", "title"])
    if time != model.time:
        solara.Text(
            f"Why and life are as of time {time:.10g}. Pick the agent again to bring them up to date."
        )
    for title, text in (("Why", why), ("Life", life)):
        solara.Text(title, style="font-weight: bold")
        solara.HTML("div", html.escape(text), classes=["popsim-turns", f"popsim-{title.lower()}"])


@solara.component
def Page() -> None:
    tab = solara.use_reactive(solara.use_memo(lambda: Tab(server.shown(), {}), []))
    problem, set_problem = solara.use_state("")
    (picked, clicks), set_picked = solara.use_state((-1, 0))
    model = tab.value.model

    def act(action: Callable[[], Any]) -> None:
        try:
            with tab.value.lock:
                action()
            set_problem("")
        except (PopsimError, ValueError, IndexError) as error:
            set_problem(str(error))
        force_update()

    def pick(index: int) -> None:
        set_picked((tab.value.session.checked_index(index), clicks + 1))

    solara.Title(f"popsim: {tab.value.session.blueprint.document.name}")
    solara.Style(_STYLE)
    with solara.Sidebar():
        with solara.Card("Run"):
            ModelController(
                tab,
                model_parameters=tab.value.arguments,
                play_interval=solara.Reactive(100),
                render_interval=solara.Reactive(1),
                use_threads=solara.Reactive(False),
            )
        with solara.Card("Scenario"):
            Settings(tab, act)
    with solara.Column():
        if problem:
            solara.HTML("div", html.escape(problem), classes=["popsim-error", "error--text", "title"])
        TimeControls(tab.value, act)
        Population(tab.value, picked, pick)
        solara.InputText(
            "Or type an agent's number", on_value=lambda text: act(lambda: pick(integer(text, model.n)))
        )
        if 0 <= picked < model.n:
            Picked(tab.value, picked, clicks)
