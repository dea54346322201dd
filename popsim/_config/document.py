"""A scenario as written, before it is checked: where it came from, and overrides of its keys."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Union

from popsim._config.rebinding import rebound
from popsim._config.yaml_reader import Text, parse, read_file, text
from popsim._errors import OptionError, ScenarioError, fold, unknown

Source = Union[str, os.PathLike[str], Mapping[str, Any], "Document"]
KeyPath = tuple[Any, ...]  # the keys and list indexes that lead to a value, such as ("events", 0, "at")
NETWORK_ENDINGS = (".xml", ".sbml", ".crn", ".pil")  # of the files that hold a reaction network
_RESULTS = ("summary.json", "checkpoint.npz", "trials.sqlite")  # a result folder has at least one
_NETWORK_TIME = 100  # how long to run a file of reactions, which does not say so itself
UNREPEATABLE = "unrepeatable"  # in a saved scenario that lacks something from Python, this key says what


def shipped_scenarios() -> dict[str, Path]:
    """The scenario files that come with popsim, by name."""
    package = Path(__file__).parents[1]
    folder = package / "scenarios" if (package / "scenarios").is_dir() else package.parent / "scenarios"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def own_file(name: str | os.PathLike[str]) -> Path | None:
    """The user's file mine.yaml or mine.yml for the name `mine`, if it exists."""
    paths = (Path(f"{os.fspath(name)}{ending}") for ending in (".yaml", ".yml"))
    return next((path for path in paths if os.path.isfile(path)), None)


def result_folder(source: object) -> Path | None:
    """The folder with a saved scenario that `source` names, unless it also names a scenario or NAME.yaml."""
    if not isinstance(source, str | os.PathLike) or str(source) in shipped_scenarios() or own_file(source):
        return None
    return Path(source) if os.path.isfile(Path(source, "scenario.yaml")) else None


def key_in(mapping: Mapping[Any, Any], name: Any) -> Any:
    """The mapping's own key for a name, in whatever case it was written; None if it has none, or several."""
    exact = next((key for key in mapping if key == name), None)
    if exact is not None:
        return exact
    alike = [key for key in mapping if fold(key) == fold(name)]
    return alike[0] if len(alike) == 1 else None


