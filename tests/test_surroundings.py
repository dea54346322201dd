"""The machine, and the other packages on it."""

import shutil
import sys
import types
from importlib.metadata import EntryPoint
from pathlib import Path

import numba
import pytest
from support import load

from popsim import EngineError, ScenarioWarning, _limits
from popsim._config import code, modules
from popsim._jit import compiling
from popsim._model.model import session_of


@pytest.fixture
def package(tmp_path, monkeypatch):
    """A copy of the kernels' sources, in whose place the cache is chosen."""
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
    with numba.core.event.install_listener("numba:compile", compiling._Watch()):
        for module in ("someone_else", "popsim._engines.new", "popsim._engines.newer"):
            numba.njit(types.FunctionType((lambda: 1).__code__, {"__name__": module}))()
            said.append("is compiling" in capsys.readouterr().err)
    assert said == [False, is_terminal, False]


def test_another_package_cannot_take_a_shipped_plugins_name(monkeypatch, request):
    points = [EntryPoint("boosting", "support:Meetings", "popsim"), *code.entry_points(group="popsim")]
    monkeypatch.setattr(code, "entry_points", lambda group: points)
    for cached in (code.installed_plugins, code._rivals):
        cached.cache_clear()
        request.addfinalizer(cached.cache_clear)
    with pytest.warns(ScenarioWarning, match="for that one write support:Meetings"):
        assert "counter" in load(plugins=["boosting"]).to_frame()


def test_a_package_installed_on_the_python_path_is_not_the_users_code(tmp_path, monkeypatch):
    for name in ("bought_in/__init__.py", "home_made.py", "bought_in-1.dist-info/RECORD"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("bought_in/__init__.py,," * name.endswith("RECORD"))
    monkeypatch.syspath_prepend(tmp_path)
    assert [modules.is_users_own(__import__(name).__name__) for name in ("bought_in", "home_made")] == [
        False,
        True,
    ]


@pytest.mark.parametrize(
    ("group", "file"),
    [("0::/job/step", "job/memory.max"), ("7:memory:/job", "memory/job/memory.limit_in_bytes")],
)
def test_the_memory_limit_of_a_control_group(tmp_path, monkeypatch, group, file):
    Path(tmp_path, file).parent.mkdir(parents=True)
    Path(tmp_path, file).write_text("500000000\n")
    Path(tmp_path, "own").write_text(group)
    monkeypatch.setattr(_limits, "_GROUPS", tmp_path)
    monkeypatch.setattr(_limits, "_OWN_GROUPS", tmp_path / "own")
    with pytest.raises((EngineError, ValueError), match="of the 0.5 GB that this process may use"):
        load(n=10**9, engine="agents")


def test_a_table_by_two_fields_has_each_count_in_its_place():
    model = load(initial={"X0": 3, "Y2": 5, "X3": 7, "Y1": 11})
    table = session_of(model).crosstab("level", "color").stack()
    assert table[table > 0].to_dict() == model.counts("level", "color")
