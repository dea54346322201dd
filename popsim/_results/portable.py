"""A scenario as a file. One that was given from Python may hold what a file cannot."""

import ast
import inspect
import numbers
import os
import textwrap
import types
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

from popsim._config.code import CodeLoader, name_of_data
from popsim._config.data_files import DataFile
from popsim._config.document import UNREPEATABLE, key_in
from popsim._config.modules import is_installed
from popsim._errors import fold
from popsim._expressions.literals import literal
from popsim._results.files import as_yaml

UNSAVED = "<not saved>"


class SavedScenario:
    """`text` is for scenario.yaml, `code` for the files beside it, and `unsaved` names what neither holds."""

    def __init__(self, data: Mapping[Any, Any], loader: CodeLoader) -> None:
        self._portable, self._data_copies = loader.portable, loader.data_copies
        self.code = dict(loader.files)
        self.unsaved: list[str] = []
        self._what = "run" if key_in(data, "sweep") is None else "sweep"
        saved = {
            key: self._value(
                _with_tuples_spelled(value) if fold(key) in ("initial", "events", "placement") else value
            )
            for key, value in data.items()
        }
        if isinstance(protocol := data.get(key_in(data, "protocol")), types.FunctionType):
            saved[key_in(data, "protocol")] = {"function": self._value(protocol)}
        if isinstance(graph := data.get(key_in(data, "scheduler")), nx.Graph):
            saved[key_in(data, "scheduler")] = {"graph": self._value(graph)}
        entries = list(
            saved.items()
        )  # it begins with the version and one more key, by which popsim knows its own
        self.text = as_yaml(
            dict(entries[:2] + [(UNREPEATABLE, self.warning)] * bool(self.unsaved) + entries[2:])
        )

    @property
    def warning(self) -> str:
        names = ", ".join(dict.fromkeys(self.unsaved))
        return (
            f"the {self._what} cannot be repeated from its folder, as a file cannot hold these objects of "
            f"Python: {names}. Run the same program again. Or put the code in a file, name it as in "
            "mine.py:NAME, and write states as text, as in 'Runner(wins=2)'"
        )

    def _value(self, value: Any) -> Any:
        if isinstance(value, Mapping):
            return {self._key(key): self._value(item) for key, item in value.items()}
        if isinstance(value, list | tuple | set | range | np.ndarray):
            return [self._value(item) for item in value]
        if isinstance(value, str | os.PathLike | DataFile) and name_of_data(value) in self._data_copies:
            return self._data_copies[name_of_data(value)]
        if isinstance(value, nx.Graph):
            return self._kept("data/graph", ".graphml", _as_graphml(value))
        if isinstance(value, str):
            return self._portable.get(value, value) if ":" in value else value
        if isinstance(value, numbers.Real | None):
            return value
        if isinstance(value, types.FunctionType) and (source := _standalone_source(value)):
            return f"{self._kept(f'code/{value.__name__}', '.py', source)}:{value.__name__}"
        if isinstance(value, type) and value.__module__.startswith("popsim.plugins."):
            return f"{value.__module__}:{value.__name__}"
        self.unsaved.append(getattr(value, "__name__", None) or f"a {type(value).__name__}")
        return UNSAVED

    def _key(self, key: Any) -> Any:
        if isinstance(key, str | numbers.Real):
            return key
        self.unsaved.append(f"a {type(key).__name__}")
        return repr(key)

    def _kept(self, stem: str, suffix: str, content: bytes) -> str:
        """The name of a file beside the scenario that is to hold this."""
        files = (f"{stem}{'_' * tries}{suffix}" for tries in range(len(self.code) + 1))
        file = next(each for each in files if each not in self.code or self.code[each][1] == content)
        self.code[file] = Path(file), content
        return file


def _as_graphml(graph: nx.Graph) -> bytes:
    """Just its nodes' names, its edges and their weights."""
    bare = nx.MultiDiGraph() if graph.is_directed() else nx.MultiGraph()
    bare.add_nodes_from(map(str, graph))
    for one, other, weight in graph.edges(data="weight"):
        bare.add_edge(
            str(one), str(other), **({"weight": float(weight)} if isinstance(weight, numbers.Real) else {})
        )
    return "\n".join(nx.generate_graphml(bare)).encode()


def _with_tuples_spelled(value: Any) -> Any:
    """A file has a state such as (0, 'A') as text."""
    if isinstance(value, Mapping):
        return {_with_tuples_spelled(key): _with_tuples_spelled(item) for key, item in value.items()}
    if type(value) is tuple and literal(repr(value), {}) == value:
        return repr(value)
    return [*map(_with_tuples_spelled, value)] if isinstance(value, list) else value


def _standalone_source(function: types.FunctionType) -> bytes | None:
    """With its imports, if it needs nothing else from around it."""
    try:
        source = textwrap.dedent(inspect.getsource(function))
        (definition,) = ast.parse(source).body
    except (OSError, SyntaxError, ValueError):
        return None
    if not isinstance(definition, ast.FunctionDef) or definition.decorator_list or function.__closure__:
        return None
    defaults = [*definition.args.defaults, *filter(None, definition.args.kw_defaults)]
    if definition.name != function.__name__ or not all(isinstance(each, ast.Constant) for each in defaults):
        return None
    names = {node.id for node in ast.walk(definition) if isinstance(node, ast.Name)} - {
        *function.__code__.co_varnames
    }
    needed = {name: function.__globals__[name] for name in sorted(names & function.__globals__.keys())}
    if not all(inspect.ismodule(each) and is_installed(each.__name__) for each in needed.values()):
        return None
    imports = "".join(
        f"import {each.__name__}{f' as {name}' * (name != each.__name__)}\n" for name, each in needed.items()
    )
    return f"{imports}\n\n{source}".lstrip().encode()