@dataclass(frozen=True)
class Document:
    """A scenario's keys and values, unchecked. It can say in which file and line each key was written."""

    data: Mapping[Any, Any]
    label: str  # what messages call it, mostly the path of its file
    name: str  # what result folders are named after
    folder: Path  # where its Python files are
    overridden: tuple[str, ...] = ()  # the dotted keys that overrides have set, as `fold` spells them
    warnings: tuple[str, ...] = ()  # warnings for the user
    # Whether popsim has accepted it before, and stored it with its results. Such a scenario must open in
    # every later release, so a slip in a formula that newer checks would refuse is only warned of.
    is_stored: bool = False
    # The names of states or parameters that an override has matched only by ignoring case, each with the
    # scenario's own name.
    respelled: tuple[tuple[Text, str], ...] = ()

    @classmethod
    def open(cls, source: Source) -> "Document":
        """The document for a file, the name of a shipped scenario, or a mapping."""
        if isinstance(source, Document):
            return source
        if isinstance(source, Mapping):
            return cls(source, "scenario", "scenario", Path.cwd())
        path, warnings = _scenario_file(source)
        if path.name.lower().endswith(NETWORK_ENDINGS):
            keys = {"protocol": {"file": path.name}, "run": {"until": _NETWORK_TIME}}
            return cls(keys, str(path), path.stem, path.absolute().parent)
        data = read_file(path)
        if not isinstance(data, dict):
            raise ScenarioError(f"{path}:1: expected a scenario, with keys such as `n:` and `protocol:`")
        if reason := data.get(UNREPEATABLE):
            raise ScenarioError(f"{path}: {reason}")
        is_stored = path.name == "scenario.yaml" and any(path.with_name(name).exists() for name in _RESULTS)
        return cls(data, str(path), path.stem, path.resolve().parent, warnings=warnings, is_stored=is_stored)

    @property
    def title(self) -> str:
        """The scenario's name, for a figure. A saved scenario goes by its result folder."""
        is_saved = (
            self.name == "scenario" and self.label != "scenario" and (self.folder / "summary.json").exists()
        )
        return self.folder.name if is_saved else self.name

    def get(self, name: str) -> Any:
        """The value of a top-level key, in whatever case that was written, or None."""
        return self.data.get(key_in(self.data, name))

    def error(self, path: KeyPath, message: str) -> ScenarioError:
        return ScenarioError(self.located(path, message))

    def located(self, path: KeyPath, message: str) -> str:
        """The message, after the file, the line and the dotted key of `path`.

        If the document lacks that key, the line is that of the nearest key above it.
        """
        is_from_yaml = isinstance(next(iter(self.data), None), Text)
        origin = f"{self.label}:1" if is_from_yaml else self.label
        node: Any = self.data
        for step in path:
            if isinstance(node, Mapping):
                key = key_in(node, step)
                if key is not None:
                    node = node[key]
                    origin = getattr(key, "origin", origin)
            elif isinstance(node, list) and isinstance(step, int) and step < len(node):
                node = node[step]
                first_text = next(iter(node), None) if isinstance(node, Mapping) else node
                origin = getattr(first_text, "origin", origin)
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
        """A copy with dicts and lists of its own, as the caller may go on to change the originals.

        An object whose `id` is in `replacements` is replaced, also in a function that refers to it.
        """

        def rebuilt(node: Any) -> Any:
            if type(node) is dict:
                return {key: rebuilt(value) for key, value in node.items()}
            if type(node) in (list, tuple):
                return type(node)(map(rebuilt, node))
            return rebound(node, replacements) if replacements else node

        return replace(self, data=rebuilt(dict(self.data)))

    def with_assignments(self, assignments: Sequence[str]) -> "Document":
        """A copy with overrides as the command line gives them, such as `run.until=40`."""
        document = self
        for assignment in assignments:
            key, equals, value = assignment.partition("=")
            origin = f"--set {assignment}"
            if not equals or not key.strip():
                raise ScenarioError(f"{origin}: expected KEY=VALUE, such as run.until=40")
            document = document.with_value(text(key.strip(), origin), parse(value, origin))
        return document

    def with_value(self, key: str, value: Any) -> "Document":
        """A copy with the value at a dotted key replaced. A plugin goes by its name or its position."""
        origin = getattr(key, "origin", f"override {key}")
        steps = [text(step, origin) for step in key.split(".")]
        if [*map(fold, steps[:2])] == ["sweep", "grid"] and steps[2:]:  # a grid's keys have dots of their own
            steps[2:] = [text(".".join(steps[2:]), origin)]
        try:
            data = _replaced(self.data, steps, value, ())
        except ValueError as error:
            raise ScenarioError(f"{origin}: {error}") from None
        overridden = (*self.overridden, ".".join(map(fold, steps)))
        changed = replace(self, data=data, overridden=overridden)
        other_spelling = self._other_spelling(steps)
        section = fold(steps[-2]) if other_spelling else None
        if other_spelling and section in ("initial", "placement", "set", "add", "remove", "protocol"):
            return replace(changed, respelled=(*self.respelled, (steps[-1], other_spelling)))
        if section == "columns":
            warning = f"{origin}: it replaces the column {other_spelling}, and adds no column {steps[-1]}"
            return replace(changed, warnings=(*self.warnings, warning))
        return changed

    def _other_spelling(self, steps: Sequence[Text]) -> str | None:
        """The nested key that the last step matches only by ignoring case, if there is one."""
        *parents, name = steps
        if not parents:
            return None
        node: Any = self.data
        for step in parents:
            if isinstance(node, Mapping):
                node = node.get(key_in(node, step))
            elif isinstance(node, list | tuple) and step.isdecimal():
                node = node[int(step)]
        key = key_in(node, name) if isinstance(node, Mapping) else None
        return key if isinstance(key, str) and key != name else None

    def without(self, key: str) -> "Document":
        """A copy that lacks this top-level key."""
        return replace(self, data={name: item for name, item in self.data.items() if fold(name) != key})

    def with_values(self, values: Mapping[str, Any]) -> "Document":
        """A copy with the values at these dotted keys replaced."""
        document = self
        for key, value in values.items():
            document = document.with_value(key, value)
        return document


