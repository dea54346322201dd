"""Writing files whole or not at all, and CSV that a spreadsheet cannot mistake for formulas."""

import csv
import json
import numbers
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
import yaml

from popsim._config.yaml_reader import Text

_SIGNS_OF_FORMULAS = ("=", "+", "-", "@", "\t", "\r")


class CannotWrite(OSError):
    """A failure to write a result file, with a message that names the file."""


def part_of(path: Path) -> Path:
    """The hidden name under which a file is written until it is complete."""
    return path.with_name(f".{path.name}.part")


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Inside, an `OSError` becomes a `CannotWrite` for this file. A full disk's own error names none."""
    try:
        yield
    except CannotWrite:
        raise
    except OSError as error:
        raise CannotWrite(f"cannot write {path}: {error.strerror or error}") from error


@contextmanager
def atomic(path: Path, binary: bool = False) -> Iterator[IO[Any]]:
    """A file to write to, which replaces the one at `path` only once it is complete and on the disk."""
    part = part_of(path)
    try:
        with naming(path):
            file: IO[Any]
            if binary:
                file = part.open("w+b")
            else:
                file = part.open("w", encoding="utf-8", errors="backslashreplace", newline="")
            with file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            part.replace(path)
    finally:
        part.unlink(missing_ok=True)


def cell(value: Any) -> Any:
    """A value for a CSV file. Text that looks like a formula is *guarded* by an apostrophe before it."""
    if value is None or isinstance(value, int | float | numbers.Real):
        return value
    text = str(value)
    return f"'{text}" if text.lstrip(" ").startswith(_SIGNS_OF_FORMULAS) else text


def unguarded(value: Any) -> Any:
    """The value without the apostrophe that `cell` may have put before it."""
    is_guarded = isinstance(value, str) and value.startswith("'") and cell(value[1:]) == value
    return value[1:] if is_guarded else value


def write_csv(path: Path, header: Sequence[Any], rows: Iterable[Iterable[Any]]) -> None:
    with atomic(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(cell, header))
        writer.writerows(map(cell, row) for row in rows)


def as_json(data: Mapping[str, Any]) -> str:
    return json.dumps(data, indent=2, allow_nan=False)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as file:
        file.write(text)


class _Dumper(yaml.SafeDumper):
    """Writes YAML without anchors and aliases, and with the representers that are added below."""

    def ignore_aliases(self, data: Any) -> bool:
        return True


def _represent_any_object(dumper: Any, thing: Any) -> Any:
    """Any number becomes a plain one, an array a list, and all else text."""
    if isinstance(thing, numbers.Real):
        return dumper.represent_data(int(thing) if isinstance(thing, numbers.Integral) else float(thing))
    if isinstance(thing, np.ndarray | range):
        return dumper.represent_list(list(thing))
    return dumper.represent_str(str(getattr(thing, "value", thing)))


def _represent_as_written(dumper: Any, text: Text) -> Any:
    """Text that was read from a scenario keeps its quotes, or its lack of them."""
    if text.quoted:
        return dumper.represent_scalar("tag:yaml.org,2002:str", str(text), '"')
    return dumper.represent_scalar(dumper.resolve(yaml.ScalarNode, text, (True, False)), str(text))


_Dumper.add_multi_representer(str, lambda dumper, text: dumper.represent_str(str(text)))
_Dumper.add_representer(Text, _represent_as_written)
_Dumper.add_representer(set, yaml.SafeDumper.represent_list)
_Dumper.add_multi_representer(object, _represent_any_object)


def as_yaml(data: Mapping[str, Any]) -> str:
    return yaml.dump(
        data, Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None, width=100
    )
