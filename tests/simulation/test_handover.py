"""`auto` begins with explicit agents, and hands a long run to the counts engine."""

import io
import json
import pickle
from pathlib import Path

import pandas as pd
import pytest
from support import finished

import popsim
from popsim import EngineError, hookimpl
from popsim._model.model import session_of

STIFF = {
    "n": 1000,
    "seed": 1,
    "protocol": {"reactions": ["A -> B @ 1e3", "B -> C @ 1e-2"]},
    "initial": {"A": "n"},
    "run": {"until": 200},
}
DUELS = {"n": 1500, "seed": 1, "protocol": {"rules": ["2L -> L + F"]}, "initial": {"L": "n"}}
DUELS["run"] = {"until": "L == 1"}


def stir(a, b):
    """Nothing happens among zeros. Any other value spreads, and then 40 states react for ever."""
    return (a, b) if a == b == 0 else (1 + (7 * a + b) % 39, 1 + (a + 3 * b) % 39)


def average(a, b):
    return (a + b) // 2, (a + b + 1) // 2


def engines_of(model):
    return [each.engine for each in session_of(model).run.current_engine.handovers]


def test_stiff_rates_do_not_take_hours():
    slow = {"reactions": ["A -> B @ 1e6", "B -> C @ 1e-4"]}
    model = popsim.load(STIFF, protocol=slow, run={"until": 1e4, "record_every": 100})
    assert model.engine == "agents" and model.summary()["handover"] is None
    model.run()
    summary, share = model.summary(), 1 - 1 / 2.718281828
    assert model.engine == "leaps" and model.interactions > 9e12
    assert 0 < summary["handover"]["interactions"] < 10**8
    assert f"at time {summary['handover']['time']:.10g}" in summary["engine_reason"]
    assert abs(model.counts()["C"] - 1000 * share) < 4 * (1000 * share * (1 - share)) ** 0.5


def test_a_short_run_keeps_its_agents():
    for model in (finished("approximate_majority", n=10**5), finished(DUELS)):
        assert model.engine == "agents" and model.why(7) and model.summary()["handover"] is None


def test_a_quiet_start_does_not_cost_the_agents():
    """For its first units of time, nearly all of PopComp's interactions change nothing."""
    model = popsim.load("switch")
    model.run(until=30)
    assert model.engine == "agents"


def test_the_moment_depends_on_neither_records_nor_stepping(soon):
    expected = finished(STIFF).summary()["handover"]
    for records in ({"record_every": 1e9}, {"record_every": 0.013}, {"records_per_decade": 7}):
        assert finished(STIFF, run={"until": 200} | records).summary()["handover"] == expected
    stepped = popsim.load(STIFF)
    for _ in range(5):
        stepped.interact()
    stepped.seek(70_000)
    stepped.seek(100)
    while stepped.engine == "agents":
        stepped.run_for(0.037)
    assert stepped.summary()["handover"] == expected


def test_up_to_the_handover_it_is_the_run_of_explicit_agents(soon):
    auto, agents = (
        finished(STIFF, engine=each, run={"until": 3, "record_every": 0.01}) for each in ("auto", "agents")
    )
    before = auto.history["interactions"] <= auto.summary()["handover"]["interactions"]
    assert 10 < before.sum() < len(before) and auto.history[before].equals(agents.history[before])
    assert agents.engine == "agents" and agents.summary()["handover"] is None
    assert auto.history[["time", "interactions"]].equals(agents.history[["time", "interactions"]])


def test_agents_are_there_again_before_the_handover(soon):
    model = finished(STIFF)
    history, handover = model.history, model.summary()["handover"]
    with pytest.raises(EngineError, match=r"at time .* `auto` handed this run over.*engine: agents"):
        model.why(1)
    model.seek(handover["interactions"] - 1)
    assert model.engine == "agents" and model.why(1) and model.life(2)
    model.run()
    assert model.history.equals(history), "looking back has changed the run"
    model.seek(10)
    model.watch([3])
    with pytest.warns(
        popsim.ScenarioWarning, match=f"prevents a change of engine at time {handover['time']:.10g}. "
    ):
        model.run(until=3)
    assert model.engine == "agents"


def test_a_look_changes_no_trial_unless_it_says_so():
    late = {"reactions": ["A -> B @ 1e3", "B -> C @ 1e2", "C -> D @ 1e-2"]}
    keys = {"protocol": late, "n": 40_000, "engine": "fastest", "run": {"until": 1}}
    model = popsim.load(STIFF, **keys)
    assert model.agent(0).state == "A"
    model.run()
    assert model.engine == "leaps" and model.history.equals(finished(STIFF, **keys).history)
    with pytest.warns(popsim.ScenarioWarning, match="prevents a change of engine at time 0. "):
        popsim.load(DUELS, engine="fastest").agent(0)


class Late:
    @hookimpl
    def popsim_report(self, model):
        model.to_frame()


def test_a_plugin_that_asks_too_late_is_named(soon):
    with pytest.raises(
        EngineError, match=r"plugin Late asks for single agents in popsim_report.*require_agents"
    ):
        finished(STIFF, plugins=[Late]).summary()


class Peeks:
    @hookimpl
    def popsim_steer(self, model):
        self.first = model.agent(0).state if model.time >= 0.1 else None


@pytest.mark.parametrize(
    "ask", [lambda m: m.agent(0), lambda m: m.watch([1]), lambda m: m.agents, popsim.Model.to_frame]
)
def test_agents_that_were_asked_for_are_kept(soon, ask):
    model = popsim.load(STIFF, run={"until": 3})
    model.run(until=0.1)
    ask(model)
    model.run()
    model.seek(10)
    model.run()
    assert model.engine == "agents" and model.summary()["engine_reason"] == "single agents were asked for"
    assert model.history.equals(finished(STIFF, run={"until": 3}, engine="agents").history)


