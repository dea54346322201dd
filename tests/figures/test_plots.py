"""`popsim plot`, `model.plot`, `model.save` and `popsim.load` of a folder."""

import json
import shutil
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from support import Meetings, agents, finished, load

import popsim
from popsim import ScenarioError, ScenarioWarning
from popsim._figures import style
from popsim._figures.request import Request
from popsim._figures.sheets import figure_of
from popsim._results.reading import read_folder
from popsim.plugins import panels

matplotlib.use("agg")
STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture(autouse=True)
def no_figures_left():
    yield
    pyplot.close("all")


def lines(axes):
    return {line.get_label(): line for line in axes.lines if not line.get_label().startswith("_")}


def ticks(axis):
    axis.axes.figure.draw_without_rendering()
    low, high = sorted(axis.get_view_interval())
    return [
        label.get_text()
        for label in axis.get_ticklabels()
        if low <= label.get_position()[axis.axis_name == "y"] <= high
    ]


def test_lines_show_the_columns():
    model = finished("tiny")
    axes = model.plot("x", "Y", log="y")
    assert list(lines(axes)) == ["X", "Y"] and axes.get_yscale() == "log"
    assert lines(axes)["Y"].get_xydata().tolist() == model.history[["time", "Y"]].to_numpy().tolist()
    assert axes.get_title() == "tiny: popcomp + boosting, n = 20"
    assert [line.get_color() for line in axes.lines] == list(panels.PALETTE[:2]) and set(
        panels.PALETTE
    ) == set(style.PALETTE)


def test_runs_on_the_same_axes_are_told_apart():
    _, axes = pyplot.subplots()
    for seed in (1, 2):
        assert finished("tiny", seed=seed).plot("X", "Y", label=f"seed {seed}", ax=axes) is axes
    looks = {name: (line.get_color(), line.get_linestyle()) for name, line in lines(axes).items()}
    assert len(set(looks.values())) == 4 and looks["X, seed 1"][0] == looks["X, seed 2"][0]


def test_counts_by_a_field_in_each_kind():
    model = finished(run={"until": 6})
    by_level = model.state_history.pivot_table("count", "time", "level", aggfunc="sum", fill_value=0)
    mesh = model.plot(by="level", kind="heatmap").collections[0].get_array().filled(0)
    assert mesh[by_level.columns].tolist() == by_level.T.to_numpy().tolist() and mesh.sum() == 7 * 200
    bars = model.plot(by="level", at=3.5).containers[0]
    assert {round(bar.get_center()[0]): bar.get_height() for bar in bars if bar.get_height()} == by_level.loc[
        3
    ][by_level.loc[3] > 0].to_dict()
    assert model.plot(by="color", kind="stack").get_ylim() == (0, 200)
    assert lines(model.plot(by="color"))["N"].get_ydata().tolist() == model.history["N"].tolist()


def test_a_second_record_at_one_time_is_not_added_to_the_first():
    model = finished(events=[{"at": 2, "set": {"Y0": 50}}], run={"until": "Y >= 50"})
    assert model.history["time"].tolist()[-2:] == [2, 2]
    assert sum(bar.get_height() for bar in model.plot(by="color", kind="bars").containers[0]) == 200


def spread(a, b):
    return (31 * a + b) % 100_003, b + 1


@pytest.mark.soak
@pytest.mark.parametrize("kind", [None, "lines", "stack", "heatmap", "bars"])
def test_thousands_of_values_are_put_into_bins(kind):
    model = finished(n=2000, protocol={"function": spread}, initial={1: 999, "rest": 2})
    axes = model.plot(by="state", kind=kind)
    assert len(axes.lines) + len(axes.patches) + len(axes.collections) <= 210


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"columns": ["Z"]}, "unknown column 'Z'"),
        ({"columns": ["time"]}, "is the horizontal axis"),
        ({"by": "colour"}, "unknown field 'colour'.* Did you mean 'color'"),
        ({"columns": ["X"], "by": "level"}, "either columns, or the counts by a field"),
        ({"kind": "pie"}, "unknown kind of plot"),
        ({"kind": "history"}, "is for sweeps"),
        ({"log": "z"}, "log takes x, y, xy or none"),
        ({"at": 99}, "records from time 0 to 10, and none at 99"),
        ({"at": 1, "kind": "lines"}, "means nothing for lines"),
        ({"columns": ["gap"], "kind": "stack"}, "cannot show gap, which has values below 0"),
    ],
)
def test_what_cannot_be_drawn_is_refused(arguments, message):
    with pytest.raises(ScenarioError, match=message):
        finished(columns={"gap": "Y - X"}).plot(
            *arguments.get("columns", ()), **{k: v for k, v in arguments.items() if k != "columns"}
        )


