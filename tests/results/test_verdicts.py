"""`outputs`, `answer`, `columns` and `until: consensus`, for protocols of the user's."""

import enum
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import finished, mean_agrees

import popsim
from popsim import ScenarioError, ScenarioWarning, hookimpl
from popsim._expressions.expression import Expression
from popsim._expressions.intervals import Interval, truth_in

EXACT = {
    "n": 200,
    "seed": 1,
    "protocol": {"rules": ["A + B -> a + b", "A + b -> A + a", "B + a -> B + b"]},
    "initial": {"A": 90, "B": 110},
    "outputs": {"A": ["A", "a"], "B": ["B", "b"]},
    "answer": {"A": "A > B", "B": "B > A"},
    "columns": {"lead": "A - B"},
    "run": {"until": "consensus"},
}
VOTER = {"n": 6, "protocol": {"rules": ["A + B -> A + A", "B + A -> B + B"], "ordered": True}}
VOTER |= {"initial": {"A": 2, "B": 4}, "outputs": ["A", "B"], "run": {"until": "consensus"}}


def phases(model, *keys):
    return [tuple(phase[key] for key in keys) for phase in model.summary()["convergence"]]


@pytest.mark.parametrize("engine", ["agents", "counts", "plain"])
def test_exact_majority_gets_a_verdict(engine):
    model = finished(EXACT, engine=engine)
    history, (phase,) = model.history, model.summary()["convergence"]
    assert model.summary()["ended"] == "consensus" and history["output_B"].iloc[-1] == 200
    assert (history["output_A"] == history["A"] + history["a"]).all() and set(history["lead"]) == {-20}
    assert (phase["winner"], phase["right_answer"], phase["right_share"]) == ("B", "B", 1)
    assert phase["time"] == history["time"][history["output_B"] < 180].max() + 1


def test_a_majority_from_the_beginning_takes_no_time():
    assert phases(finished(EXACT, initial={"A": 5, "B": 195}), "majority_time", "time") == [(0, 0)]


def test_a_consensus_is_met_at_its_very_interaction():
    model = finished(EXACT, engine="agents")
    model.seek(model.interactions - 1)
    assert model.counts()["a"] == 1
    assert model.run(until="consensus").index == model.interactions - 1 and model.counts()["a"] == 0


@pytest.mark.parametrize("engine", ["agents", "counts"])
def test_the_voter_model_has_its_closed_forms(engine):
    """k of n take over with probability k/n, after (n - 1)((n - k) sum of 1/(n - j) + k sum of 1/j)
    interactions.
    """
    trials = popsim.sweep(VOTER, trials=600, workers=1, seed=1, engine=engine)
    expected = 5 * (4 * (1 / 5 + 1 / 4) + 2 * (1 / 3 + 1 / 4 + 1 / 5))
    assert mean_agrees(trials["winner"] == "A", 1 / 3) and not mean_agrees(trials["winner"] == "A", 1 / 2)
    assert mean_agrees(trials["interactions"], expected) and not mean_agrees(
        trials["interactions"], 1.3 * expected
    )


def test_the_answer_goes_by_the_counts_after_each_event():
    events = [
        {"at": 0, "set": {"A": 150, "B": 50}},
        {"at": 30, "set": {"A": 0, "B": 7}},
        {"at": 40, "set": {"A": 3, "B": 3}},
    ]
    model = finished(EXACT, initial={"A": 90, "rest": "B"}, events=events[:1], run={"until": 5})
    assert phases(model, "right_answer") == [("A",)]
    model = finished(EXACT, initial={"A": 110, "B": 90, "rest": "a"}, events=events[1:], run={"until": 50})
    assert phases(model, "right_answer") == [("A",), ("B",), (None,)]


def test_agents_without_an_output_count_against_the_share():
    model = finished("approximate_majority", n=1000, run={"until": 2})
    assert phases(model, "right_share") == [(model.counts()["A"] / 1000,)] and model.counts()["U"] > 200


