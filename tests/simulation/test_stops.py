"""A stop means the same in a file, in `run()`, in the debugger, in a sweep and in the solvers."""

import io
from pathlib import Path

import pytest

import popsim
from popsim import ScenarioError

EPIDEMIC = {
    "n": 30,
    "seed": 1,
    "engine": "agents",
    "protocol": {"rules": ["I + S -> I + I"]},
    "initial": {"I": 1, "rest": "S"},
    "outputs": ["I", "S"],
    "columns": {"half": "I >= 15"},
}
STOPS = [("I >= 15", 15), ("half", 15), ("mine.py:half", 15), ("consensus", 30), (" Silent ", 30)]


@pytest.fixture(autouse=True)
def users_file(folder):
    Path("mine.py").write_text("def half(model):\n    return model.counts()['I'] >= 15\n")


@pytest.mark.parametrize(("until", "infected"), STOPS)
def test_every_door_takes_the_same_stops(cli, monkeypatch, until, infected):
    in_file = popsim.load(EPIDEMIC, run={"until": until})
    in_file.run()
    assert in_file.counts()["I"] == infected

    by_argument = popsim.load(EPIDEMIC, run={"until": 99})
    by_argument.run(until)
    assert by_argument.interactions == in_file.interactions

    popsim.load(EPIDEMIC, run={"until": 99}).save("start")
    monkeypatch.setattr("sys.stdin", io.StringIO(f"break {until}\ncontinue"))
    assert f"after {in_file.interactions} interactions" in cli("inspect", "start/scenario.yaml").out

    assert popsim.sweep(EPIDEMIC, run={"until": until}, trials=2, workers=1)["I"].tolist() == [infected] * 2


@pytest.mark.parametrize(("until", "infected"), STOPS)
def test_the_solvers_take_a_stop_or_refuse_it(until, infected):
    if ":" in until:
        for solver in (popsim.solve, popsim.mean_field):
            with pytest.raises(ScenarioError, match="run.until: .*cannot wait for a function"):
                solver(EPIDEMIC, run={"until": until})
        return
    # With i infected, the next infection takes n(n - 1) / (2 i (n - i)) interactions.
    expected = sum(29 / (2 * i * (30 - i)) for i in range(1, infected))
    assert popsim.solve(EPIDEMIC, run={"until": until}).time == pytest.approx(expected)


def test_a_time_may_be_text_in_run_too():
    model = popsim.load(EPIDEMIC, run={"until": 99})
    model.run("n/10")
    assert model.time == 3


class InfectionCounter:
    def __init__(self):
        self.infections = 0

    @popsim.hookimpl
    def popsim_observe(self, event):
        self.infections += event.before != event.after

    @popsim.hookimpl
    def popsim_measure(self):
        return {"infections": self.infections}


@pytest.mark.parametrize(
    "until", ["infections == 9", lambda model: model.setup.plugin("InfectionCounter").infections == 9]
)
def test_a_stop_sees_what_an_observer_has_just_seen(until):
    observed = popsim.load(EPIDEMIC, plugins=[InfectionCounter], run={"until": until})
    counted = popsim.load(EPIDEMIC, run={"until": "I == 10"})
    for model in (observed, counted):
        model.run()
    assert observed.interactions == counted.interactions


def test_max_time_alone_says_that_it_goes_past_the_scenarios_goal():
    with pytest.warns(popsim.ScenarioWarning, match="the scenario ended at time .* has gone on to max_time"):
        popsim.load(EPIDEMIC, run={"until": "silent"}).run(max_time=50)
