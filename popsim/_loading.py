"""`popsim.load`, which opens scenarios and result folders alike."""

from pathlib import Path
from typing import Any

from popsim._config.document import Source, result_folder
from popsim._model.model import Model
from popsim._model.reopen import model_at_last_moment
from popsim._results.job import SCENARIO
from popsim._results.reading import is_sweep
from popsim._sweeps.results import SweepResults


def load(scenario: Source, seed: int | None = None, **overrides: Any) -> "Model | Any":
    """Open a scenario as a model at its start, or a result folder as it was left.

    Opening a scenario, or the folder of a run, executes the Python code that the scenario names. The folder
    of a sweep runs no code, unless you give a seed or overrides.

    Args:
        scenario: The path of a scenario file, the name of a shipped scenario, a mapping with a scenario's
            keys, or the path of a result folder.
        seed: The seed of the run. By default it is the scenario's, or a fresh one if that has none.
        **overrides: Values that replace keys of the scenario, as `--set` does. Write `n=1000`, or for a
            nested key `**{"run.until": 40}`.

    Returns:
        For a scenario, a `Model` at time 0. For the result folder of a run, a `Model` at its last moment, and
            for that of a sweep, `SweepResults`. With a seed or overrides, a folder gives a `Model` of its
            scenario at time 0.

    Raises:
        ScenarioError: If the scenario, an override or the folder is wrong.
        PluginError: If a plugin fails while the run starts.

    Warns:
        ScenarioWarning: If the scenario is likely not what was meant, or if a folder's run must be repeated
            from its seed for want of a checkpoint.

    Examples:
        >>> model = popsim.load("epidemic", seed=1, n=1000, **{"run.until": 5})
        >>> model.n, model.time
        (1000, 0.0)
        >>> model.run()
        >>> model.time
        5.0
    """
    folder = result_folder(scenario)
    if folder is None:
        return Model(scenario, seed, **overrides)
    if seed is not None or overrides:
        return Model(Path(folder, SCENARIO), seed, **overrides)
    if is_sweep(folder):
        return SweepResults(folder)
    return model_at_last_moment(folder)
