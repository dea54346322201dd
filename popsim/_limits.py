"""Limits on input, all far above real use. docs/scenarios.md lists them."""

from contextlib import suppress
from pathlib import Path

import psutil

FILE_BYTES = 1 << 20
NESTING = 20
YAML_VALUES = 200_000  # counted with aliases expanded
EXPRESSION_LENGTH = 50_000
EXPRESSION_DEPTH = 150  # of operations within each other; a + b + c has two
MAGNITUDE = 1e100
POPULATION = 10**15
EXPLICIT_AGENTS = 2**32 - 1
INTERACTIONS = 2**62
FIELD_VALUES = 1 << 20
LEARNED_VALUES = 1 << 24
STATE_BITS = 32
EDGES = 100_000_000
DATA_BYTES = 1 << 31  # of a data file, also once it is unpacked
NETWORK_BYTES = 1 << 24  # of an SBML, .crn or .pil file
XML_NESTING = 100
FORMULA_PARTS = 1000  # elements of one formula in SBML
MAX_TIME = 1e6  # for a run that waits, unless the user allows more
EVENTS = 1_000_000  # with each repeat counted
CONFIGURATIONS = 10_000_000  # of an exact chain, unless the user allows more
SECONDS_TO_SOLVE, SECONDS_TO_VERIFY = 600.0, 300.0  # likewise
RECORDS = 2_000_000
STATE_ROWS = 200_000_000
TRIALS = 100_000_000
GRID_POINTS = 10_000

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _group_limits() -> list[int]:
    """Those of the process's control groups and their parents, as containers and batch systems set them."""
    files = []
    with suppress(OSError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers == "" or "memory" in controllers.split(","):
                root, name = (
                    (_GROUPS / "memory", "memory.limit_in_bytes") if controllers else (_GROUPS, "memory.max")
                )
                own = Path(group.lstrip("/"))
                files += [root / each / name for each in (own, *own.parents)]
    limits = []
    for file in files:
        with suppress(OSError, ValueError):  # "max" is no limit
            limits.append(int(file.read_text()))
    return limits


def memory_shortage(needed: float, purpose: str) -> str | None:
    """Why `needed` bytes cannot be had, or None if they can."""
    if needed < 1 << 28:
        return None
    total = min([psutil.virtual_memory().total, *_group_limits()])
    if needed <= 0.75 * total:
        return None
    return (
        f"{purpose} would need {needed / 1e9:,.1f} GB of memory; the limit is three quarters of the "
        f"{total / 1e9:,.1f} GB that this process may use"
    )
