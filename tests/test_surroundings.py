"""The machine, and the other packages on it."""

from importlib.metadata import EntryPoint
from pathlib import Path

import pytest
from support import load

from popsim import EngineError, ScenarioWarning, _limits
from popsim._config import code, modules
from popsim._model.model import session_of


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
