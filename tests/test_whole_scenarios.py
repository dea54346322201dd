"""However a scenario is driven, its seed gives one run."""

import copy
import pickle
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from support import in_soak
from whole_scenarios import END, PROTOCOLS, Weather, act, by_name, cases, network_cases, nth

import popsim
from popsim._config.document import Document
from popsim._exact.export import as_sbml
from popsim._model.model import session_of
from popsim._results.checkpoint import checkpoint_file
from popsim._results.job import Job
from popsim._results.reading import read_run
from popsim._simulation.seeking import seek

FINISH = END + 2


def examples(count):
    return settings(max_examples=count, phases=[Phase.generate])  # shrinking one takes minutes


@pytest.fixture
def no_pixels(monkeypatch):
    """Saving still draws the figure, but skips the slower step of turning it into pixels."""
    monkeypatch.setattr("popsim._results.pictures.write", lambda *_, **__: None)


def loaded(case, **overrides):
    model = popsim.load(case.scenario, **overrides)
    session_of(model).run.snapshots.spacing = 37  # so that replays start from snapshots too
    return model


def straight(model, time):
    model.run(until=time)


def stepped(model, time):
    for _ in range(3):
        if model.time < time - 1:
            model.run(changes=model.agent_numbers()[:3], max_time=model.time + 0.3)
    if model.time < time:
        model.run(until=lambda model: model.interactions % 5 == 0, max_time=time)
    model.run_until(time)


def played(case, model, go=straight, at_pause=lambda case, model: model):
    """Follows the script. At each pause, it goes on with the model that `at_pause` returns."""
    pauses = [(time, "pause", None) for time in case.pauses]
    for time, action, argument in sorted([*case.script, *pauses], key=lambda each: each[0]):
        if time > model.time:
            go(model, time)
        if action == "pause":
            model = at_pause(case, model)
        else:
            act(model, action, argument)
    go(model, FINISH)
    return model


def outcome(model):
    summary = model.summary()
    return {
        "agents": model.to_frame().reset_index().to_numpy().tolist(),
        "events": model.event_history.to_numpy().tolist(),
        "history": model.history.to_numpy().tolist(),
        "summary": [summary[key] for key in ("ended", "interactions", "convergence", "checks", "warnings")],
    }