def test_default_figures_suit_their_runs():
    (axes,) = finished("leader_election", n=1000).figure().axes
    assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log") and axes.lines[0].get_xdata()[0] > 0
    figure = finished("approximate_majority").figure()
    assert (
        ticks(figure.axes[0].yaxis)[-2:] == ["800k", "1M"]
        and not figure.axes[0].yaxis.get_offset_text().get_text()
    )
    assert figure.get_suptitle() == "approximate_majority: rules, n = 1,000,000"
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_percentages_are_spaced_by_their_values(folder):
    grid = {"initial.A": ["50%", "51%", "52%", "55%"]}
    popsim.sweep("majority_gap", n=100, trials=9, grid=grid, workers=1, out="out")
    results = popsim.load("out")
    axes = results.plot()
    shares = results.trials.groupby("initial.A")["A == n"].mean()
    assert axes.containers[0][0].get_xydata().tolist() == [
        [float(key[:-1]), share] for key, share in shares.items()
    ]
    assert axes.get_xscale() == "linear" and "53%" in ticks(axes.xaxis)
    other = results.plot("B == 100%", "time < 8").containers[0][0].get_ydata()
    assert other.tolist() == (results.trials["B"] == 100).groupby(results.trials["initial.A"]).mean().tolist()


@pytest.mark.parametrize(
    ("name", "start"), [("a.pdf", b"%PDF"), ("b/c.SVG", b"<?xml"), ("d.png", b"\x89PNG")]
)
def test_the_command_writes_each_format_and_replaces_only_its_own(cli, name, start):
    cli("tiny", "--no-plot")
    for _ in range(2):
        assert cli("plot", "results/tiny", "--columns", "X,Y", "-o", name).status == 0
    assert Path(name).read_bytes().startswith(start) and b"/Type3" not in Path(name).read_bytes()
    Path(name).write_text("my paper")
    assert (
        "would be lost" in cli("plot", "results/tiny", "-o", name).err
        and Path(name).read_text() == "my paper"
    )
    assert "must end in .pdf, .svg, .png" in cli("plot", "results/tiny", "-o", "a.jpg").err


PLUGIN = """
from pathlib import Path
from popsim import hookimpl
Path("ran").touch()
class Mine:
    @hookimpl
    def popsim_measure(self, model):
        return {"=2+$x$": model.time, "_own": 1}
"""


def test_plotting_runs_no_code_unless_the_panels_are_asked_for(cli):
    Path("mine.py").write_text(PLUGIN)
    for seed in (1, 2):
        cli("tiny", "--set", "plugins=[mine.py:Mine]", "--seed", seed, "--out", f"{seed}/run", "--no-plot")
    Path("ran").unlink()
    assert cli("plot", "1/run", "2/run", "--columns", "=2+$x$,_own", "-o", "both.svg").status == 0
    assert cli("plot", "1/run", "2/run", "--by", "level", "--kind", "heatmap").status == 0
    assert not Path("ran").exists() and "_own, 2/run" in Path("both.svg").read_text()
    assert (
        cli("plot", "1/run", "--panels").status == 0
        and Path("ran").exists()
        and Path("1/run/plot.png").exists()
    )


