"""What a sweep's `plot` names: columns that are named like popsim's own, and conditions with slips."""

import json
import warnings
from pathlib import Path

import pytest
import yaml
from matplotlib import pyplot

import popsim
from popsim import ScenarioError, ScenarioWarning


@pytest.fixture(autouse=True)
def no_figures_left():
    yield
    pyplot.close("all")


def with_catalyst(name, **changes):
    """Four of the agents are in this state, and stay there."""
    return {
        "n": 30,
        "seed": 5,
        "protocol": {"rules": [f"{name} + P -> {name} + Q"]},
        "initial": {name: 4, "rest": "P"},
        "outputs": ["P", "Q"],
        "answer": {"Q": "P > 0"},
        "run": {"until": 2},
    } | changes


def drawn(axes):
    return axes.containers[0][0].get_ydata().tolist()


@pytest.mark.parametrize(
    "name", ["error", "seed", "trial", "ended", "passed", "winner", "final_n", "convergence_time", "engine"]
)
def test_a_state_named_like_a_column_of_the_sweep(cli, name):
    scenario = with_catalyst(name, events=[{"at": 1, "add": {"P": 10}}])
    sweep = {"trials": 3, "grid": {"engine": ["agents"]}, "history": True}
    condition = f"{name} == 4 and {name} == 10%"
    keeps_its_name = name in ("winner", "final_n")
    with warnings.catch_warnings(record=True, action="always") as caught:
        trials = popsim.sweep(scenario, sweep=sweep | {"plot": condition}, workers=1)
    assert any(f"is record.{name} in the trials" in str(each.message) for each in caught) != keeps_its_name
    assert set(trials[name if keeps_its_name else f"record.{name}"]) == {4} and trials[condition].all()
    assert set(trials["ended"]) == {"time"} and trials["seed"].is_unique and trials["error"].isna().all()

    Path("s.yaml").write_text(yaml.safe_dump(scenario | {"sweep": sweep | {"plot": name}}))
    assert "4 to 4" in cli("s.yaml", "--workers", "1", "--no-plot").out
    results = popsim.load("results/s")
    assert drawn(results.plot()) == drawn(results.plot(name)) == [4] and "4.0" in repr(results)
    assert drawn(results.plot(condition)) == [1]
    assert set(results.plot(name, kind="history").lines[0].get_ydata()) == {4}
    with pytest.raises(ScenarioError, match="50%"):
        results.plot(f"{name} > 0.5")


def test_the_usual_quantity_may_be_a_renamed_column(folder):
    scenario = with_catalyst("error")
    del scenario["outputs"], scenario["answer"]
    popsim.sweep(scenario, trials=2, workers=1, out="out")
    summary = popsim.load("out").summary()
    assert summary["points"][0]["statistics"][summary["quantity"]]["mean"] == 4


def test_a_state_named_n_is_not_the_key_of_the_grid(folder):
    popsim.sweep(with_catalyst("n"), grid={"n": [20, 30]}, plot="`n` == 4", workers=1, out="out")
    results = popsim.load("out")
    assert drawn(results.plot()) == drawn(results.plot("`n` < 5")) == [1, 1]


def test_names_that_look_like_a_mean_or_a_condition(folder):
    scenario = with_catalyst("time_mean", columns={"P>Q": "2 * time_mean", "winner": "time_mean / 8"})
    grid = {"initial.time_mean": [4, 6]}
    popsim.sweep(scenario, grid=grid, plot="P>Q", history=True, workers=1, out="out")
    results = popsim.load("out")
    assert results.plot().get_ylabel() == "mean P>Q" and "mean P>Q" in repr(results)
    assert drawn(results.plot("winner > 0.6")) == [0, 1]
    assert set(results.plot("time_mean", kind="history").lines[1].get_ydata()) == {6}
    with pytest.raises(ScenarioError, match="unknown column 'initial.time'"):
        results.plot("initial.time", kind="history")


DIGITS = {
    "n": 20,
    "seed": 1,
    "protocol": {"rules": ["1 + 0 -> 1 + 1", "A + 0 -> A + 1"]},
    "initial": {"A": 1, "rest": "0"},
    "outputs": ["0", "1"],
    "run": {"until": "silent"},
    "sweep": {"trials": 2, "grid": {"n": [20]}},
}


@pytest.fixture(params=["the key", "plot=", "SweepResults.plot", "popsim plot"])
def messages_for(request, cli):
    """A function that gives a condition to popsim in one of the possible ways, and returns what it says."""

    def give(condition):
        if request.param == "the key":
            sweep = DIGITS["sweep"] | {"plot": condition}
            Path("s.yaml").write_text(yaml.safe_dump(DIGITS | {"sweep": sweep}))
            return cli("s.yaml", "--workers", "1", "--no-plot").err
        if request.param == "plot=":
            popsim.sweep(DIGITS, plot=condition, workers=1)
            return ""
        popsim.sweep(DIGITS, workers=1, out="out")
        if request.param == "popsim plot":
            return cli("plot", "out", "--columns", condition).err
        popsim.load("out").plot(condition)
        return ""

    def messages(condition):
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                printed = give(condition)
            except ScenarioError as error:
                printed = str(error)
        return printed + " ".join(str(each.message) for each in caught)

    return messages


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("A > 0.5", "50%"),
        ("1 > 0", "names no column"),
        ("1 == n", "For the count of that state, write `1`"),
        ("winner == A", "for the text, write 'A'"),
        ("right_answr == 'A'", "unknown column 'right_answr'"),
        ("`finding.size` > 2", "unknown column 'finding.size'"),
    ],
)
def test_every_way_to_give_a_condition_checks_it(messages_for, condition, message):
    assert message in messages_for(condition)


@pytest.mark.parametrize("output", ["1", "-1"])
def test_an_output_that_looks_like_a_number_is_text(folder, output):
    condition = f"winner == '{output}'"
    popsim.sweep(DIGITS, outputs={"0": ["0"], output: ["1"]}, plot=condition, workers=1, out="out")
    results = popsim.load("out")
    assert drawn(results.plot()) == drawn(results.plot(f"{condition} and time > 0")) == [1]


def test_a_stored_slip_is_warned_of(cli):
    popsim.sweep(DIGITS, plot="A > 0", workers=1, out="out")
    path = Path("out/summary.json")
    path.write_text(path.read_text().replace("A > 0", "A > 0.5"))
    assert json.loads(path.read_text())["quantity"] == "A > 0.5"
    with pytest.warns(ScenarioWarning, match="sweep.plot: .*50%"):
        popsim.load("out")
    assert "50%" in cli("plot", "out").err
