"""An exact, fast and inspectable simulator for population protocols.

`load` opens a scenario as a `Model`, which you can run, plot and question. `sweep` runs many trials. `solve`,
`verify` and `mean_field` give answers without sampling. A plugin is a class whose methods are marked with
`hookimpl`.

All examples in the docstrings assume `import popsim`.

Attributes:
    __version__: The release of popsim, as text.
    hookimpl: The decorator that marks a plugin's method as a hook. The method's name says which hook it is,
        unless you give that name as `specname`. `tryfirst=True` or `trylast=True` moves it to the front or
        the back of the hooks of its kind. With `optionalhook=True`, it may be a hook that popsim does not
        know.

Example:
    >>> scenario = {
    ...     "n": 1000,
    ...     "protocol": {"rules": ["I + S -> I + I"]},
    ...     "initial": {"I": 1, "rest": "S"},
    ...     "run": {"until": "silent"},
    ... }
    >>> model = popsim.load(scenario, seed=1)
    >>> model.run()
    >>> model.counts()
    Counter({'I': 1000})
"""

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
    from popsim._inspection.life import Turns, Watch
    from popsim._inspection.shadow import Shadow, Stretch
    from popsim._inspection.turn import Turn
    from popsim._inspection.why import Chain
    from popsim._loading import load
    from popsim._model.agent import Agent
    from popsim._model.model import Model
    from popsim._schedulers.schedules import Blocks, Contacts, Edges
    from popsim._sweeps.results import SweepResults
    from popsim._sweeps.sweep import sweep

# The module of each name that is imported only at its first use, as Mesa and Numba take a second to import.
_LAZY_MODULES = {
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
    "Turn": "_inspection.turn",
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
    if name not in _LAZY_MODULES:
        raise AttributeError(f"module 'popsim' has no attribute {name!r}")
    return getattr(import_module(f"popsim.{_LAZY_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
