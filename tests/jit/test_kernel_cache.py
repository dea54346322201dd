"""Compiled code is kept on disk, and is never used once a source that went into it has changed."""

import ast
import functools
import shutil
import sys
import types
from importlib.util import resolve_name

import numba
import pytest

from popsim._jit import compiling


@pytest.fixture
def package(tmp_path, monkeypatch):
    """A copy of the package's sources, which `compiling` takes for the real ones."""
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(compiling._PACKAGE, tmp_path, ignore=ignored, dirs_exist_ok=True)
    monkeypatch.setattr(compiling, "_PACKAGE", tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    return tmp_path


@pytest.mark.parametrize(
    "helper", ["_jit/random_bits.py", "_engines/agents/chunks.py", "_tables/outcomes.py", "_limits.py"]
)
def test_compiled_code_is_not_reused_after_a_change_to_a_helper(package, helper):
    old = compiling._cache_folder()
    assert compiling._cache_folder() == old
    with (package / helper).open("a") as file:
        file.write("\n")
    assert compiling._cache_folder() != old and not old.exists()


def test_with_no_folder_to_write_to_kernels_are_not_kept(package, monkeypatch):
    (package / "_jit" / "__pycache__").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(package / "home"))
    assert compiling._cache_folder().parent == package / "home"
    monkeypatch.setenv("XDG_CACHE_HOME", str(package / "_limits.py"))
    with pytest.warns(RuntimeWarning, match="NUMBA_CACHE_DIR"):
        monkeypatch.setattr(compiling, "_CACHE_FOLDER", compiling._cache_folder())
    assert compiling.kernel()(lambda x: x + 1)(1) == 2


