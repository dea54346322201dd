"""Events that repeat, that wait for a condition, that change n or options, and that call a function."""

import json
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import Diary, checks, finished, fits, load, mean_agrees

import popsim
from popsim import EngineError, PluginError, ScenarioError, hookimpl

INERT = {"n": 100, "seed": 1, "protocol": {"rules": ["A + C -> B + D @ 1e-300"]}, "run": {"until": 4}}
INERT |= {"initial": {"A": 30, "B": 70, "C": 0}}
EPIDEMIC = {"n": 50, "seed": 1, "protocol": {"rules": ["I + S -> I + I"]}, "initial": {"I": 1, "rest": "S"}}
ENGINES = pytest.mark.parametrize("engine", ["agents", "counts"])


@ENGINES
def test_repeats_come_at_their_times(engine):
    events = [{"every": 0.1, "until": 0.3, "scramble": 1}, {"at": 2, "every": 1, "scramble": 1}]
    model = finished(INERT, events=events, engine=engine)
    assert model.event_history["time"].tolist() == [0.1, 0.2, 0.3, 2, 3, 4]
    assert model.event_history["begins_phase"].tolist() == [True, False, False, True, False, False]


@ENGINES
def test_time_grows_by_one_over_the_present_n(engine):
    events = [{"at": 1, "add": {"A": "100%"}}, {"at": 2.5, "remove": {"B": 70, "A": 90}}]
    model = finished(INERT, events=events, engine=engine, columns={"share": "A / n", "most": "A > 60%"})
    expected = {
        "time": [0, 1, 2, 3, 4],
        "interactions": [0, 100, 300, 420, 460],
        "n": [100, 100, 200, 40, 40],
        "share": [0.3, 0.3, 0.65, 1, 1],
        "most": [0, 0, 1, 1, 1],
    }
    assert model.history[list(expected)].to_dict("list") == expected
    assert (model.n, model.setup.n, model.time_after(410)) == (40, 100, 2.75)


def test_a_time_that_was_rounded_down_stays_at_its_interaction():
    events = [{"at": 1.04, "add": {"A": 10_000}}, {"at": 1.04, "remove": 1}]
    model = finished(INERT, n=10, initial={"A": 10, "C": 0}, events=events, run={"until": 1.04})
    assert model.event_history["interactions"].tolist() == [10, 10] == [model.interactions] * 2


@ENGINES
def test_those_who_leave_are_a_uniform_sample(engine):
    rows = popsim.sweep(INERT, events={"at": 0, "remove": "20%"}, engine=engine, trials=500, workers=1)
    seen, law = np.bincount(30 - rows["A"], minlength=21), stats.hypergeom(100, 30, 20).pmf(range(21))
    assert (rows["final_n"] == 80).all() and fits(seen, law)
    assert not fits(seen, stats.hypergeom(100, 34, 20).pmf(range(21)))


@ENGINES
def test_a_partial_scramble_takes_so_many_agents_and_spares_sources(engine):
    keys = {"protocol": {"use": "popcomp", "levels": 1}, "run": {"until": 0}, "engine": engine}
    counts = [load(**keys, seed=seed, events={"at": 0, "scramble": "15%"}).counts() for seed in range(60)]
    assert {(each[0, "X"], each[0, "Y"]) for each in counts} == {(6, 2)}
    strong = [each[1, "X"] + each[1, "Y"] for each in counts]
    assert max(strong) <= 30 and mean_agrees(strong, 20) and not mean_agrees(strong, 22)


@ENGINES
def test_an_epidemic_among_newcomers_takes_its_exact_time(engine):
    scenario = EPIDEMIC | {
        "n": 4,
        "events": {"at": 0, "add": 5},
        "run": {"until": "I == n"},
        "engine": engine,
    }
    times = popsim.sweep(scenario, trials=400, workers=1)["time"]
    expected = 8 * sum(1 / k for k in range(1, 9)) / 9
    assert mean_agrees(times, expected) and not mean_agrees(times, expected * 9 / 8)


@ENGINES
def test_a_condition_fires_at_the_very_interaction_each_time(engine):
    event = {"when": "I >= 40%", "set": {"I": 1}}
    model = finished(EPIDEMIC, events=event, run={"until": 600, "record_every": 0.02}, engine=engine)
    history, times = model.history, model.event_history["time"]
    assert history["I"].max() == 20 and times.tolist() == history["time"][history["I"] == 20].tolist()
    assert mean_agrees(np.diff(times), sum(49 / (2 * k * (50 - k)) for k in range(1, 20)))
    once = finished(EPIDEMIC, events=event | {"once": True}, run={"until": "silent"}, engine=engine)
    assert len(once.event_history) == 1 and once.counts()["I"] == 50


