"""What a plugin needs in order to write its hooks. `_hooks/hookspecs.py` lists the hooks."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pluggy

hookimpl = pluggy.HookimplMarker("popsim")


@dataclass(frozen=True)
class Finding:
    """A line of a run's summary. With `passed` set it is a check, and False makes the exit status 1."""

    name: str
    text: str
    passed: bool | None = None
    data: Mapping[str, Any] = field(default_factory=dict)
