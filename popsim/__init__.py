"""An exact, fast and inspectable simulator for population protocols."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from popsim._errors import EngineError, OptionError, PluginError, PopsimError, ScenarioError, ScenarioWarning
from popsim._hooks.markers import Finding, hookimpl
from popsim._states.fields import Field
from popsim._states.views import State
from popsim._version import __version__

if TYPE_CHECKING:
    from popsim._config.data_files import DataFile
    from popsim._engines.interaction import Interaction
    from popsim._exact.mean_field import mean_field
    from popsim._exact.solution import Solution, solve
    from popsim._exact.verification import Verification, verify
    from popsim._hooks.setup import Setup
    from popsim._inspection.explain import Action, Explanation
    from popsim._inspection.life import Turn, Turns, Watch
    from popsim._inspection.shadow import Shadow, Stretch
    from popsim._inspection.why import Chain
    from popsim._loading import load
    from popsim._model.agent import Agent
    from popsim._model.model import Model
    from popsim._schedulers.schedules import Blocks, Contacts, Edges
    from popsim._sweeps.results import SweepResults
    from popsim._sweeps.sweep import sweep

# These bring in Mesa and Numba, which take a second, so they are imported at their first use.
_HEAVY = {
    "Action": "_inspection.explain",
    "Agent": "_model.agent",
    "Blocks": "_schedulers.schedules",
    "Chain": "_inspection.why",
    "Contacts": "_schedulers.schedules",
    "DataFile": "_config.data_files",
    "Edges": "_schedulers.schedules",
    "Explanation": "_inspection.explain",
    "Interaction": "_engines.interaction",
    "Model": "_model.model",
    "Setup": "_hooks.setup",
    "Shadow": "_inspection.shadow",
    "Solution": "_exact.solution",
    "Stretch": "_inspection.shadow",
    "SweepResults": "_sweeps.results",
    "Turn": "_inspection.life",
    "Turns": "_inspection.life",
    "Verification": "_exact.verification",
    "Watch": "_inspection.life",
    "load": "_loading",
    "mean_field": "_exact.mean_field",
    "solve": "_exact.solution",
    "sweep": "_sweeps.sweep",
    "verify": "_exact.verification",
}

__all__ = [
    "Action",
    "Agent",
    "Blocks",
    "Chain",
    "Contacts",
    "DataFile",
    "Edges",
    "EngineError",
    "Explanation",
    "Field",
    "Finding",
    "Interaction",
    "Model",
    "OptionError",
    "PluginError",
    "PopsimError",
    "ScenarioError",
    "ScenarioWarning",
    "Setup",
    "Shadow",
    "Solution",
    "State",
    "Stretch",
    "SweepResults",
    "Turn",
    "Turns",
    "Verification",
    "Watch",
    "__version__",
    "hookimpl",
    "load",
    "mean_field",
    "solve",
    "sweep",
    "verify",
]


def __getattr__(name: str) -> Any:
    if name not in _HEAVY:
        raise AttributeError(f"module 'popsim' has no attribute {name!r}")
    return getattr(import_module(f"popsim.{_HEAVY[name]}"), name)


def __dir__() -> list[str]:
    return __all__
