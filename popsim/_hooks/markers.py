"""What a plugin needs in order to write its hooks. `_hooks/hookspecs.py` lists the hooks."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pluggy

hookimpl = pluggy.HookimplMarker("popsim")
"""The decorator that marks a plugin's method as a hook. The package's docstring has its options."""


@dataclass(frozen=True)
class Finding:
    """A line of a run's summary, as the hook `popsim_report` gives it.

    Attributes:
        name: A short name for what it is about.
        text: A sentence for the reader.
        passed: True or False makes the finding a check, and a check that fails makes the command's exit
            status 1. With None, the finding only informs.
        data: Further values for summary.json. A sweep has them in trials.csv, as the columns `NAME.KEY`.
    """

    name: str
    text: str
    passed: bool | None = None
    data: Mapping[str, Any] = field(default_factory=dict)
