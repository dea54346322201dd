"""Finds the Python object that a scenario names: in a file, a module or an entry point.

A *reference* is such a name as the user wrote it, for example `mine.py:Rule`. A result folder gets a *copy*
of each file that was loaded, under a name such as `code/mine.py`. The *portable* form of a reference names
that copy.
"""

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
from popsim._config.modules import file_of, is_users_own, sha256, with_dependencies
from popsim._errors import describe, fold, unknown


@functools.cache
def installed_plugins() -> dict[str, EntryPoint]:
    """The plugins' entry points, by name. A shipped plugin keeps its name, whatever others register."""
    points = sorted(entry_points(group="popsim"), key=lambda point: not _is_shipped(point))
    first = {fold(point.name): point for point in reversed(points)}
    return {point.name: point for point in points if first[fold(point.name)] is point}


def _is_shipped(point: EntryPoint) -> bool:
    return point.module.startswith("popsim.plugins.")


@functools.cache
def _rivals(name: str) -> list[str]:
    """References to the plugins that other packages have registered under the same name."""
    values = (point.value for point in entry_points(group="popsim") if fold(point.name) == fold(name))
    return sorted(set(values) - {installed_plugins()[name].value})


def installed_name(name: object) -> str | None:
    """The proper spelling of an installed plugin's name, or None if there is no such plugin."""
    return next((each for each in installed_plugins() if fold(each) == fold(name)), None)


def _unload_namesakes(folder: Path) -> dict[str, types.ModuleType]:
    """Take the user's modules that have a namesake in this folder out of `sys.modules`, and return them.

    They may be stale, or come from another folder.
    """
    importable = {
        each.stem for each in folder.iterdir() if each.suffix == ".py" or (each / "__init__.py").is_file()
    } - {"__main__"}
    return {
        name: sys.modules.pop(name)
        for name in list(sys.modules)
        if name.partition(".")[0] in importable and is_users_own(name)
    }


class PackedCode(NamedTuple):
    """A scenario's Python files and data files, for loading it again elsewhere or later."""

    files: Mapping[str, tuple[Path, bytes]]  # the original's path and content, by the name of the copy
    portable: Mapping[str, str]  # the portable form of each reference
    data_copies: Mapping[str, str]  # for each data file as written, the name of its copy


