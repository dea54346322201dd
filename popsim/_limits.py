"""Limits on input, all far above real use. docs/scenarios.md lists them."""

import psutil

FILE_BYTES = 1 << 20
NESTING = 20
YAML_VALUES = 200_000  # counted with aliases expanded
EXPRESSION_LENGTH = 500
MAGNITUDE = 1e100
POPULATION = 10**15
EXPLICIT_AGENTS = 2**32 - 1
INTERACTIONS = 2**62
FIELD_VALUES = 1 << 20
LEARNED_VALUES = 1 << 24
STATE_BITS = 32
RECORDS = 2_000_000
STATE_ROWS = 200_000_000
TRIALS = 100_000_000
GRID_POINTS = 10_000


def memory_shortage(needed: float, purpose: str) -> str | None:
    """Why `needed` bytes cannot be had, or None if they can."""
    if needed < 1 << 28:
        return None
    total = psutil.virtual_memory().total
    if needed <= 0.75 * total:
        return None
    return (
        f"{purpose} would need {needed / 1e9:,.1f} GB of memory; "
        f"the limit is three quarters of this machine's {total / 1e9:,.1f} GB"
    )
