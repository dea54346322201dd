"""Finds the Python object that a scenario names: in a file, a module or an entry point."""

import functools
import importlib
import os
import sys
import tempfile
import types
from collections.abc import Callable, Mapping
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any, NamedTuple

from popsim._config.data_files import DataFile
from popsim._config.document import Document
from popsim._config.modules import file_of, is_users_own, sha256, with_helpers
from popsim._errors import describe, fold, unknown


@functools.cache
def installed_plugins() -> dict[str, EntryPoint]:
    """By name. A shipped plugin keeps its name, whatever another package registers."""
    points = sorted(entry_points(group="popsim"), key=lambda point: not _is_shipped(point))
    first = {fold(point.name): point for point in reversed(points)}
    return {point.name: point for point in points if first[fold(point.name)] is point}


def _is_shipped(point: EntryPoint) -> bool:
    return point.module.startswith("popsim.plugins.")


@functools.cache
def _rivals(name: str) -> list[str]:
    """What other packages have registered under this name, as it can be written instead."""
    values = (point.value for point in entry_points(group="popsim") if fold(point.name) == fold(name))
    return sorted(set(values) - {installed_plugins()[name].value})


def installed_name(name: object) -> str | None:
    return next((each for each in installed_plugins() if fold(each) == fold(name)), None)


def _is_replaceable(name: str, beside: set[str]) -> bool:
    return name.partition(".")[0] in beside - {"__main__"} and is_users_own(name)


class PackedCode(NamedTuple):
    """A scenario's Python files and data files, for loading it again elsewhere or later."""

    files: Mapping[str, tuple[Path, bytes]]
    portable: Mapping[str, str]
    data_copies: Mapping[str, str]


def name_of_data(written: str | os.PathLike[str] | DataFile) -> str:
    return str(written._path.resolve()) if isinstance(written, DataFile) else str(os.fspath(written))


def unpack(files: Mapping[str, bytes]) -> tempfile.TemporaryDirectory[str]:
    """A folder with these files, which lasts as long as the object that is returned."""
    folder = tempfile.TemporaryDirectory(prefix="popsim-")
    for name, source in files.items():
        Path(folder.name, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder.name, name).write_bytes(source)
    return folder


