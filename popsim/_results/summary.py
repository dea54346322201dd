"""What a run comes to: summary.json, and the lines that the command prints."""

import functools
import math
import platform
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import numpy as np

from popsim._blueprint.outputs import OUTPUT
from popsim._config.schema import Scenario
from popsim._errors import PluginError
from popsim._hooks.markers import Finding
from popsim._results.convergence import convergence
from popsim._simulation.simulation import Simulation
from popsim._simulation.stopping.ending_warnings import of_an_ended_run
from popsim._version import __version__

FORMAT_VERSION = 1
_SHOWN_PHASES = 5  # at each end


@functools.cache
def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("mesa", "numba", "numpy")}
    return {"popsim": __version__, "python": platform.python_version(), **libraries}


def plain(value: Any) -> Any:
    """A value that strict JSON can hold."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if isinstance(value, str | int | float | None) else str(value)


def findings(simulation: Simulation) -> list[Finding]:
    found = []
    for hook in simulation.run.hooks["report"]:
        with simulation.control.aside():
            reported = hook.listed(model=simulation.run.model)
        for finding in reported:
            if not isinstance(finding, Finding):
                raise PluginError(f"plugin {hook.plugin_name}: popsim_report must give Finding objects")
            found.append(finding)
    return found


def summarize(simulation: Simulation, seconds: float | None = None, report: bool = True) -> dict[str, Any]:
    blueprint, run, done = simulation.blueprint, simulation.run, simulation.run.moment.interactions
    found = findings(simulation) if report else []
    listed = [{"name": f.name, "passed": f.passed, "text": f.text, "data": f.data} for f in found]
    return plain(
        {
            "format_version": FORMAT_VERSION,
            "complete": run.ending.has_come,
            "ended": run.ending.name,
            "n": blueprint.scenario.n,
            "final_n": run.n,
            "graph": (shape := blueprint.scheduling.shape_of(run.who_meets)) and shape._asdict(),
            "seed": run.seed,
            "engine": run.current_engine.as_reported.name,
            "engine_reason": run.current_engine.as_reported.reason,
            "handover": (handover := run.current_engine.agents_lost_at) and handover._asdict(),
            "states": blueprint.catalog.size,
            "versions": versions(),
            "time": run.moment.time,
            "continuous_time": blueprint.is_continuous,
            "open_network": blueprint.is_open,
            "events": len(run.events.done),
            "phase_times": run.events.phase_times,
            "interactions": done,
            "speed": {"seconds": seconds, "interactions_per_second": done / seconds if seconds else None},
            "last_record": run.history.last.row(blueprint.columns),
            "counted": blueprint.columns.names,
            "convergence": convergence(simulation),
            "warnings": [*blueprint.notes, *of_an_ended_run(run)],
            "checks": [each for each in listed if each["passed"] is not None],
            "findings": [each for each in listed if each["passed"] is None],
        }
    )


def in_words(summary: Mapping[str, Any], scenario: Scenario) -> list[str]:
    until, shows_columns = scenario.run.until, scenario.outputs or not summary["convergence"]
    lines = [phase_in_words(phase) for phase in summary["convergence"]]
    if (more := len(lines) - 2 * _SHOWN_PHASES) > 1:
        lines[_SHOWN_PHASES:-_SHOWN_PHASES] = [f"... and {more:,} more phases, which summary.json has"]
    lines[:0] = [_graph_in_words(summary["graph"])] if summary["graph"] else []
    if any(event.when or event.every for event in scenario.events):
        lines.append(
            f"Events came {summary['events']:,} times; events.csv lists them.".replace(" 1 times", " once")
        )
    lines += [f"There are {summary['final_n']:,} agents at the end."] * (
        summary["final_n"] != summary["n"] and not summary["open_network"]
    )
    if summary["ended"] is None:
        lines.append(f"Incomplete: stopped at time {summary['time']:.10g}.")
    elif ending := until.ending_in_words(summary["ended"], summary["time"], summary["interactions"]):
        lines.append(ending)
    if shows_columns:
        columns = list(summary["last_record"].items())[2:]
        last = [(name, value) for name, value in columns if value and not name.startswith(OUTPUT)]
        shown = [
            f"{name} = {value:,}"
            if isinstance(value, int)
            else f"{name} = {value:{'.6g' * isinstance(value, float)}}"
            for name, value in last
        ]
        lines += [f"At the end: {', '.join(shown[:12])}{', ...' if len(shown) > 12 else ''}"] if shown else []
        lines += ["At the end, no molecules are left."] * (not summary["final_n"])
        lines += [] if len(summary["last_record"]) > 2 else ["The states at each record are in states.csv."]
    lines += [f"{each['name']}: {each['text']}" for each in summary["findings"]]
    for check in summary["checks"]:
        lines.append(f"{check['name']}: {'passed' if check['passed'] else 'FAILED'}. {check['text']}")
    return lines


def _graph_in_words(graph: Mapping[str, Any]) -> str:
    kind = "weighted " * graph["weighted"] + ("arcs" if graph["directed"] else "edges")
    parts = (
        f"{graph['components']:,} {'strong ' * graph['directed']}component{'s' * (graph['components'] > 1)}"
    )
    isolated = f", of which {graph['isolated']:,} are isolated nodes" * bool(graph["isolated"])
    return f"The graph has {graph['nodes']:,} nodes and {graph['edges']:,} {kind}, in {parts}{isolated}."


def phase_in_words(phase: Mapping[str, Any]) -> str:
    when = "From the start" if phase["after"] == "start" else f"After time {phase['at']:g} ({phase['after']})"
    winner, answer = phase["winner"], phase["right_answer"]
    if phase["winner_share"] is None:
        return f"{when}: there is no record of this phase."
    outcome = {
        None: "a tie" if phase["winner_share"] else "no agent gives an output",
        "undecided": "most agents are undecided",
    }.get(winner, f"{winner} won")
    if answer == "undecided":
        undecided = _percent(phase["right_share"])
        return (
            f"{when}: there are no sources, so there is nothing to decide. {undecided} of agents are "
            "undecided."
        )
    if phase["right_share"] is None and not phase["winner_share"]:
        return f"{when}: {outcome}. No answer is the right one."
    if phase["right_share"] is None:
        return (
            f"{when}: {outcome}, with {_percent(phase['winner_share'])} of agents. "
            "No answer is the right one."
        )
    line = f"{when}: {outcome}" + ("" if winner == answer else f", but {answer} is right")
    line += f". {_percent(phase['right_share'])} of agents are right"
    if phase["majority_time"] is None:
        return f"{line}."
    settled = (
        "the records show no convergence" if phase["time"] is None else f"converged after {phase['time']:g}"
    )
    return f"{line}; a majority after {phase['majority_time']:g} time units, {settled}."


def _percent(share: float) -> str:
    """100% is said only of all, and 0% only of none."""
    return f"{min(max(share, 0.0001), 0.9999) if 0 < share < 1 else share:.2%}"