def test_a_condition_must_be_false_before_it_fires_again_and_may_hold_from_the_start():
    model = finished(EPIDEMIC, events={"when": "I > 0", "add": 1}, run={"until": 5})
    assert model.event_history["time"].tolist() == [0]


def test_an_event_comes_before_the_stop_that_it_would_undo():
    model = finished(EPIDEMIC, events={"when": "S == 0", "add": 10, "once": True}, run={"until": "silent"})
    assert model.counts()["I"] == 60


def test_a_silent_run_waits_for_events_that_may_meet_its_condition():
    for event in ({"every": 10, "add": {"I": 1}}, {"when": "time >= 30", "add": {"I": 3}}):
        model = finished(EPIDEMIC, events=event, run={"until": "I >= 53"})
        assert (model.summary()["ended"], model.time) == ("condition", pytest.approx(30, abs=0.02))


def test_agents_keep_their_numbers():
    model = load(n=10, initial={"X0": 2}, plugins=[diary := Diary()], events={"at": 2, "add": {"Y0": 2}})
    model.run(until=1)
    before, held = model.to_frame(), model.agents
    model.agents.select(lambda agent: agent.unique_id in (0, 4)).do("remove")
    assert model.to_frame().equals(before.drop([0, 4])) and len(held) == 8
    model.run()
    assert len(held) == 10
    assert {agent for event in diary.events[10:] for agent in event.agents} == {*range(12)} - {0, 4}
    assert model.life(4)[-1].cause == "edit: remove; it leaves" and model.life(4)[-1].time == 1
    assert model.life(11)[0].cause == "event: add 2 Y0; it joins"
    assert [each.index for each in model.add_agents("X3", 2)] == [12, 13] and model.why(
        13
    ).origin == "an edit"
    with pytest.raises(IndexError, match="agent 4 has left"):
        model.why(4)
    model.seek(5)
    assert [each.index for each in held] == list(range(10)) and model.time == 0.5


def test_n_gets_its_column_once_a_plugin_changes_it(cli):
    Path("mine.py").write_text("def cull(model):\n    model.agent(model.agent_numbers()[-1]).remove()")
    outcome = cli(
        "tiny", "--out", "out", "--set", "events={every: 2, call: 'mine.py:cull'}", "--set", "run={until: 5}"
    )
    history, start = pd.read_csv("out/history.csv"), popsim.load("tiny").n
    assert (history["n"] - start).tolist() == [0, 0, 0, -1, -1, -2] and "Events came 2 times" in outcome.out
    assert history.equals(popsim.load("out").history) and len(pd.read_csv("out/events.csv")) == 2
    assert json.loads(Path("out/summary.json").read_text())["final_n"] == start - 2
    assert cli("plot", "out", "--by", "color", "-o", "p.png").status == 0


def test_newcomers_are_divided_among_roles_in_turn():
    plugins = [{"use": "coin", "kind": "synthetic", "layout": "split"}]
    model = finished(n=2008, plugins=plugins, events={"every": 0.01, "add": 1}, run={"until": 0.2})
    assert model.counts("role")["coin"] == 1010


def test_auto_hands_over_a_population_that_outgrows_single_agents():
    model = finished(EPIDEMIC, events={"at": 1, "add": "1e12"}, run={"until": 1.001})
    assert (model.engine, model.n) == ("counts", 10**12 + 50)


def test_a_repeat_begins_a_phase_if_it_changes_the_answer():
    swaps = [{"at": 2, "every": 4, "set": {"X0": 2, "Y0": 6}}, {"every": 4, "set": {"X0": 6, "Y0": 2}}]
    model = finished(events=[*swaps, {"every": 0.5, "scramble": "1%"}], run={"until": 9})
    found = [(phase["at"], phase["right_answer"]) for phase in model.summary()["convergence"]]
    assert found == [(0, "X"), (0.5, "X"), (2, "Y"), (4, "X"), (6, "Y"), (8, "X")]


class Kick:
    """It works its probability out twice over, as plugins do."""

    def __init__(self, kicks: float = 0.0):
        if kicks < 0:
            raise popsim.OptionError("kicks", "expected no negative number")
        self._doubled = 2 * kicks

    @hookimpl
    def popsim_setup(self, setup):
        self._p = self._doubled / setup.n

    @hookimpl
    def popsim_transition(self, after, chance):
        if chance(self._p):
            after[0].state = "D"


@ENGINES
def test_an_option_takes_effect_with_all_that_follows_from_it(engine):
    events = [{"at": 1, "options": {"Kick.kicks": "n/2"}}, {"at": 1.01, "options": {"kick": {"kicks": 0}}}]
    assert finished(INERT, plugins=[Kick], events=events, engine=engine).history["D"].tolist() == [
        0,
        0,
        1,
        1,
        1,
    ]


