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

UNSAVED = "<not saved>"  # is written for an object that a file cannot hold


class SavedScenario:
    """A scenario in the form that a result folder keeps.

    `text` is for scenario.yaml, and `code` has the files beside it. `unsaved` names the objects that neither
    can hold.
    """

    def __init__(self, data: Mapping[Any, Any], loader: CodeLoader) -> None:
        self._portable = loader.portable
        self._data_copies = loader.data_copies
        self.code = dict(loader.files)
        self.unsaved: list[str] = []
        self._kind = "run" if key_in(data, "sweep") is None else "sweep"
        saved = {}
        for key, value in data.items():
            names_states = fold(key) in ("initial", "events", "placement")
            saved[key] = self._value(_with_tuples_spelled(value) if names_states else value)
        protocol = data.get(key_in(data, "protocol"))
        if isinstance(protocol, types.FunctionType):
            saved[key_in(data, "protocol")] = {"function": self._value(protocol)}
        scheduler = data.get(key_in(data, "scheduler"))
        if isinstance(scheduler, nx.Graph):
            saved[key_in(data, "scheduler")] = {"graph": self._value(scheduler)}
        entries = list(saved.items())
        if self.unsaved:
            # The warning comes third, as `Ownership` knows a saved scenario by its first two keys.
            entries.insert(2, (UNREPEATABLE, self.warning))
        self.text = as_yaml(dict(entries))

    @property
    def warning(self) -> str:
        names = ", ".join(dict.fromkeys(self.unsaved))
        return (
            f"the {self._kind} cannot be repeated from its folder, as a file cannot hold these objects of "
            f"Python: {names}. Run the same program again. Or put the code in a file, name it as in "
            "mine.py:NAME, and write states as text, as in 'Runner(wins=2)'"
        )

    def _value(self, value: Any) -> Any:
        """A value as the file has it. A graph or a function gets a file of its own, and is named by that."""
        if isinstance(value, Mapping):
            return {self._key(key): self._value(item) for key, item in value.items()}
        if isinstance(value, list | tuple | set | range | np.ndarray):
            return [self._value(item) for item in value]
        if isinstance(value, str | os.PathLike | DataFile) and name_of_data(value) in self._data_copies:
            return self._data_copies[name_of_data(value)]
        if isinstance(value, nx.Graph):
            return self._add_file("data/graph", ".graphml", _as_graphml(value))
        if isinstance(value, str):
            return self._portable.get(value, value) if ":" in value else value
        if isinstance(value, numbers.Real | None):
            return value
        source = _standalone_source(value) if isinstance(value, types.FunctionType) else None
        if source:
            file = self._add_file(f"code/{value.__name__}", ".py", source)
            return f"{file}:{value.__name__}"
        if isinstance(value, type) and value.__module__.startswith("popsim.plugins."):
            return f"{value.__module__}:{value.__name__}"
        self.unsaved.append(getattr(value, "__name__", None) or f"a {type(value).__name__}")
        return UNSAVED

    def _key(self, key: Any) -> Any:
        """A mapping's key as the file has it."""
        if isinstance(key, str | numbers.Real):
            return key
        self.unsaved.append(f"a {type(key).__name__}")
        return repr(key)

    def _add_file(self, stem: str, suffix: str, content: bytes) -> str:
        """Have a file beside the scenario hold this content, and return its name."""
        name = stem + suffix
        while name in self.code and self.code[name][1] != content:
            stem += "_"
            name = stem + suffix
        self.code[name] = Path(name), content
        return name


def _as_graphml(graph: nx.Graph) -> bytes:
    """The graph as GraphML, with only the names of its nodes, its edges and their weights."""
    bare = nx.MultiDiGraph() if graph.is_directed() else nx.MultiGraph()
    bare.add_nodes_from(map(str, graph))
    for one, other, weight in graph.edges(data="weight"):
        if isinstance(weight, numbers.Real):
            bare.add_edge(str(one), str(other), weight=float(weight))
        else:
            bare.add_edge(str(one), str(other))
    return "\n".join(nx.generate_graphml(bare)).encode()


def _with_tuples_spelled(value: Any) -> Any:
    """The value with text for each state that is a tuple, such as (0, 'A'), as a file must have it."""
    if isinstance(value, Mapping):
        return {_with_tuples_spelled(key): _with_tuples_spelled(item) for key, item in value.items()}
    if type(value) is tuple and literal(repr(value), {}) == value:
        return repr(value)
    return [*map(_with_tuples_spelled, value)] if isinstance(value, list) else value


def _standalone_source(function: types.FunctionType) -> bytes | None:
    """The source of a function with its imports. None if it needs anything else from around it."""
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
    names = {node.id for node in ast.walk(definition) if isinstance(node, ast.Name)}
    names -= set(function.__code__.co_varnames)
    needed = {name: function.__globals__[name] for name in sorted(names & function.__globals__.keys())}
    if not all(inspect.ismodule(each) and is_installed(each.__name__) for each in needed.values()):
        return None
    imports = ""
    for name, module in needed.items():
        alias = "" if name == module.__name__ else f" as {name}"
        imports += f"import {module.__name__}{alias}\n"
    return f"{imports}\n\n{source}".lstrip().encode()