@pytest.mark.parametrize("is_terminal", [True, False])
def test_compiling_is_announced_once_on_a_terminal(capsys, monkeypatch, is_terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    said = []
    with numba.core.event.install_listener("numba:compile", compiling._CompilerListener()):
        for module in ("someone_else", "popsim._engines.new", "popsim._engines.newer"):
            numba.njit(types.FunctionType((lambda: 1).__code__, {"__name__": module}))()
            said.append("is compiling" in capsys.readouterr().err)
    assert said == [False, is_terminal, False]


def names_in(node):
    """The names that a piece of syntax reads, with their attributes, such as `_limits.POPULATION`."""
    return {
        ast.unparse(each)
        for each in ast.walk(node)
        if isinstance(each, ast.Name | ast.Attribute) and isinstance(each.ctx, ast.Load)
    }


def assigned_in(node):
    """The names that a piece of syntax assigns to, or takes as arguments."""
    parts = list(ast.walk(node))
    variables = {each.id for each in parts if isinstance(each, ast.Name) and isinstance(each.ctx, ast.Store)}
    return variables | {each.arg for each in parts if isinstance(each, ast.arg)}


def references(statement):
    """The global names that a definition uses as values, and those that it uses in annotations."""
    if isinstance(statement, ast.FunctionDef):
        code = [*statement.body, *statement.args.defaults]
        annotations = [each.annotation for each in statement.args.args] + [statement.returns]
        local = assigned_in(statement)
        values = {name for part in code for name in names_in(part) if name.split(".")[0] not in local}
    elif isinstance(statement, ast.ClassDef):  # compiled code sees the fields of a class, and no methods
        annotations = [each.annotation for each in statement.body if isinstance(each, ast.AnnAssign)]
        values = set()
    else:
        annotations = []
        values = names_in(statement)
    return values, {name for each in annotations if each for name in names_in(each)}


class Sources:
    """The source of the package, in which a name can be followed through imports to its definition.

    Constants do not know where they were defined, so this cannot be found out from the imported modules.
    """

    def __init__(self, root):
        self.files = {}  # by the names of the modules
        for file in root.rglob("*.py"):
            parts = file.relative_to(root).with_suffix("").parts
            self.files[".".join(("popsim", *parts)).removesuffix(".__init__")] = file
        self.trees = {module: ast.parse(file.read_text()) for module, file in self.files.items()}
        self.imports = functools.cache(self._imports)
        self.definitions = functools.cache(self._definitions)

    def _imports(self, module):
        """The full name behind each name that the module imports."""
        parent = module if self.files[module].stem == "__init__" else module.rpartition(".")[0]
        found = {}
        for node in ast.walk(self.trees[module]):
            if isinstance(node, ast.ImportFrom):
                origin = resolve_name("." * node.level + (node.module or ""), parent)
                found |= {each.asname or each.name: f"{origin}.{each.name}" for each in node.names}
            elif isinstance(node, ast.Import):
                for each in node.names:
                    top = each.name.split(".")[0]
                    found[each.asname or top] = each.name if each.asname else top
        return found

    def _definitions(self, module):
        """The statements that define each of the module's own names."""
        found = {}
        for statement in self.trees[module].body:
            is_named = isinstance(statement, ast.FunctionDef | ast.ClassDef)
            for name in [statement.name] if is_named else assigned_in(statement):
                found.setdefault(name, []).append(statement)
        return found

    def full_name(self, module, name):
        first, dot, rest = name.partition(".")
        return self.imports(module).get(first, f"{module}.{first}") + dot + rest

    def compiled_functions(self):
        """The module and name of each function that has a decorator of `compiling` or of Numba."""
        for module, tree in self.trees.items():
            for function in (each for each in tree.body if isinstance(each, ast.FunctionDef)):
                names = {name for each in function.decorator_list for name in names_in(each)}
                if any(
                    self.full_name(module, name).startswith((compiling.__name__, "numba")) for name in names
                ):
                    yield module, function.name

    def files_behind(self, module, function):
        """The files from which a function takes code, constants or classes, directly or through others.

        An alias in an annotation, such as `Ints`, does not count: Numba compiles for the types that it meets.
        """
        files, seen = set(), set()
        waiting = [(f"{module}.{function}", False)]
        while waiting:
            item = waiting.pop()
            full_name, is_annotation = item
            module, _, name = full_name.rpartition(".")
            if item in seen or module not in self.files or full_name in self.files:
                continue
            seen.add(item)
            if name in self.imports(module):
                waiting.append((self.imports(module)[name], is_annotation))
                if not is_annotation:
                    files.add(self.files[module])
            for statement in self.definitions(module).get(name, []):
                if not is_annotation or isinstance(statement, ast.ClassDef):
                    files.add(self.files[module])
                values, annotations = references(statement)
                waiting += [(self.full_name(module, each), is_annotation) for each in values]
                waiting += [(self.full_name(module, each), True) for each in annotations]
        return files


def uncovered_sources(root):
    """The files that compiled functions depend on, but in which a change would leave the cache in use.

    A file is covered if editing it changes the cache's key. Numba itself watches a function's own file.
    """
    sources = Sources(root)
    users = {}
    for module, function in sources.compiled_functions():
        for file in sources.files_behind(module, function) - {sources.files[module]}:
            users.setdefault(file, []).append(f"{module}.{function}")
    uncovered = {}
    for file, functions in users.items():
        key = compiling._sources_digest()
        file.write_text(file.read_text() + "\n")
        if compiling._sources_digest() == key:
            uncovered[file.relative_to(root).as_posix()] = functions
    return uncovered


def test_the_key_covers_all_that_compiled_functions_take_from_other_files(package):
    assert uncovered_sources(package) == {}, "add these files to `_SHARED_SOURCES`"


ELSEWHERE = """
SIZE = 3
Alias = int
class Layout(NamedTuple):
    size: int
def plain():
    return 3
"""


@pytest.mark.parametrize(
    ("header", "annotation", "result", "is_dependent"),
    [
        ("from popsim._elsewhere import SIZE", "int", "SIZE", True),
        ("from popsim import _elsewhere", "int", "_elsewhere.SIZE", True),
        ("import popsim._elsewhere", "int", "popsim._elsewhere.plain()", True),
        ("from .._elsewhere import SIZE as S\nDOUBLE = 2 * S", "int", "DOUBLE", True),
        ("from popsim._elsewhere import Layout", "Layout", "x.size", True),
        ("from popsim._elsewhere import Layout\nclass Outer:\n    inner: Layout", "Outer", "x", True),
        ("from popsim._elsewhere import SIZE, Alias", "Alias", "x", False),
    ],
    ids=["constant", "attribute", "function", "derived", "layout", "nested layout", "only an alias"],
)
def test_a_kernel_that_uses_an_uncovered_file_is_found(
    tmp_path, monkeypatch, header, annotation, result, is_dependent
):
    monkeypatch.setattr(compiling, "_PACKAGE", tmp_path)
    (tmp_path / "_elsewhere.py").write_text(ELSEWHERE)
    (tmp_path / "_solvers").mkdir()
    (tmp_path / "_solvers" / "new.py").write_text(
        f"from popsim._jit.compiling import kernel\n{header}\n"
        f"@kernel()\ndef solve(x: {annotation}):\n    return {result}\n"
    )
    expected = {"_elsewhere.py": ["popsim._solvers.new.solve"]} if is_dependent else {}
    assert uncovered_sources(tmp_path) == expected