def _scenario_file(source: str | os.PathLike[str]) -> tuple[Path, tuple[str, ...]]:
    """The file that a user means by a path or a name, and any warnings about that choice."""
    path = Path(source)
    if os.path.exists(path) and not path.is_dir():
        return path, ()
    shipped = shipped_scenarios()
    own = own_file(source)
    if str(source) in shipped:
        shipped_file = shipped[str(source)]
        if own and not own.samefile(shipped_file):
            warning = (
                f"{source} is a shipped scenario, and that is the one in use; for your own file, write {own}"
            )
            return shipped_file, (warning,)
        return shipped_file, ()
    if own:
        return own, ()
    if not os.path.exists(path):
        raise ScenarioError(f"{source}: {_not_found(path, shipped)}")
    saved = path / "scenario.yaml"
    hint = f"; give {saved}" if saved.exists() else ""
    raise ScenarioError(f"{source} is a folder, and not a scenario file{hint}")


def _not_found(path: Path, shipped: Mapping[str, Path]) -> str:
    """The message for a missing scenario, with those that may have been meant."""
    candidates = [str(each) for each in path.parent.glob("*.y*ml")] if os.path.isdir(path.parent) else []
    if len(path.parts) < 2:
        candidates += shipped
    return f"no such file; {unknown('scenario', path, candidates)}" if candidates else "no such file"


def _plugin_name(entry: Any) -> str:
    """The name by which an override picks this entry of `plugins`."""
    use = entry.get(key_in(entry, "use")) if isinstance(entry, Mapping) else entry
    return str(getattr(use, "__name__", use)).rpartition(":")[2]


def _replaced(node: Any, steps: Sequence[Text], value: Any, trail: tuple[str, ...]) -> Any:
    """A copy of `node` that has `value` at the keys `steps`. `trail` are the keys that led to the node.

    The node itself is left as it is, since YAML aliases may share it.
    """
    if not steps:
        return value
    step = steps[0]
    longer_trail = (*trail, fold(step))
    if trail == ("plugins",) and not isinstance(node, list | tuple):
        node = [] if node is None else [node]
    if isinstance(node, list | tuple):
        index = _index_of(step, node, trail)
        return [*node[:index], _replaced(node[index], steps[1:], value, longer_trail), *node[index + 1 :]]

    is_plugin = trail in (("protocol",), ("scheduler",)) or (len(trail) == 2 and trail[0] == "plugins")
    if node is not None and not isinstance(node, Mapping):
        if not is_plugin:
            raise ValueError(f"{'.'.join(trail)} is a single value, and has no key {str(step)!r}")
        node = {"use": node}
    entries = dict(node or {})
    key = key_in(entries, step)
    new_value = _replaced(entries.get(key), steps[1:], value, longer_trail)
    if key is None:
        return entries | {step: new_value}
    # The last key takes on the origin of the override, so that an error in its value is blamed on that.
    new_key = text(key, step.origin) if len(steps) == 1 and isinstance(key, str) else key
    return dict((new_key, new_value) if item[0] is key else item for item in entries.items())


def _index_of(step: Text, entries: Sequence[Any], trail: tuple[str, ...]) -> int:
    """The entry of the list at `trail` that a part of a dotted key names."""
    names = [_plugin_name(entry) for entry in entries] if trail == ("plugins",) else []
    if step.isdecimal() and int(step) < len(entries):
        return int(step)
    matches = [index for index, name in enumerate(names) if fold(name) == fold(step)]
    if len(matches) > 1:
        raise ValueError(f"{str(step)!r} is listed twice; name it by position, as plugins.{matches[0]}")
    if not matches:
        raise ValueError(unknown(f"entry of {'.'.join(trail)}", step, names or range(len(entries))))
    return matches[0]
