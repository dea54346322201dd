"""Writes figures to files, and never over a file that is not one of popsim's figures."""

import os
from pathlib import Path
from typing import Any

from popsim._errors import ScenarioError
from popsim._figures.formats import FORMATS, MAKER
from popsim._results.files import atomic

_LARGEST_SEARCHED = 1 << 27  # bytes; a larger file is taken not to be one of popsim's figures


def _format_of(path: Path) -> str:
    kind = path.suffix.removeprefix(".").lower()
    if kind not in FORMATS:
        suffixes = ", ".join(f".{each}" for each in FORMATS)
        raise ScenarioError(f"{path}: the name of a figure must end in {suffixes}")
    return kind


def check_target(path: Path) -> None:
    """Refuse a name for a figure if it has no known format, or if another kind of file would be lost."""
    _format_of(path)
    if os.path.lexists(path) and not _may_be_replaced(path):
        raise ScenarioError(
            f"{path} is not a figure of popsim's, and would be lost. Choose another name, or move the file"
        )


def _may_be_replaced(path: Path) -> bool:
    """Whether this is an empty file, or a figure with popsim's mark in it."""
    if not path.is_file():
        return False
    size = path.stat().st_size
    return size == 0 or (size <= _LARGEST_SEARCHED and MAKER.encode() in path.read_bytes())


def write(path: Path, figure: Any) -> None:
    """Save a Matplotlib figure in the format that the path's suffix names."""
    from popsim._figures.canvas import as_bytes

    picture = as_bytes(figure, _format_of(path))
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic(path, binary=True) as file:
        file.write(picture)