def test_a_tie_falls_silent_without_a_consensus(cli):
    outcome = cli(
        "exact_majority",
        "--set",
        "n=50",
        "--set",
        "initial={A: 25, B: 25}",
        "--set",
        "run.until=consensus",
        "--no-plot",
    )
    assert "No answer is the right one" in outcome.out and "with no consensus" in outcome.out
    assert "without reaching a consensus" in outcome.err


def test_popcomp_has_a_consensus_and_takes_other_outputs():
    model = finished(plugins=["boosting"], initial={"X0": 20}, run={"until": "consensus"})
    assert model.time > 1 and model.history["output_X"].iloc[-1] == 200
    own = {"outputs": {"near": "level <= 3", "far": {"level": [4, 5]}}, "answer": {"near": "X0 > Y0"}}
    model = finished(**own)
    assert phases(model, "right_answer", "right_share") == [
        ("near", sum(model.counts("level")[at] for at in range(4)) / 200)
    ]


class Side(enum.Enum):
    LEFT, RIGHT = 1, 2


@dataclass(frozen=True)
class Voter:
    side: Side
    age: int = 0


def persuade(a, b):
    return a, Voter(a.side, b.age + 1)


@pytest.mark.soak
@pytest.mark.parametrize("listable", [4, (None)])
@pytest.mark.parametrize(
    "outputs",
    [{"l": {"side": "left"}, "r": {"side": Side.RIGHT}}, {"l": "side == 'LEFT'", "r": "side != 'LEFT'"}],
)
def test_outputs_by_field_serve_states_that_are_found_as_the_run_goes(outputs, listable, monkeypatch):
    if listable:
        monkeypatch.setattr("popsim.Setup.listable_states", listable)
    initial = {Voter(Side.LEFT): 6, "rest": Voter(Side.RIGHT)}
    model = finished(
        n=12, protocol={"function": persuade}, initial=initial, outputs=outputs, run={"until": "consensus"}
    )
    (side,) = model.counts("side")
    assert model.setup.state_count is None and phases(model, "winner") == [(side.name[0].lower(),)]


class Half:
    @hookimpl
    def popsim_measure(self, model):
        return {"half": model.time / 2 if model.time else None}


def test_formulas_are_the_same_in_every_place(cli):
    columns = {
        "lead": "A - B",
        "share": "A / (A + B + 0*a)",
        "rest_": "100% - abs(lead)",
        "ahead": "lead > 1%",
        "late": "half + 1",
    }
    columns |= {"twice": "2 * rest_ / n", "void": "a / b"}
    model = finished(EXACT, columns=columns, plugins=[Half], run={"until": 3})
    history = model.history
    assert (
        list(history)[-8:] == ["half", *columns]
        and set(history["rest_"]) == {180}
        and set(history["twice"]) == {1.8}
    )
    assert history["lead"].dtype == history["ahead"].dtype == np.int64 and not history["ahead"].any()
    assert history["late"].tolist()[1:] == [1.5, 2, 2.5] and history[["late", "void"]].iloc[0].isna().all()
    assert model.summary()["last_record"] == history.iloc[-1].to_dict()
    with pytest.warns(ScenarioWarning, match="cannot be repeated"):
        model.save("out")
    pd.testing.assert_frame_equal(pd.read_csv("out/history.csv"), history)


@pytest.mark.parametrize("engine", ["agents", "counts"])
@pytest.mark.parametrize(
    ("until", "value"), [("weak >= 25%", 50), ("share >= 25%", 50), ("mod(weak, 34) == 0 and weak > 0", 34)]
)
def test_a_condition_may_name_formulas(engine, until, value):
    model = finished(
        EXACT, engine=engine, columns={"weak": "a + b", "share": "weak / n"}, run={"until": until}
    )
    assert model.history["weak"].iloc[-1] == value


