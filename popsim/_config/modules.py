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
    """The file of a loaded module. None if it has none, or is a part of popsim."""
    file = getattr(sys.modules.get(name), "__dict__", {}).get("__file__")
    return Path(file) if file and name.partition(".")[0] != "popsim" and Path(file).is_file() else None


def is_users_own(name: str) -> bool:
    """Whether a loaded module comes from a file that is neither Python's nor an installed package's."""
    file = file_of(name)
    if file is None or any(map(file.is_relative_to, _LIBRARIES)):
        return False
    depth = name.count(".")  # how many folders lie between the file and its entry of `sys.path`
    if file.stem == "__init__":
        depth += 1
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
    """The names of the modules that define an object, or its class, or the parts of a partial function."""
    if isinstance(thing, functools.partial):
        for part in (thing.func, *thing.args, *thing.keywords.values()):
            yield from modules_behind(part)
    elif isinstance(thing, types.ModuleType):
        yield thing.__name__
    else:
        definition = thing if callable(thing) else type(thing)
        module = getattr(definition, "__module__", None)
        if isinstance(module, str):
            yield module


def with_dependencies(name: str) -> list[str]:
    """A module, and all that it uses, directly or not, from its own package or from the user's own code."""
    if not file_of(name) or name.startswith(("__main__", "_popsim_")):
        return []
    package = name.partition(".")[0]
    found = [name]
    for module in found:  # the list grows during the loop
        values = list(vars(sys.modules[module]).values())
        used = {other for value in values for other in modules_behind(value)} | _imported_by(module)
        for other in sorted(used):
            is_in_package = other.partition(".")[0] == package and file_of(other)
            if other not in found and (is_in_package or is_users_own(other)):
                found.append(other)
    return found


def _imported_by(name: str) -> set[str]:
    """The modules that a module's source imports. `from settings import RATE` leaves no other trace."""
    file = file_of(name)
    try:
        nodes = list(ast.walk(ast.parse(file.read_bytes()))) if file else []
    except (SyntaxError, ValueError):  # the file is compiled code
        return set()
    package = getattr(sys.modules[name], "__package__", None) or ""
    found = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and (package or not node.level):
            found.add(importlib.util.resolve_name("." * node.level + (node.module or ""), package))
    return found


def loaded_digest(name: str) -> str:
    """A hash of a module as it is in memory, which an edit of its file changes only after a reload."""
    return sha256(repr(_fingerprint(sys.modules[name], name, 2)).encode())


def _fingerprint(thing: Any, module: str, depth: int) -> Any:
    """The bytecode and the constants that `module` defines within an object, as plain nested data.

    `depth` is the number of namespaces to look into: 2 for the module and its classes.
    """
    if isinstance(thing, types.CodeType):
        return thing.co_code, thing.co_names, [_fingerprint(each, module, depth) for each in thing.co_consts]
    if isinstance(thing, types.FunctionType):
        if thing.__module__ != module:
            return False
        return [_fingerprint(each, module, 0) for each in (thing.__code__, thing.__defaults__)]
    if depth and isinstance(thing, types.ModuleType | type) and module in modules_behind(thing):
        return [
            (key, _fingerprint(value, module, depth - 1))
            for key, value in vars(thing).items()
            if key[:2] != "__" or callable(value)
        ]
    if isinstance(thing, tuple):
        return [_fingerprint(each, module, 0) for each in thing]
    return thing if isinstance(thing, int | float | str | bytes) else None