def test_the_rules_themselves_are_an_option():
    events = {"at": 30, "options": {"protocol.rules": ["I + S -> S + S"]}}
    model = finished(EPIDEMIC, events=[events, {"at": 31, "set": {"S": 1, "I": 49}}], run={"until": "silent"})
    assert model.counts() == {"S": 50} and model.history["I"].max() == 50


def test_theory_checks_each_rate_against_its_own_prediction():
    model = finished("leak_change", n=20_000)
    assert checks(model) == [True] * 3
    predicted = [check["data"]["comparisons"][-2]["predicted"] for check in model.summary()["checks"]]
    assert predicted[1] < predicted[0] < predicted[2] == pytest.approx(0.75)


def test_theory_gives_no_verdict_under_churn():
    model = finished(plugins=["theory"], events={"every": 1, "remove": 5, "add": 5}, run={"until": 60})
    assert not checks(model) and "events keep disturbing" in model.summary()["findings"][-1]["text"]


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"set": {"A": 1}}, "at: this key is required, unless"),
        ({"at": 1, "when": "A > 1", "add": 1}, "takes the place of `at`"),
        ({"at": 1, "once": True, "remove": 1}, "for an event with `when`"),
        ({"when": "A", "remove": 1}, "expected a condition"),
        ({"when": "Q > 1", "remove": 1}, "when: unknown column 'Q'"),
        ({"every": 0, "remove": 1}, "above 0"),
        ({"every": 1e-9, "scramble": 1}, "the limit is 1,000,000"),
        ({"every": 1, "remove": "33%"}, "would leave 1 at time 3"),
        ({"at": 1, "remove": "0.1%"}, "rounds to none"),
        ({"at": 1, "scramble": 0.05}, "write 5%"),
        ({"at": 1, "add": 5}, "say which state"),
        ({"at": 1, "add": {"E": 5}}, "unknown state 'E'"),
        ({"at": 1, "call": "storm"}, "as in mine.py:storm"),
        ({"at": 1, "options": {"kicks": 1}}, "a plugin and its option"),
        ({"at": 1, "options": {"kik.kicks": 1}}, "Did you mean 'Kick'"),
        ({"at": 1, "options": {"kick.kick": 1}}, "Did you mean 'kicks'"),
        ({"at": 1, "options": {"kick.kicks": -1}}, "options: .*expected no negative number"),
        ({"at": 1, "options": {"protocol.rules": ["A + B -> E + E"]}}, "changes the states"),
    ],
)
def test_an_event_without_meaning_is_refused_at_loading(event, message):
    with pytest.raises(ScenarioError, match=message):
        popsim.load(INERT, plugins=[Kick], events=[event])


def test_reactions_keep_their_n_and_their_rate():
    scenario = INERT | {"protocol": {"reactions": ["A + C -> B + D"]}}
    with pytest.raises(ScenarioError, match="how often agents meet"):
        popsim.load(scenario, events={"at": 1, "options": {"protocol.volume": 1}}, engine="agents")
    with pytest.raises(ScenarioError, match="worked out for one n"):
        popsim.load(scenario, events={"at": 1, "remove": 1}, engine="agents")


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ([{"when": "time > 1", "remove": 99}], "at least two agents"),
        ([{"every": 1, "remove": {"A": 20}}], "removes 20 agents in A at time 2, but there are only 10"),
        ([{"at": 1, "add": {"A": 1}, "set": {"A": 50, "B": 50}}], "nowhere to go"),
        (
            [{"when": "A > B", "set": {"A": 0, "B": 100}}, {"when": "B > A", "set": {"A": 100, "B": 0}}],
            "triggers itself without end",
        ),
        ([{"at": 1, "call": lambda model: 1 / 0}], "failed: ZeroDivisionError"),
        ([{"at": 1, "call": lambda model: model.interact()}], "cannot move the run"),
    ],
)
def test_an_event_that_cannot_be_done_ends_the_run(events, message):
    with pytest.raises((EngineError, PluginError), match=message):
        finished(INERT, events=events)


def test_a_shadow_does_not_pass_a_change_of_n():
    model = load(events={"at": 1, "remove": 1, "add": 1})
    shadow = model.shadow()
    model.run()
    assert [len(each.agents) for each in shadow.follow(200)] == [200]
    with pytest.raises(EngineError, match="agents have come or gone"):
        next(shadow.follow(201))


def test_ctrl_c_is_heard_among_records_with_no_interaction_between():
    class Presses:
        @hookimpl
        def popsim_measure(self, model):
            if model.time == 3:
                signal.raise_signal(signal.SIGINT)

    model = popsim.load(
        INERT, protocol={"reactions": ["A + C -> B + D @ 1e-30"]}, plugins=[Presses], run={"until": 50}
    )
    with pytest.raises(KeyboardInterrupt):
        model.run()
    assert model.time == 3