@given(st.integers(-30, 30), st.integers(0, 12), st.integers(-3, 9), st.integers(0, 2), st.integers(0, 8))
def test_the_bounds_on_a_remainder_are_never_wrong(low, width, modulus, spread, wanted):
    condition = Expression(f"mod(a, m) == {wanted}")
    truth = truth_in(
        condition,
        {"a": Interval(1.0 * low, 1.0 * low + width), "m": Interval(1.0 * modulus, 1.0 * modulus + spread)},
        100,
    )
    found = {
        bool(m and a % m == wanted)
        for a in range(low, low + width + 1)
        for m in range(modulus, modulus + spread + 1)
    }
    assert truth.low <= min(found) and max(found) <= truth.high


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"outputs": {"A": ["A", "c"]}}, "outputs.A: unknown state 'c'"),
        ({"outputs": {"A": ["A", "a"], "B": ["a"]}}, "outputs.A: the state a gives the output B too"),
        ({"outputs": {"A": "state == A"}}, "outputs.A: unknown field 'A'.*Put text in quotes"),
        ({"outputs": {"A": "state == 'Z'"}}, "outputs.A: no state gives this output"),
        ({"outputs": {"A": []}}, "outputs.A: expected states"),
        ({"outputs": None}, "answer.A: the protocol has no outputs"),
        ({"outputs": None, "answer": None}, "run.until: a consensus needs outputs"),
        ({"answer": {"C": "A > B"}}, "answer.C: unknown output 'C'"),
        ({"answer": {"A": "A - B"}}, "answer.A: expected a condition"),
        ({"answer": {"A": "A > time"}}, "answer.A: an answer goes by the counts alone, and cannot name time"),
        ({"answer": "A > B"}, "answer: expected a mapping"),
        ({"columns": {"A": "a + 1"}}, "columns.A: there is already a column 'A'"),
        ({"columns": {"x": "y", "y": "A"}}, "columns.x: it needs the column y, which must come before it"),
        ({"columns": {"x": "x + 1"}}, "columns.x: it needs the column x"),
        ({"columns": {"x": "A - C"}}, "columns.x: unknown column 'C'"),
        ({"columns": {"x": "A % 2"}}, r"columns.x: .*that is mod\(a, m\)"),
        ({"columns": {"x": "mod(A)"}}, "columns.x: mod takes 2"),
        (
            {"columns": {"c0": "A"} | {f"c{at + 1}": f"c{at} + c{at}" for at in range(40)}},
            "over 10,000 parts, the limit",
        ),
    ],
)
def test_slips_are_named(changes, message):
    with pytest.raises(ScenarioError, match=message):
        popsim.load(EXACT | changes)


def test_two_right_answers_are_warned_of():
    with pytest.warns(ScenarioWarning, match="conditions for A and B all hold"):
        model = finished(EXACT, answer={"A": "A > 0", "B": "B > 0"})
    assert phases(model, "right_answer") == [(None,)]


def test_the_saved_scenario_keeps_them(cli):
    rules = "protocol: {rules: [0 + 1 -> 1 + 1]}\ninitial: {1: 1, rest: 0}\n"
    Path("s.yaml").write_text(
        f"n: 30\nseed: 1\n{rules}outputs: {{yes: 1, no: [0]}}\nanswer: yes\ncolumns: "
        f"{{left: '`0` / n'}}\nrun: {{until: consensus}}"
    )
    assert "yes won. 100.00% of agents are right" in cli("s.yaml", "--no-plot").out
    assert (
        "yes won. 100.00% of agents are right"
        in cli("results/s/scenario.yaml", "--no-plot", "--out", "again").out
    )
    assert Path("again/history.csv").read_text() == Path("results/s/history.csv").read_text()


def test_a_plugins_answer_is_not_taken_for_other_outputs():
    model = finished("tiny", outputs={"calm": ["N"]})
    assert {answer for (answer,) in phases(model, "right_answer")} == {None}


def test_a_notebook_shows_the_verdict():
    assert "B won" in finished(EXACT)._repr_html_()


class Oracle:
    def __init__(self, want: str = "I"):
        self.want = want

    @popsim.hookimpl
    def popsim_answer(self):
        return self.want


def test_a_plugins_answer_is_asked_with_the_options_of_each_phase():
    events = [{"at": 3, "options": {"Oracle.want": "S"}}]
    keys = {"outputs": ["I", "S"], "answer": None, "plugins": [Oracle], "run": {"until": 6}}
    model = popsim.load("epidemic", n=20, events=events, **keys)
    model.run()
    assert [phase["right_answer"] for phase in model.summary()["convergence"]] == ["I", "S"]