@pytest.mark.parametrize(
    "stored",
    sorted([*STORED.glob("1/[fs]*"), *STORED.glob("3/[is]*")]),
    ids=lambda path: f"{path.parent.name}-{path.name}",
)
def test_stored_folders_open_and_plot(folder, stored):
    shutil.copytree(stored, "old")
    data, opened = read_folder(Path("old")), popsim.load("old")
    if stored.name == "sweep":
        assert len(opened.trials) == 6 and figure_of([data], Request()).axes[0].containers
        return
    assert np.allclose(opened.history[["time", "interactions"]], data.history[["time", "interactions"]])
    assert figure_of([data], Request(by=data.fields[0], kind="bars")).axes[0].patches


def cut_short(path):
    path.write_bytes(path.read_bytes()[:-3])


def without_last_line(path):
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-1]))


def garbled(path):
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join([*lines[:2], "oops,1\n", *lines[2:]]))


@pytest.mark.parametrize(
    "harm", [Path.unlink, cut_short, without_last_line, garbled, lambda path: path.write_bytes(b"\xff\x00\n")]
)
@pytest.mark.parametrize("name", ["history.csv", "states.csv", "summary.json", "scenario.yaml"])
def test_a_damaged_folder_gets_a_clear_error(cli, name, harm):
    shutil.copytree(STORED / "3" / "finished_agents", "old")
    harm(Path("old", name))
    outcome = cli("plot", "old", "--by", "level")
    if name == "scenario.yaml" and harm in (
        cut_short,
        without_last_line,
    ):  # that is its engine, which no figure needs
        assert outcome.status == 0
    else:
        assert outcome.status == 2 and name in outcome.err and not Path("old/plot.png").exists()


def test_a_folder_opens_without_running_again(cli, monkeypatch):
    cli("tiny", "--no-plot")
    expected = finished("tiny")
    with monkeypatch.context() as patch:
        patch.setattr("popsim._simulation.simulation.step", None)
        model = popsim.load("results/tiny")
    assert model.history.equals(expected.history) and agents(model) == agents(expected) and not model.running
    assert repr(model.why(9)) == repr(expected.why(9))
    assert popsim.load("results/tiny", seed=5).time == 0
    assert model.figure().get_suptitle().startswith("tiny:")


def test_save_writes_the_files_of_the_command(cli):
    cli("tiny")
    finished("tiny").save("mine")
    assert {each.name for each in Path("mine").iterdir()} == {
        each.name for each in Path("results/tiny").iterdir()
    }
    for name in ("history.csv", "states.csv", "scenario.yaml", "figure.png"):
        assert Path("mine", name).read_bytes() == Path("results/tiny", name).read_bytes(), name
    ours, theirs = (
        json.loads(Path(each, "summary.json").read_text()) | {"speed": None}
        for each in ("mine", "results/tiny")
    )
    assert ours == theirs
    popsim.load("mine").save("mine")
    assert Path("mine/earlier/1/history.csv").exists() and popsim.load("mine").time == 30


def halve(a, b):
    return (a + b) // 2, (a + b + 1) // 2


def test_a_run_that_is_saved_midway_goes_on(cli):
    model = load(protocol={"function": halve}, initial={0: 100, 9: 100})
    model.run(until=2.5)
    model.agent(0).state = 9
    with pytest.warns(ScenarioWarning, match="your changes to the run are in"):
        model.save("mine")
    twin = popsim.load("mine")
    assert cli("resume", "mine").status == 0
    for each in (model, twin):
        each.run()
    assert agents(twin) == agents(model) and pd.read_csv("mine/history.csv").equals(model.history)


def test_what_a_file_cannot_hold_is_said(cli):
    with pytest.warns(ScenarioWarning, match="cannot be repeated.*Meetings.*`popsim plot` can draw it"):
        finished(plugins=[Meetings]).save("mine")
    assert cli("plot", "mine", "--by", "met").status == 0
    with pytest.raises(ScenarioError, match="cannot be repeated"):
        popsim.load("mine")


def test_a_plot_saved_by_matplotlib_has_fonts_that_journals_take(tmp_path):
    popsim.load("tiny").plot().figure.savefig(tmp_path / "mine.pdf")
    assert b"/Type3" not in (tmp_path / "mine.pdf").read_bytes()