class CodeLoader:
    """Loads a scenario's code, and keeps the files so that results and workers can have copies."""

    def __init__(self, document: Document, packed: PackedCode | None = None) -> None:
        """With `packed`, the files are those that another loader had, wherever the document says they are."""
        # A file named in an override is where the user is, and not beside a shipped scenario.
        self._folders = [document.folder, *([Path.cwd()] if document.overridden else [])]
        self._modules: dict[Path, types.ModuleType] = {}
        self._namespaces: dict[str, dict[str, Any]] = {}  # of the loaded files, by the names of their copies
        self._copy_folders: dict[Path, str] = {}
        self.files: dict[str, tuple[Path, bytes]] = {}  # by the name of the copy
        self.portable: dict[str, str] = {}  # each reference, as it reads beside the copies
        self.data_copies: dict[str, str] = {}  # for each data file as written, the name of its copy
        self._data_files: dict[Path, DataFile] = {}
        self.module_digests: dict[str, str] = {}  # of other people's code that is not copied
        self.warnings: dict[str, None] = {}
        self._unpacked: tempfile.TemporaryDirectory[str] | None = None
        self._places = self._places_of(packed) if packed else {}

    def packed(self) -> PackedCode:
        return PackedCode(self.files, self.portable, self.data_copies)

    def _places_of(self, packed: PackedCode) -> dict[str, Path]:
        """The file for each reference. The originals are preferred, as data files may lie beside them."""
        paths = {name: path for name, (path, _) in packed.files.items()}
        if not all(path.is_file() and path.read_bytes() == source for path, source in packed.files.values()):
            self._unpacked = unpack({name: source for name, (_, source) in packed.files.items()})
            paths = {name: Path(self._unpacked.name, name).resolve() for name in paths}
        copies = {reference: portable.rpartition(":")[0] for reference, portable in packed.portable.items()}
        copies |= packed.data_copies
        return {reference: paths[copy] for reference, copy in copies.items() if copy in paths}

    def definitions(self) -> dict[tuple[str, str], object]:
        """The classes and functions of the loaded files, by the name of the copy and their own."""
        return {
            (copy, name): value
            for copy, namespace in self._namespaces.items()
            for name, value in namespace.items()
            if callable(value) and getattr(value, "__module__", None) == namespace["__name__"]
        }

    def load(self, reference: str) -> Any:
        place, colon, name = (part.strip() for part in reference.rpartition(":"))
        if not colon:
            return self._installed(reference)
        if place.lower().endswith(".py"):
            path = self._places.get(reference) or self._found(place)
            module = self._file(path)
            self.portable[reference] = f"{self._copy_name(path, path.parent)}:{name}"
        else:
            try:
                module = importlib.import_module(place)
            except (Exception, SystemExit) as error:
                hint = f"; for a file write {place}.py:{name}" if isinstance(error, ImportError) else ""
                raise ValueError(f"cannot import {place!r}: {describe(error)}{hint}") from None
            self.note_module(place)
        try:
            return functools.reduce(getattr, name.split("."), module)
        except AttributeError:
            own = [
                key for key, each in vars(module).items() if getattr(each, "__module__", 0) == module.__name__
            ]
            raise ValueError(f"in {place}: {unknown('name', name, own)}") from None

    def function_of_the_model(self, reference: str) -> tuple[Callable[[Any], object], str]:
        """The function that a reference names, and the reference as it reads in a result folder."""
        function = self.load(reference)
        if not callable(function):
            raise ValueError(f"expected a function of the model, and {reference} is none")
        return function, self.portable.get(reference, reference)

    def look_in_the_working_folder_too(self) -> None:
        """For a file that the user names while the run is under way."""
        if Path.cwd() not in self._folders:
            self._folders.append(Path.cwd())

    def _found(self, written: str) -> Path:
        paths = [
            (folder / Path(written.replace("\\", "/")).expanduser()).resolve() for folder in self._folders
        ]
        return next(filter(Path.is_file, paths), paths[-1])

    def data_file(self, written: str | os.PathLike[str] | DataFile, limit: int = DataFile.LIMIT) -> DataFile:
        reference = name_of_data(written)
        path = self._places.get(reference) or self._found(reference)
        if path.is_file() and (size := path.stat().st_size) > limit:
            raise ValueError(f"{path} has {size:,} bytes; the limit is {limit:,}")
        if path not in self._data_files:
            if not path.exists() and not isinstance(written, DataFile) and path.parent.is_dir():
                nearby = sorted(each.name for each in path.parent.iterdir() if each.is_file())
                hint = f"; {unknown('file', path.name, nearby)}" if nearby else ""
                raise ValueError(f"cannot read {path}: there is no such file{hint}")
            self._data_files[path] = written if isinstance(written, DataFile) else DataFile(path)
        names = (f"data/{f'{number}/' if number else ''}{path.name}" for number in range(len(self.files) + 1))
        copy = next(name for name in names if self.files.get(name, (path,))[0] == path)
        self.files[copy], self.data_copies[reference] = (path, self._data_files[path].data), copy
        return self._data_files[path]

    def _installed(self, reference: str) -> Any:
        if reference.lower().endswith(".py"):
            raise ValueError(f"say what to take from the file, as in {reference}:Name")
        if (name := installed_name(reference)) is None:
            raise ValueError(unknown("plugin", reference, sorted(installed_plugins())))
        point = installed_plugins()[name]
        if (rivals := _rivals(name)) and not _is_shipped(point):
            choices = " or ".join(sorted([point.value, *rivals]))
            raise ValueError(f"several installed packages have a plugin {name!r}; write {choices}")
        for rival in rivals:
            self.warnings[
                f"{name} is the shipped plugin, and not another package's of that name; for that one "
                f"write {rival}"
            ] = None
        self.portable[reference] = name
        try:
            loaded = installed_plugins()[name].load()
        except Exception as error:
            raise ValueError(f"cannot load the installed plugin {name!r}: {describe(error)}") from None
        self.note_module(installed_plugins()[name].module)
        return loaded

    def note_module(self, name: str) -> None:
        for each in () if name in self.module_digests else with_helpers(name):
            self.module_digests[each] = sha256((file_of(each) or Path()).read_bytes())

    def _copy_name(self, path: Path, root: Path) -> str:
        count = len(self._copy_folders)
        folder = self._copy_folders.setdefault(root, f"code/{count}" if count else "code")
        return f"{folder}/{path.relative_to(root).as_posix()}"

    def _file(self, path: Path) -> types.ModuleType:
        if path in self._modules:
            return self._modules[path]
        try:
            source = path.read_bytes()
        except OSError as error:
            nearby = [each.name for each in path.parent.glob("*.py")]
            hint = f"; {unknown('file', path.name, nearby)}" if nearby else ""
            raise ValueError(f"cannot read {path}: {error.strerror}{hint}") from None
        self.files[self._copy_name(path, path.parent)] = path, source
        module = types.ModuleType(f"_popsim_{sha256(source)[:12]}_{path.stem}")
        module.__file__ = str(path)
        self._namespaces[self._copy_name(path, path.parent)] = vars(module)
        sys.modules[module.__name__] = self._modules[path] = module
        # Neighbours that are loaded already may be stale, or another folder's.
        beside = {
            each.stem
            for each in path.parent.iterdir()
            if each.suffix == ".py" or (each / "__init__.py").is_file()
        }
        put_aside = {
            name: sys.modules.pop(name) for name in list(sys.modules) if _is_replaceable(name, beside)
        }
        known = set(sys.modules)
        sys.path.insert(0, str(path.parent))
        # Bytecode is matched to its source by size and the second, which a quick edit can keep.
        kept, sys.dont_write_bytecode = sys.dont_write_bytecode, True
        importlib.invalidate_caches()
        try:
            exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
        except (Exception, SystemExit) as error:
            raise ValueError(f"cannot load {path.name}: {describe(error)}") from None
        finally:
            sys.dont_write_bytecode = kept
            sys.path.remove(str(path.parent))
            self._collect_neighbours(set(sys.modules) - known, path.parent)
            sys.modules.update(put_aside)
        return module

    def _collect_neighbours(self, imported: set[str], root: Path) -> None:
        """Keep the files imported from beside a plugin, and unload them: another folder may reuse a name."""
        for name in sorted(imported):
            file, top = Path(getattr(sys.modules[name], "__file__", None) or ""), name.partition(".")[0]
            if top != "popsim" and (file == root / f"{top}.py" or root / top in file.parents):
                self.files[self._copy_name(file, root)] = file, file.read_bytes()
                self._namespaces[self._copy_name(file, root)] = vars(sys.modules.pop(name))