def test_a_plugin_that_looks_at_agents_keeps_them(soon):
    assert finished(STIFF, plugins=[Peeks], run={"until": 3, "record_every": 0.1}).engine == "agents"


def test_single_steps_go_past_the_handover(soon):
    moment, model = finished(STIFF).summary()["handover"]["interactions"], popsim.load(STIFF)
    model.seek(moment - 1)
    assert [model.interact().index for _ in range(3)] == [moment - 1, moment, moment + 1]


@pytest.mark.parametrize("until", ["L == 7", "silent"])
def test_a_stop_is_exact_after_a_handover(soon, until):
    model = finished(DUELS, n=5000, run={"until": until})
    assert model.engine == "counts" and model.counts()["L"] == (1 if until == "silent" else 7)
    assert model.history["L"].iloc[-2] > model.counts()["L"] and model.history["time"].diff().max() == 1
    assert popsim.load(DUELS, n=5000).run(until) is None, "there is no single interaction to show"


def test_counts_that_get_busy_are_laid_out_again(soon):
    scenario = {"n": 1000, "seed": 1, "protocol": {"function": stir}, "initial": {"rest": 0}}
    model = finished(scenario, events=[{"at": 2000, "set": {1: 1}}], run={"until": 4000, "record_every": 50})
    assert engines_of(model) == ["counts", "agents"] and model.engine == "counts"
    assert sum(model.counts().values()) == 1000 and 0 not in model.counts() and len(model.history) == 81
    with pytest.raises(EngineError, match="no single agents"):
        model.agent(0)
    twin = pickle.loads(pickle.dumps(model))
    for each in (model, twin):
        each.run_for(100)
    assert twin.history.equals(model.history)


MANY = {"n": 2000, "seed": 1, "protocol": {"function": average}, "initial": {0: "50%", "rest": 5000}}


def test_states_that_cannot_all_be_listed_are_handed_over_once_few_are_left(soon):
    model = finished(MANY, run={"until": "silent", "record_every": 100})
    assert model.setup.state_count is None and model.engine == "counts"
    assert model.counts() == {2500: 2000} and model.summary()["ended"] == "silent"


def rank(a, b):
    return (a, (b + 1) % 250) if a == b else None


def test_many_unlisted_states_that_are_all_occupied_are_handed_over_too():
    start = dict.fromkeys(range(248), 1) | {"rest": 0}
    model = finished(
        MANY, n=250, protocol={"function": rank}, initial=start, run={"until": 1e7, "record_every": 1e6}
    )
    assert model.setup.state_count is None and model.engine == "counts" and len(model.counts()) == 250


def test_an_event_may_bring_states_that_the_counts_have_not_listed(soon):
    model = finished(
        MANY, events=[{"at": 5000, "set": {90_000: 20}}], run={"until": 1e4, "record_every": 100}
    )
    assert engines_of(model)[:3] == ["counts", "agents", "counts"]
    assert model.counts() == {(1980 * 2500 + 20 * 90_000) // 2000: 2000}


def shifted(a, b, by=0):
    return average(a, b) if not by else (by, by)


def test_new_rules_may_lead_to_states_that_the_counts_have_not_listed(soon):
    model = finished(MANY, protocol={"function": shifted}, run={"until": 1000, "record_every": 100})
    assert model.engine == "counts"
    model.setup.protocol.options = {"by": 77_777}
    model.run_for(50)
    assert model.counts() == {77_777: 2000}


def test_the_saved_scenario_repeats_the_run(cli, soon):
    Path("s.yaml").write_text(json.dumps(STIFF))
    assert "it took over from explicit agents at time" in cli("s.yaml", "--no-plot").out
    assert "engine: auto" in Path("results/s/scenario.yaml").read_text()
    assert cli("results/s/scenario.yaml", "--out", "again", "--no-plot").status == 0
    assert Path("again/states.csv").read_bytes() == Path("results/s/states.csv").read_bytes()
    from_python = finished(STIFF).history
    pd.testing.assert_frame_equal(pd.read_csv("again/history.csv"), from_python)


def test_the_saved_scenario_names_an_engine_that_has_done_the_whole_run(cli):
    for _ in range(2):
        assert cli("tiny", "--no-plot").status == 0
        assert Path("results/tiny/scenario.yaml").read_text().endswith("engine: agents\n")
        assert cli("resume", "results/tiny").status == 0


def test_trials_go_by_speed_and_open_as_they_ran(cli, monkeypatch):
    Path("s.yaml").write_text(json.dumps(DUELS | {"sweep": {"trials": 3}}))
    assert cli("s.yaml", "--no-plot", "--workers", "1").status == 0
    row = pd.read_csv("results/s/trials.csv").iloc[2]
    model = finished("s.yaml", seed=int(row["seed"]))
    assert model.engine == "counts" and model.interactions == row["interactions"]
    monkeypatch.setattr("sys.stdin", io.StringIO("continue"))
    assert f"{row['interactions']:,} interactions" in cli("inspect", "results/s", "--row", "2").out


def test_trials_do_not_depend_on_the_order_in_which_states_were_found():
    """The second trial of a sweep has the states of the first in its tables already."""
    scenario = MANY | {"n": 600, "run": {"until": "silent"}}
    row = popsim.sweep(scenario, trials=4, workers=1).iloc[-1]
    model = finished(scenario, seed=int(row["seed"]), engine="fastest")
    assert model.engine == "counts" and model.interactions == row["interactions"]
