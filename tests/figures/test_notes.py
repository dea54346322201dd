"""A figure says what it leaves out."""

import matplotlib
import pytest
from matplotlib import pyplot
from support import finished

import popsim

matplotlib.use("agg")
DUELS = {
    "n": 20,
    "seed": 1,
    "protocol": {"rules": ["L + L -> L + F"]},
    "initial": {"L": "n"},
    "run": {"until": 3},
}


@pytest.fixture(autouse=True)
def no_figures_left(folder):
    yield
    pyplot.close("all")


def notes(axes):
    return " ".join(text.get_text().replace("\n", " ") for text in axes.texts if text.get_gid() == "notes")


def swept(scenario, **options):
    popsim.sweep(scenario, workers=1, out="out", **options)
    return popsim.load("out")


def test_a_plot_that_shows_everything_has_no_notes():
    results = swept(DUELS, trials=3, history=True)
    assert not any(map(notes, [*results.figure().axes, *finished(DUELS).figure().axes]))


def test_what_a_logarithmic_axis_hides():
    model = finished(DUELS, columns={"lead": "F - 2 * n"})
    assert notes(model.plot("L", log="y")) == ""
    assert "leaves out time 0" in notes(model.plot("L", log="x"))
    assert "where F, lead is 0 or less" in notes(model.plot("L", "F", "lead", log="y"))
    assert "where lead is 0 or less" in notes(model.plot("L", "lead", kind="bars", log="y"))
    results = swept(DUELS, grid={"run.until": [0, 2]}, history=True)
    assert "leaves out F at run.until = 0" in notes(results.plot("F", log="y"))
    text = notes(results.plot("L", "F", kind="history", log="y"))
    assert "where F is 0 or less" in text and "time 0" in notes(results.plot(kind="history", log="x"))
    results = swept(DUELS, trials=20, columns={"odd": "mod(L, 2)"})
    even = (results.trials["odd"] == 0).sum()
    assert f"leaves out {even} trials whose odd is 0" in notes(results.plot("odd", log="x"))


def test_a_run_that_was_cut_and_has_many_events(cli):
    events = [{"every": 0.1, "scramble": True}]
    model = finished(DUELS, run={"until": "L < 0", "max_time": 5}, events=events)
    assert "cut by max_time" in model.figure().get_supxlabel()
    text = notes(model.plot())
    assert "cut by max_time" in text and "events are not marked" in text
    model.save("run")
    assert cli("plot", "run", "-o", "run.svg").status == 0
    with open("run.svg") as file:
        assert "cut by max_time" in file.read()


def test_columns_beyond_those_drawn():
    rules = [f"C{level} + C{level} -> C{level} + C{level + 1}" for level in range(9)]
    results = swept(DUELS | {"protocol": {"rules": rules}, "initial": {"C0": "n"}}, history=True)
    axes = results.plot()
    assert notes(axes) == "Columns left out: C8, C9."
    assert len({(line.get_color(), line.get_linestyle()) for line in axes.lines}) == 8


@pytest.mark.parametrize("grid", [{}, {"n": [20, 200]}])
def test_trials_that_failed_or_were_cut(grid):
    scenario = DUELS | {
        "events": [{"at": 1, "remove": {"L": 10}}],
        "run": {"until": "L <= 1", "max_time": 1.5},
    }
    results = swept(scenario, trials=30, grid=grid, history=True)
    endings = results.trials["ended"].value_counts()
    failed = f"{endings['error']} of {endings.sum()} trials failed"
    cut = f"{endings['max_time']} of {endings.sum()} trials were cut by max_time, and"
    for axes, treatment in [
        (results.plot(kind="lines"), "are left out"),
        (results.plot("L < 3", kind="lines"), "are judged by their last records"),
        (results.plot(kind="history"), "count with their last values"),
    ]:
        assert failed in notes(axes) and f"{cut} {treatment}" in notes(axes)
    assert ("value for time at n = 200" in notes(results.plot(kind="lines"))) == bool(grid)


def test_a_sweep_in_which_all_trials_failed():
    results = swept(DUELS, events=[{"at": 1, "remove": {"L": 18}}], trials=2, history=True)
    assert ["2 of 2 trials failed" in notes(axes) for axes in results.figure().axes] == [True, True]
