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
    """Its message names the file."""


def part_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.part")


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """A full disk's error says nothing of the file."""
    try:
        yield
    except CannotWrite:
        raise
    except OSError as error:
        raise CannotWrite(f"cannot write {path}: {error.strerror or error}") from error


@contextmanager
def atomic(path: Path, binary: bool = False) -> Iterator[IO[Any]]:
    part = part_of(path)
    try:
        with naming(path):
            with (
                part.open("w+b")
                if binary
                else part.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file
            ):
                yield file
                file.flush()
                os.fsync(file.fileno())
            part.replace(path)
    finally:
        part.unlink(missing_ok=True)


def cell(value: Any) -> Any:
    if value is None or isinstance(value, int | float | numbers.Real):
        return value
    text = str(value)
    return f"'{text}" if text.lstrip(" ").startswith(_SIGNS_OF_FORMULAS) else text


def unguarded(value: Any) -> Any:
    """Undoes what `cell` does to text."""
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
    def ignore_aliases(self, data: Any) -> bool:
        return True


def _anything(dumper: Any, thing: Any) -> Any:
    if isinstance(thing, numbers.Real):
        return dumper.represent_data(int(thing) if isinstance(thing, numbers.Integral) else float(thing))
    if isinstance(thing, np.ndarray | range):
        return dumper.represent_list(list(thing))
    return dumper.represent_str(str(getattr(thing, "value", thing)))


def _as_written(dumper: Any, text: Text) -> Any:
    if text.quoted:
        return dumper.represent_scalar("tag:yaml.org,2002:str", str(text), '"')
    return dumper.represent_scalar(dumper.resolve(yaml.ScalarNode, text, (True, False)), str(text))


_Dumper.add_multi_representer(str, lambda dumper, text: dumper.represent_str(str(text)))
_Dumper.add_representer(Text, _as_written)
_Dumper.add_representer(set, yaml.SafeDumper.represent_list)
_Dumper.add_multi_representer(object, _anything)


def as_yaml(data: Mapping[str, Any]) -> str:
    return yaml.dump(
        data, Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None, width=100
    )