def name_of_data(written: str | os.PathLike[str] | DataFile) -> str:
    """The key of a data file in `data_copies`."""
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
        self._folders = [document.folder]  # in which files are looked for
        if document.overridden:
            self._folders.append(Path.cwd())
        self._modules: dict[Path, types.ModuleType] = {}
        self._namespaces: dict[str, dict[str, Any]] = {}  # of the loaded files, by the names of their copies
        self._copy_folders: dict[Path, str] = {}  # for each folder of code, the folder of its copies
        self.files: dict[str, tuple[Path, bytes]] = {}  # the original's path and content, by the copy's name
        self.portable: dict[str, str] = {}  # the portable form of each reference
        self.data_copies: dict[str, str] = {}  # for each data file as written, the name of its copy
        self._data_files: dict[Path, DataFile] = {}
        self.module_digests: dict[str, str] = {}  # the hashes of imported modules, which are not copied
        self.warnings: dict[str, None] = {}  # used as an ordered set
        self._unpacked: tempfile.TemporaryDirectory[str] | None = None  # keeps the unpacked files alive
        self._packed_paths = self._paths_of(packed) if packed else {}

    def packed(self) -> PackedCode:
        return PackedCode(self.files, self.portable, self.data_copies)

    def _paths_of(self, packed: PackedCode) -> dict[str, Path]:
        """The file for each reference. Unchanged originals are preferred, as data may lie beside them."""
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
        """The object that `file.py:name`, `module:name` or the name of an installed plugin stands for."""
        location, colon, name = (part.strip() for part in reference.rpartition(":"))
        if not colon:
            return self._load_installed(reference)
        if location.lower().endswith(".py"):
            path = self._packed_paths.get(reference) or self._find_file(location)
            module = self._load_file(path)
            self.portable[reference] = f"{self._copy_name(path, path.parent)}:{name}"
        else:
            try:
                module = importlib.import_module(location)
            except (Exception, SystemExit) as error:
                hint = f"; for a file write {location}.py:{name}" if isinstance(error, ImportError) else ""
                raise ValueError(f"cannot import {location!r}: {describe(error)}{hint}") from None
            self.note_module(location)
        try:
            return functools.reduce(getattr, name.split("."), module)
        except AttributeError:
            defined_there = [
                key for key, each in vars(module).items() if getattr(each, "__module__", 0) == module.__name__
            ]
            raise ValueError(f"in {location}: {unknown('name', name, defined_there)}") from None

    def function_of_the_model(self, reference: str) -> tuple[Callable[[Any], object], str]:
        """The function that a reference names, and the reference as it reads in a result folder."""
        function = self.load(reference)
        if not callable(function):
            raise ValueError(f"expected a function of the model, and {reference} is none")
        return function, self.portable.get(reference, reference)

    def look_in_the_working_folder_too(self) -> None:
        """Also look for files where the user is, for those that are named while the run is under way."""
        if Path.cwd() not in self._folders:
            self._folders.append(Path.cwd())

    def _find_file(self, written: str) -> Path:
        """The file in the first folder that has it. If none does, the path for the error to name."""
        paths = [
            (folder / Path(written.replace("\\", "/")).expanduser()).resolve() for folder in self._folders
        ]
        return next(filter(Path.is_file, paths), paths[-1])

    def data_file(self, written: str | os.PathLike[str] | DataFile, limit: int = DataFile.LIMIT) -> DataFile:
        """Read a data file of at most `limit` bytes, and keep it for a copy."""
        reference = name_of_data(written)
        path = self._packed_paths.get(reference) or self._find_file(reference)
        if path.is_file() and path.stat().st_size > limit:
            raise ValueError(f"{path} has {path.stat().st_size:,} bytes; the limit is {limit:,}")
        if path not in self._data_files:
            if not path.exists() and not isinstance(written, DataFile) and path.parent.is_dir():
                nearby = sorted(each.name for each in path.parent.iterdir() if each.is_file())
                hint = f"; {unknown('file', path.name, nearby)}" if nearby else ""
                raise ValueError(f"cannot read {path}: there is no such file{hint}")
            self._data_files[path] = written if isinstance(written, DataFile) else DataFile(path)
        copy = self._data_copy_name(path)
        self.files[copy] = path, self._data_files[path].data
        self.data_copies[reference] = copy
        return self._data_files[path]

    def _data_copy_name(self, path: Path) -> str:
        """The name of a data file's copy. Different files of one name get numbered folders."""
        copy = f"data/{path.name}"
        number = 0
        while copy in self.files and self.files[copy][0] != path:
            number += 1
            copy = f"data/{number}/{path.name}"
        return copy

    def _load_installed(self, reference: str) -> Any:
        if reference.lower().endswith(".py"):
            raise ValueError(f"say what to take from the file, as in {reference}:Name")
        name = installed_name(reference)
        if name is None:
            raise ValueError(unknown("plugin", reference, sorted(installed_plugins())))
        point = installed_plugins()[name]
        rivals = _rivals(name)
        if rivals and not _is_shipped(point):
            choices = " or ".join(sorted([point.value, *rivals]))
            raise ValueError(f"several installed packages have a plugin {name!r}; write {choices}")
        for rival in rivals:
            warning = (
                f"{name} is the shipped plugin, and not another package's of that name; for that one "
                f"write {rival}"
            )
            self.warnings[warning] = None
        self.portable[reference] = name
        try:
            loaded = point.load()
        except Exception as error:
            raise ValueError(f"cannot load the installed plugin {name!r}: {describe(error)}") from None
        self.note_module(point.module)
        return loaded

    def note_module(self, name: str) -> None:
        """Keep the hashes of an imported module and of those that it uses, so that a change is noticed."""
        if name in self.module_digests:
            return
        for module in with_dependencies(name):
            self.module_digests[module] = sha256((file_of(module) or Path()).read_bytes())

    def _copy_name(self, path: Path, root: Path) -> str:
        """The name of the copy of a Python file within the folder `root`. Each root gets its own folder."""
        count = len(self._copy_folders)
        folder = self._copy_folders.setdefault(root, f"code/{count}" if count else "code")
        return f"{folder}/{path.relative_to(root).as_posix()}"

    def _load_file(self, path: Path) -> types.ModuleType:
        """Run a Python file as a module, once. It may import the files beside it."""
        if path in self._modules:
            return self._modules[path]
        try:
            source = path.read_bytes()
        except OSError as error:
            nearby = [each.name for each in path.parent.glob("*.py")]
            hint = f"; {unknown('file', path.name, nearby)}" if nearby else ""
            raise ValueError(f"cannot read {path}: {error.strerror}{hint}") from None
        copy = self._copy_name(path, path.parent)
        self.files[copy] = path, source
        module = types.ModuleType(f"_popsim_{sha256(source)[:12]}_{path.stem}")
        module.__file__ = str(path)
        self._namespaces[copy] = vars(module)
        self._modules[path] = module
        sys.modules[module.__name__] = module

        namesakes = _unload_namesakes(path.parent)
        loaded_before = set(sys.modules)
        sys.path.insert(0, str(path.parent))
        # Python matches bytecode to its source by size and by the second, so it would miss a quick edit.
        bytecode_setting = sys.dont_write_bytecode
        sys.dont_write_bytecode = True
        importlib.invalidate_caches()
        try:
            exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
        except (Exception, SystemExit) as error:
            raise ValueError(f"cannot load {path.name}: {describe(error)}") from None
        finally:
            sys.dont_write_bytecode = bytecode_setting
            sys.path.remove(str(path.parent))
            self._collect_neighbors(set(sys.modules) - loaded_before, path.parent)
            sys.modules.update(namesakes)
        return module

    def _collect_neighbors(self, imported: set[str], root: Path) -> None:
        """Keep the files imported from beside a plugin, and unload them: another folder may reuse a name."""
        for name in sorted(imported):
            file = Path(getattr(sys.modules[name], "__file__", None) or "")
            package = name.partition(".")[0]
            if package != "popsim" and (file == root / f"{package}.py" or root / package in file.parents):
                copy = self._copy_name(file, root)
                self.files[copy] = file, file.read_bytes()
                self._namespaces[copy] = vars(sys.modules.pop(name))