def after_a_seek(case, model):
    now, time = model.interactions, model.time
    for moment in (now // 2, 0, now - 1):
        model.seek(max(moment, 0))
    model.run(until=time)
    return model


def after_questions(case, model):
    model.why(nth(model, 3))
    model.why(nth(model, 5), "mark")
    model.life(nth(model, 1))
    model._repr_html_()
    if model.interactions:
        model.explain()
    return model


def resumed(case, model):
    if not model.time:  # a checkpoint of the start holds nothing
        return model
    with tempfile.TemporaryDirectory() as folder:
        checkpoint_file.save(Path(folder), Job(), session_of(model).simulation, None)
        saved, fresh = checkpoint_file.Checkpoint(Path(folder)), loaded(case)
    saved.restore(session_of(fresh).simulation)
    assert not saved.unstorable
    return fresh


def saved(case, model):
    """Saving draws the figure and calls the plugins' reports, and must change nothing."""
    if model.time < case.pauses[-1]:  # once is enough, as drawing is slow
        return model
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        model.save(folder)
        assert read_run(Path(folder)).history.shape == model.history.shape
    return model


def deep_copied(case, model):
    twin = copy.deepcopy(model)
    model.setup.plugin("Dial").p = 0.6  # what the original does next must not matter
    model.run_for(1)
    return twin


def pickled(case, model):
    return pickle.loads(pickle.dumps(model))


@pytest.mark.parametrize("protocol", ["popcomp", in_soak("reactions"), in_soak("function")])
@examples(4)
@given(data=st.data())
def test_every_way_gives_the_same_run(no_pixels, protocol, data):
    check_every_way(data.draw(cases(PROTOCOLS[protocol])))


@pytest.mark.soak
@pytest.mark.parametrize("protocol", PROTOCOLS)
@examples(14)
@given(data=st.data())
def test_every_way_gives_the_same_run_in_many_scenarios(protocol, data):
    check_every_way(data.draw(cases(PROTOCOLS[protocol])))


def check_every_way(case):
    expected = outcome(played(case, loaded(case)))
    assert outcome(played(case, loaded(case, engine="plain"))) == expected
    assert outcome(played(case, loaded(case), stepped)) == expected
    assert outcome(played(case, loaded(case), at_pause=saved)) == expected
    for at_pause in (after_a_seek, after_questions, resumed, deep_copied, pickled):
        model = played(case, loaded(case), at_pause=at_pause)
        assert outcome(model) == expected, at_pause.__name__
        model.seek(0)
        model.run(until=FINISH)
        assert outcome(model) == expected, f"replayed, {at_pause.__name__}"


def in_counts(model):
    summary = model.summary()
    return model.history.to_numpy().tolist(), model.counts(), summary["handover"], summary["ended"]


@pytest.mark.parametrize("protocol", ["rules", in_soak("reactions"), "averaging"])
@examples(3)
@given(data=st.data())
def test_a_run_with_handovers_is_one_run_too(hasty_handovers, protocol, data):
    check_handovers(data.draw(cases(PROTOCOLS[protocol], single_agents=False)))


@pytest.mark.soak
@pytest.mark.parametrize("protocol", ["popcomp", "rules", "reactions", "averaging"])
@examples(8)
@given(data=st.data())
def test_a_run_with_handovers_is_one_run_in_many_scenarios(hasty_handovers, protocol, data):
    check_handovers(data.draw(cases(PROTOCOLS[protocol], single_agents=False)))


def check_the_past_stays(model):
    """Without single agents, going back to a record keeps all the records up to it."""
    history = model.history
    middle = history.iloc[len(history) // 2]
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "going back has led")
        seek(session_of(model).simulation, middle["time"])
    # The record of an ending is taken only once the run goes on, so the one at the target may be missing.
    assert len(model.history) >= (history["time"] < middle["time"]).sum()
    assert model.history.equals(history[: len(model.history)])


def check_handovers(case):
    model = played(case, loaded(case))
    for at_pause in (resumed, deep_copied, pickled):
        assert in_counts(played(case, loaded(case), at_pause=at_pause)) == in_counts(model), at_pause.__name__
    handover = model.summary()["handover"]
    assert handover and played(case, loaded(case), at_pause=after_a_seek).summary()["handover"] == handover
    check_the_past_stays(played(case, loaded(case)))
    on_agents = played(case, loaded(case, engine="agents"))
    for each in (model, on_agents):
        each.seek(handover["interactions"])
    assert outcome(model) == outcome(on_agents)


def forked(case, model):
    twin = copy.deepcopy(model)
    model.run_for(1)
    return twin


def is_quick(case):
    """A stop that is a function is called after each reaction, which takes a minute in a large network."""
    return case.scenario["n"] < 1000 or not callable(case.scenario["run"]["until"])


@pytest.mark.soak
@examples(12)
@given(case=network_cases().filter(is_quick))
def test_a_network_is_one_run_too(no_pixels, case):
    check_network(case)


@pytest.mark.soak
@examples(30)
@given(case=network_cases())
def test_a_network_is_one_run_in_many_scenarios(case):
    check_network(case)


def check_network(case):
    expected = in_counts(model := played(case, loaded(case)))
    assert (
        model.engine == "leaps"
        and model.history["n"].tolist() == model.history[["A", "B", "U"]].sum(axis=1).tolist()
    )
    for at_pause in (resumed, forked, pickled, saved):
        again = played(case, loaded(case), at_pause=at_pause)
        assert in_counts(again) == expected, at_pause.__name__
        check_the_past_stays(again)


@pytest.mark.parametrize("protocol", ["rules", "reactions", "averaging"])
@examples(5)
@given(data=st.data())
def test_the_analyses_follow_a_scenario_or_refuse_it(protocol, data):
    """What `solve` refuses, and the dial's three marks, which would make its chain large, are taken out."""
    scenario = data.draw(cases(PROTOCOLS[protocol], single_agents=False)).scenario
    if Weather in scenario["plugins"]:
        with pytest.raises(popsim.ScenarioError, match="Weather has popsim_steer"):
            popsim.mean_field(scenario)
    scenario = scenario | {
        "n": 14,
        "plugins": [each for each in scenario["plugins"] if isinstance(each, dict)],
        "events": [each for each in scenario["events"] if each.keys().isdisjoint(["when", "options", "add"])],
        "run": scenario["run"] | {"until": END},
    }
    model = popsim.load(scenario)
    model.run()
    exact, limit = popsim.solve(scenario), popsim.mean_field(scenario)
    for table in (exact.history, limit):
        assert list(table) == list(model.history) and table["time"].equals(model.history["time"])
        assert table.iloc[0].tolist() == pytest.approx(model.history.iloc[0].tolist())
    counted = model.summary()["counted"]
    is_the_runs = (exact.endings[counted] == model.history[counted].iloc[-1]).all(axis=1)
    assert exact.endings["probability"][is_the_runs].sum() > 1e-6


@pytest.mark.parametrize("protocol", ["popcomp", "rules", "function"])
@examples(3)
@given(data=st.data())
def test_a_scenario_means_the_same_wherever_it_goes(no_pixels, protocol, data):
    check_every_destination(data.draw(cases(PROTOCOLS[protocol])).scenario)


@pytest.mark.soak
@pytest.mark.parametrize("protocol", [*PROTOCOLS, "network"])
@examples(15)
@given(data=st.data())
def test_many_scenarios_mean_the_same_wherever_they_go(no_pixels, protocol, data):
    strategy = network_cases().filter(is_quick) if protocol == "network" else cases(PROTOCOLS[protocol])
    check_every_destination(data.draw(strategy).scenario)


def finished(scenario, **overrides):
    model = popsim.load(scenario, **overrides)
    model.run()
    return model


def results(model):
    summary = model.summary()
    tables = [table.to_numpy().tolist() for table in (model.history, model.event_history)]
    return tables, model.counts(), summary["ended"], summary["convergence"]


def check_every_destination(scenario):
    """The saved scenario, the reopened folder, and a sweep's row and history agree with the single run."""
    scenario = by_name(scenario)
    with tempfile.TemporaryDirectory() as folder:
        single = finished(scenario)
        single.save(f"{folder}/run")
        assert results(finished(f"{folder}/run/scenario.yaml")) == results(single)
        reopened = popsim.load(f"{folder}/run")
        assert results(reopened) == results(single)
        assert reopened.summary()["warnings"] == single.summary()["warnings"]

        (row,) = popsim.sweep(scenario, trials=1, workers=1, history=True, out=f"{folder}/sweep").to_dict(
            "records"
        )
        mean = popsim.load(f"{folder}/sweep").history
    trial = finished(scenario, seed=row["seed"])
    assert (row["ended"], row["interactions"]) == (trial.summary()["ended"], trial.interactions)
    records = trial.history.drop_duplicates("time", keep="last")
    for column in trial.summary()["counted"]:
        assert row[column] == records[column].iloc[-1]
        assert mean[f"{column}_mean"].tolist() == records[column].tolist()


def test_two_events_of_one_time_keep_their_order_everywhere(no_pixels):
    """The second is first by its starting time, and last in the file."""
    scenario = PROTOCOLS["rules"].keys | {
        "n": 12,
        "seed": 1,
        "engine": "agents",
        "events": [{"at": 3, "set": {"A": 6}}, {"every": 1.5, "until": 3, "set": {"A": 0}}],
        "run": {"until": 4},
    }
    check_every_destination(scenario)
    assert finished(scenario).counts()["A"] == 0
    assert popsim.solve(scenario).history["A"].iloc[-1] == popsim.mean_field(scenario)["A"].iloc[-1] == 0


@examples(12)
@given(case=network_cases())
def test_an_exported_network_has_the_same_mean_field_or_is_refused(case):
    scenario = case.scenario | {"plugins": [], "run": {"until": END}}
    try:
        text, _ = as_sbml(Document.open(scenario))
    except popsim.ScenarioError as error:
        assert "events" in str(error)
        scenario["events"] = [each for each in scenario["events"] if each.keys() == {"at", "set"}]
        text, _ = as_sbml(Document.open(scenario))
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "model.xml")).write_text(text)
        theirs = popsim.mean_field(path, run={"until": END})
    ours = popsim.mean_field(scenario)
    # An event at time 0 is a part of the start in SBML, so the first records may differ.
    pd.testing.assert_frame_equal(theirs[["A", "B", "U"]][1:], ours[["A", "B", "U"]][1:], atol=1e-4)


@pytest.mark.parametrize("protocol", ["rules", "reactions"])
@examples(3)
@given(data=st.data())
def test_the_mean_of_a_sweep_is_the_exact_one(protocol, data):
    """Within five standard errors, which the exact law at the end gives."""
    scenario = data.draw(cases(PROTOCOLS[protocol], single_agents=False)).scenario
    scenario |= {
        "n": 12,
        "engine": "agents",
        "plugins": [each for each in scenario["plugins"] if isinstance(each, dict)],
        "events": [
            each
            for each in scenario["events"]
            if each.keys().isdisjoint(["when", "options", "remove", "add"])
        ],
        "run": {"until": END + 0.1},
    }
    endings = popsim.solve(scenario).endings
    trials = popsim.sweep(scenario, trials=300, workers=1)
    for column in ("A", "B", "U"):
        mean = np.average(endings[column], weights=endings["probability"])
        variance = np.average((endings[column] - mean) ** 2, weights=endings["probability"])
        assert abs(trials[column].mean() - mean) <= 5 * (variance / len(trials)) ** 0.5 + 12 / len(trials)
