"""A scenario as written, before it is checked: where it came from, and overrides of its keys."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Union

from popsim._config.yaml_reader import Text, parse, read_file, text
from popsim._errors import OptionError, ScenarioError, fold, unknown

Source = Union[str, os.PathLike[str], Mapping[str, Any], "Document"]
KeyPath = tuple[Any, ...]
NETWORK_ENDINGS = (".xml", ".sbml", ".crn")
_RESULTS = ("summary.json", "checkpoint.npz", "trials.sqlite")  # a result folder has at least one
_NETWORK_TIME = 100  # such files do not say how long to run
UNREPEATABLE = "unrepeatable"  # in a saved scenario that lacks something from Python, this key says what


def shipped_scenarios() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    folder = package / "scenarios" if (package / "scenarios").is_dir() else package.parent / "scenarios"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def own_file(name: str | os.PathLike[str]) -> Path | None:
    """mine.yaml, for the name `mine`."""
    paths = (Path(f"{os.fspath(name)}{ending}") for ending in (".yaml", ".yml"))
    return next((path for path in paths if os.path.isfile(path)), None)


def result_folder(source: object) -> Path | None:
    """The folder that it names, if that has a saved scenario. A shipped scenario or NAME.yaml goes first."""
    if not isinstance(source, str | os.PathLike) or str(source) in shipped_scenarios() or own_file(source):
        return None
    return Path(source) if os.path.isfile(Path(source, "scenario.yaml")) else None


def key_in(mapping: Mapping[Any, Any], name: Any) -> Any:
    """The mapping's own key for a name, in whatever case it was written; None if it has none."""
    exact = next((key for key in mapping if key == name), None)
    return exact if exact is not None else next((key for key in mapping if fold(key) == fold(name)), None)


@dataclass(frozen=True)
class Document:
    data: Mapping[Any, Any]
    label: str  # for messages
    name: str  # for result folders
    folder: Path  # where its Python files are
    overridden: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # warnings
    # Whether popsim has accepted it before, and stored it with its results. Such a scenario must open in
    # every later release, so a slip in a formula that newer checks would refuse is only warned of.
    is_stored: bool = False

    @classmethod
    def open(cls, source: Source) -> "Document":
        if isinstance(source, Document):
            return source
        if isinstance(source, Mapping):
            return cls(source, "scenario", "scenario", Path.cwd())
        path, shipped, notes = Path(source), shipped_scenarios(), tuple[str, ...]()
        if not os.path.exists(path) or (path.is_dir() and str(source) in shipped):
            if not (found := shipped.get(str(source)) or own_file(source)):
                raise ScenarioError(f"{source}: {_not_found(path, shipped)}")
            if str(source) in shipped and (own := own_file(source)) and not own.samefile(found):
                notes = (
                    f"{source} is a shipped scenario, and that is the one in use; for your own file, "
                    f"write {own}",
                )
            path = found
        elif path.is_dir():
            if not (own := own_file(source)):
                hint = f"; give {path / 'scenario.yaml'}" * (path / "scenario.yaml").exists()
                raise ScenarioError(f"{source} is a folder, and not a scenario file{hint}")
            path = own
        if path.name.lower().endswith(NETWORK_ENDINGS):
            keys = {"protocol": {"file": path.name}, "run": {"until": _NETWORK_TIME}}
            return cls(keys, str(path), path.stem, path.absolute().parent)
        data = read_file(path)
        if not isinstance(data, dict):
            raise ScenarioError(f"{path}:1: expected a scenario, with keys such as `n:` and `protocol:`")
        if reason := data.get(UNREPEATABLE):
            raise ScenarioError(f"{path}: {reason}")
        is_stored = path.name == "scenario.yaml" and any(path.with_name(name).exists() for name in _RESULTS)
        return cls(data, str(path), path.stem, path.resolve().parent, notes=notes, is_stored=is_stored)

    @property
    def title(self) -> str:
        """Its name, for a figure. A saved scenario goes by its result folder."""
        is_saved = (
            self.name == "scenario" and self.label != "scenario" and (self.folder / "summary.json").exists()
        )
        return self.folder.name if is_saved else self.name

    def get(self, name: str) -> Any:
        return self.data.get(key_in(self.data, name))

    def error(self, path: KeyPath, message: str) -> ScenarioError:
        return ScenarioError(self.located(path, message))

    def located(self, path: KeyPath, message: str) -> str:
        top = next(iter(self.data), None)
        origin = f"{self.label}:1" if isinstance(top, Text) else self.label
        node: Any = self.data
        for step in path:
            if isinstance(node, Mapping) and (key := key_in(node, step)) is not None:
                node, origin = node[key], getattr(key, "origin", origin)
            elif isinstance(node, list) and isinstance(step, int) and step < len(node):
                node = node[step]
                first = next(iter(node), None) if isinstance(node, Mapping) else node
                origin = getattr(first, "origin", origin)
        keys = ".".join(map(str, path))
        return f"{origin}: {keys}: {message}" if keys else f"{origin}: {message}"

    @contextmanager
    def at(self, *path: Any) -> Iterator[None]:
        """Inside, a ValueError is bad input at this key."""
        try:
            yield
        except ScenarioError:
            raise
        except ValueError as error:
            within = error.path if isinstance(error, OptionError) else ()
            raise self.error((*path, *within), str(error)) from None

    def detached(self, replacements: Mapping[int, object]) -> "Document":
        """With mappings and lists of its own, as their maker may reuse them. `replacements` go by id."""

        def rebuilt(node: Any) -> Any:
            if type(node) is dict:
                return {key: rebuilt(value) for key, value in node.items()}
            if type(node) in (list, tuple):
                return type(node)(map(rebuilt, node))
            return replacements.get(id(node), node)

        return replace(self, data=rebuilt(dict(self.data)))

    def with_assignments(self, assignments: Sequence[str]) -> "Document":
        """With overrides as the command line gives them: `run.until=40`."""
        document = self
        for assignment in assignments:
            key, equals, value = assignment.partition("=")
            origin = f"--set {assignment}"
            if not equals or not key.strip():
                raise ScenarioError(f"{origin}: expected KEY=VALUE, such as run.until=40")
            document = document.with_value(text(key.strip(), origin), parse(value, origin))
        return document

    def with_value(self, key: str, value: Any) -> "Document":
        """With the value at a dotted key replaced. A plugin is named by its name or its position."""
        origin = getattr(key, "origin", f"override {key}")
        steps = [text(step, origin) for step in key.split(".")]
        if [*map(fold, steps[:2])] == ["sweep", "grid"] and steps[2:]:  # a grid's keys have dots of their own
            steps[2:] = [text(".".join(steps[2:]), origin)]
        try:
            data = _replaced(self.data, steps, value, ())
        except ValueError as error:
            raise ScenarioError(f"{origin}: {error}") from None
        return replace(self, data=data, overridden=(*self.overridden, ".".join(map(fold, steps))))

    def without(self, key: str) -> "Document":
        return replace(self, data={name: item for name, item in self.data.items() if fold(name) != key})

    def with_values(self, values: Mapping[str, Any]) -> "Document":
        document = self
        for key, value in values.items():
            document = document.with_value(key, value)
        return document


