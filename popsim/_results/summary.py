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
_SHOWN_PHASES = 5  # of a run with many phases, so many of the first and of the last are printed
_SHOWN_COLUMNS = 12


@functools.cache
def versions() -> dict[str, str]:
    """The versions of popsim, Python and the libraries on which a run depends."""
    libraries = {name: version(name) for name in ("mesa", "numba", "numpy")}
    return {"popsim": __version__, "python": platform.python_version(), **libraries}


def plain(value: Any) -> Any:
    """The value in a form that strict JSON can hold. NaN and infinity become None."""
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
    """What the plugins' `popsim_report` says of the run so far."""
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
    """The contents of summary.json.

    `seconds` is the running time. Without `report`, no plugin is asked for findings.
    """
    blueprint = simulation.blueprint
    run = simulation.run
    interactions = run.moment.interactions
    found = findings(simulation) if report else []
    listed = [
        {"name": each.name, "passed": each.passed, "text": each.text, "data": each.data} for each in found
    ]
    shape = blueprint.scheduling.shape_of(run.who_meets)
    handover = run.current_engine.agents_lost_at
    return plain(
        {
            "format_version": FORMAT_VERSION,
            "complete": run.ending.has_come,
            "ended": run.ending.name,
            "n": blueprint.scenario.n,
            "final_n": run.n,
            "graph": shape._asdict() if shape else None,
            "seed": run.seed,
            "engine": run.current_engine.as_reported.name,
            "engine_reason": run.current_engine.as_reported.reason,
            "handover": handover._asdict() if handover else None,
            "states": blueprint.catalog.size,
            "versions": versions(),
            "time": run.moment.time,
            "continuous_time": blueprint.is_continuous,
            "open_network": blueprint.is_open,
            "events": len(run.events.done),
            "phase_times": run.events.phase_times,
            "interactions": interactions,
            "speed": {
                "seconds": seconds,
                "interactions_per_second": interactions / seconds if seconds else None,
            },
            "last_record": run.history.last.row(blueprint.columns),
            "counted": blueprint.columns.names,
            "convergence": convergence(simulation),
            "warnings": [*blueprint.warnings, *of_an_ended_run(run)],
            "checks": [each for each in listed if each["passed"] is not None],
            "findings": [each for each in listed if each["passed"] is None],
        }
    )


def in_words(summary: Mapping[str, Any], scenario: Scenario) -> list[str]:
    """The lines that the command prints for a run's summary."""
    lines = []
    if summary["graph"]:
        lines.append(_graph_in_words(summary["graph"]))
    lines += _phases_in_words(summary["convergence"])
    if any(event.when or event.every for event in scenario.events):
        how_often = "once" if summary["events"] == 1 else f"{summary['events']:,} times"
        lines.append(f"Events came {how_often}; events.csv lists them.")
    if summary["final_n"] != summary["n"] and not summary["open_network"]:
        lines.append(f"There are {summary['final_n']:,} agents at the end.")
    until = scenario.run.until
    if summary["ended"] is None:
        lines.append(f"Incomplete: stopped at time {summary['time']:.10g}.")
    elif ending := until.ending_in_words(summary["ended"], summary["time"], summary["interactions"]):
        lines.append(ending)
    if scenario.outputs or not summary["convergence"]:
        lines += _last_record_in_words(summary)
    lines += [f"{each['name']}: {each['text']}" for each in summary["findings"]]
    for check in summary["checks"]:
        lines.append(f"{check['name']}: {'passed' if check['passed'] else 'FAILED'}. {check['text']}")
    return lines


def _phases_in_words(phases: list[Mapping[str, Any]]) -> list[str]:
    """A line for each phase. If there are many, one line stands for those in the middle."""
    lines = [phase_in_words(phase) for phase in phases]
    hidden = len(lines) - 2 * _SHOWN_PHASES
    if hidden > 1:
        lines[_SHOWN_PHASES:-_SHOWN_PHASES] = [f"... and {hidden:,} more phases, which summary.json has"]
    return lines


def _last_record_in_words(summary: Mapping[str, Any]) -> list[str]:
    """The columns that are not 0 at the end, other than the outputs."""
    columns = list(summary["last_record"].items())[2:]  # without the time and the interactions
    shown = [
        _column_in_words(name, value) for name, value in columns if value and not name.startswith(OUTPUT)
    ]
    if len(shown) > _SHOWN_COLUMNS:
        shown[_SHOWN_COLUMNS:] = ["..."]
    lines = []
    if shown:
        recorded_at = summary["last_record"]["time"]
        when = (
            "At the end"
            if recorded_at == summary["time"]
            else f"In the last record, at time {recorded_at:.10g}"
        )
        lines.append(f"{when}: {', '.join(shown)}")
    if not summary["final_n"]:
        lines.append("At the end, no molecules are left.")
    if not columns:
        lines.append("The states at each record are in states.csv.")
    return lines


def _column_in_words(name: str, value: object) -> str:
    if isinstance(value, int):
        return f"{name} = {value:,}"
    if isinstance(value, float):
        return f"{name} = {value:.6g}"
    return f"{name} = {value}"


def _graph_in_words(graph: Mapping[str, Any]) -> str:
    edges = "arcs" if graph["directed"] else "edges"
    if graph["weighted"]:
        edges = f"weighted {edges}"
    components = "components" if graph["components"] > 1 else "component"
    if graph["directed"]:
        components = f"strong {components}"
    line = f"The graph has {graph['nodes']:,} nodes and {graph['edges']:,} {edges}"
    line += f", in {graph['components']:,} {components}"
    if graph["isolated"]:
        line += f", of which {graph['isolated']:,} are isolated nodes"
    return f"{line}."


def phase_in_words(phase: Mapping[str, Any]) -> str:
    """A sentence on the verdict of one phase, which is an entry of the summary's `convergence`."""
    when = "From the start" if phase["after"] == "start" else f"After time {phase['at']:g} ({phase['after']})"
    winner = phase["winner"]
    answer = phase["right_answer"]
    if phase["winner_share"] is None:
        return f"{when}: there is no record of this phase."
    if winner is None:
        outcome = "a tie" if phase["winner_share"] else "no agent gives an output"
    elif winner == "undecided":
        outcome = "most agents are undecided"
    else:
        outcome = f"{winner} won"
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
    line = f"{when}: {outcome}"
    if winner != answer:
        line += f", but {answer} is right"
    line += f". {_percent(phase['right_share'])} of agents are right"
    if phase["majority_time"] is None:
        return f"{line}."
    line += f"; a majority after {phase['majority_time']:g} time units"
    if phase["time"] is None:
        return f"{line}, the records show no convergence."
    return f"{line}, converged after {phase['time']:g}."


def _percent(share: float) -> str:
    """A share as a percentage, which is rounded to 100% only if it is all, and to 0% only if it is none."""
    if 0 < share < 1:
        share = min(max(share, 0.0001), 0.9999)
    return f"{share:.2%}"
