"""Which of a user's modules a plugin depends on, so that a change in any of them is noticed."""

import ast
import functools
import hashlib
import importlib.util
import re
import sys
import sysconfig
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_LIBRARIES = [Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")]


def sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def file_of(name: str) -> Path | None:
    file = getattr(sys.modules.get(name), "__dict__", {}).get("__file__")
    return Path(file) if file and name.partition(".")[0] != "popsim" and Path(file).is_file() else None


def is_users_own(name: str) -> bool:
    file = file_of(name)
    if file is None or any(map(file.is_relative_to, _LIBRARIES)):
        return False
    depth = name.count(".") + (file.stem == "__init__")
    return depth >= len(file.parents) or name.partition(".")[0] not in _installed_in(file.parents[depth])


@functools.cache
def _installed_in(folder: Path) -> set[str]:
    """The packages that an installer has put in this folder, which may be one on PYTHONPATH."""
    records = (each.read_text("utf-8", "replace") for each in folder.glob("*.dist-info/RECORD"))
    return {re.split(r"[/.,]", line)[0] for record in records for line in record.splitlines()}


@functools.cache
def is_installed(name: str) -> bool:
    """Whether a module is Python's or a library's. One from a notebook or a scenario's file is not."""
    is_ours_or_built_in = name.partition(".")[0] == "popsim" or name in sys.builtin_module_names
    return is_ours_or_built_in or (file_of(name) is not None and not is_users_own(name))


def modules_behind(thing: Any) -> Iterator[str]:
    if isinstance(thing, functools.partial):
        for part in (thing.func, *thing.args, *thing.keywords.values()):
            yield from modules_behind(part)
    elif isinstance(thing, types.ModuleType):
        yield thing.__name__
    elif isinstance(module := getattr(thing if callable(thing) else type(thing), "__module__", None), str):
        yield module


def with_helpers(name: str) -> list[str]:
    """The module, and those that it uses, of its own package or from outside the installed libraries."""
    found = [name] if file_of(name) and not name.startswith(("__main__", "_popsim_")) else []
    for module in found:  # which grows meanwhile
        values = list(vars(sys.modules[module]).values())
        for other in sorted(
            {other for value in values for other in modules_behind(value)} | _imported_by(module)
        ):
            is_kin = other.partition(".")[0] == name.partition(".")[0] and file_of(other)
            if other not in found and (is_kin or is_users_own(other)):
                found.append(other)
    return found


def _imported_by(name: str) -> set[str]:
    """From its source, since `from settings import RATE` leaves no other trace."""
    file = file_of(name)
    try:
        nodes = list(ast.walk(ast.parse(file.read_bytes()))) if file else []
    except (SyntaxError, ValueError):  # compiled code
        return set()
    package = getattr(sys.modules[name], "__package__", None) or ""
    found = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and (package or not node.level):
            found.add(importlib.util.resolve_name("." * node.level + (node.module or ""), package))
    return found


def loaded_digest(name: str) -> str:
    """Of a module as it is in memory, which an edit of its file does not change until it is reloaded."""
    return sha256(repr(_essence(sys.modules[name], name, 2)).encode())


def _essence(thing: Any, module: str, depth: int) -> Any:
    if isinstance(thing, types.CodeType):
        return thing.co_code, thing.co_names, [_essence(each, module, depth) for each in thing.co_consts]
    if isinstance(thing, types.FunctionType):
        return thing.__module__ == module and [
            _essence(each, module, 0) for each in (thing.__code__, thing.__defaults__)
        ]
    if depth and isinstance(thing, types.ModuleType | type) and module in modules_behind(thing):
        return [
            (key, _essence(value, module, depth - 1))
            for key, value in vars(thing).items()
            if key[:2] != "__" or callable(value)
        ]
    if isinstance(thing, tuple):
        return [_essence(each, module, 0) for each in thing]
    return thing if isinstance(thing, int | float | str | bytes) else None