def _not_found(path: Path, shipped: Mapping[str, Path]) -> str:
    nearby = [str(each) for each in path.parent.glob("*.y*ml")] if os.path.isdir(path.parent) else []
    others = [*nearby, *(shipped if len(path.parts) < 2 else ())]
    return f"no such file; {unknown('scenario', path, others)}" if others else "no such file"


def _plugin_name(entry: Any) -> str:
    use = entry.get(key_in(entry, "use")) if isinstance(entry, Mapping) else entry
    return str(getattr(use, "__name__", use)).rpartition(":")[2]


def _replaced(node: Any, steps: Sequence[Text], value: Any, trail: tuple[str, ...]) -> Any:
    """A copy, since aliases may share the node."""
    if not steps:
        return value
    step, further = steps[0], (*trail, fold(steps[0]))
    if trail == ("plugins",) and not isinstance(node, list | tuple):
        node = [] if node is None else [node]
    if isinstance(node, list | tuple):
        names = [_plugin_name(entry) for entry in node] if trail == ("plugins",) else []
        matches = [index for index, name in enumerate(names) if fold(name) == fold(step)]
        if step.isdecimal() and int(step) < len(node):
            matches = [int(step)]
        if len(matches) > 1:
            raise ValueError(f"{str(step)!r} is listed twice; name it by position, as plugins.{matches[0]}")
        if not matches:
            raise ValueError(unknown(f"entry of {'.'.join(trail)}", step, names or range(len(node))))
        index = matches[0]
        return [*node[:index], _replaced(node[index], steps[1:], value, further), *node[index + 1 :]]
    is_plugin = trail in (("protocol",), ("scheduler",)) or (len(trail) == 2 and trail[0] == "plugins")
    if node is not None and not isinstance(node, Mapping):
        if not is_plugin:
            raise ValueError(f"{'.'.join(trail)} is a single value, and has no key {str(step)!r}")
        node = {"use": node}
    entries = dict(node or {})
    key = key_in(entries, step)
    new = _replaced(entries.get(key), steps[1:], value, further)
    if key is None:
        return entries | {step: new}
    renamed = text(key, step.origin) if len(steps) == 1 and isinstance(key, str) else key
    return {(renamed if old is key else old): (new if old is key else kept) for old, kept in entries.items()}
