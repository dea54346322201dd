"""Mesa's own tools on a model. `make compat` runs this file on each minor release of Mesa."""

import copy
import pickle

import mesa
import pytest
from support import agents, finished, load, scenario

import popsim
from popsim._model import mesa_support

RELEASE = tuple(map(int, mesa.__version__.split(".")[:2]))
FROM_3_4 = pytest.mark.skipif(RELEASE < (3, 4), reason="Mesa has this from 3.4 on")
FROM_3_5 = pytest.mark.skipif(RELEASE < (3, 5), reason="Mesa has this from 3.5 on")


def batch(parameters, **options):
    return mesa.batch_run(
        popsim.Model, {"scenario": [scenario()]} | parameters, display_progress=False, **options
    )


def test_data_collector():
    model = load()
    collector = mesa.DataCollector({"x": lambda m: m.counts("color")["X"]}, {"level": "level"})
    for _ in range(3):
        model.step()
        collector.collect(model)
    assert collector.get_model_vars_dataframe()["x"].tolist() == model.history["X"][1:].tolist()
    assert collector.get_agent_vars_dataframe().loc[3]["level"].tolist() == model.to_frame()["level"].tolist()
    own = model.datacollector.get_model_vars_dataframe()
    assert own.values[-3:].tolist() == model.history.values[-3:].tolist()


def test_batch_run():
    rows = batch({"n": [50, 100]}, data_collection_period=1)
    assert {row["n"] for row in rows} == {50, 100}
    for row in rows:
        assert row["X"] + row["Y"] + row["N"] == row["n"] and row["interactions"] == row["time"] * row["n"]
        assert row["Step"] == row["time"]
    assert {row["time"] for row in rows} >= set(range(1, 11))


def test_mesas_ways_to_run():
    stepped, straight = load(), load()
    stepped.run_for(2.5)
    stepped.run_until(4)
    straight.run(until=4)
    assert (stepped.time, stepped.steps, agents(stepped)) == (4, 3, agents(straight))
    stepped.run_model()
    assert stepped.time == 10


def test_a_collector_keeps_the_agents_of_each_time_after_run():
    model, collector, levels = load(), mesa.DataCollector(agent_reporters={"level": "level"}), []
    for time in (1, 2.5, 6):
        model.run(until=time)
        collector.collect(model)
        levels += model.to_frame()["level"].tolist()
    assert collector.get_agent_vars_dataframe()["level"].tolist() == levels


def test_batch_run_ends_with_the_last_step_of_each_seed():
    expected = [(seed, 10, finished(seed=seed).history["X"].iloc[-1]) for seed in (5, 6, 7)]
    assert [(row["seed"], row["Step"], row["X"]) for row in batch({"seed": [5, 6, 7]})] == expected


@FROM_3_4
def test_batch_run_varies_the_seed_through_rng():
    assert [row["X"] for row in batch({}, rng=[5, 6])] == [row["X"] for row in batch({"seed": [5, 6]})]
    with pytest.raises(popsim.ScenarioError, match="either seed or rng"):
        batch({"seed": 1}, rng=[5, 6])


def test_a_release_that_would_lose_rows_is_refused(monkeypatch):
    monkeypatch.setattr(mesa_support, "_RELEASE", (3, 4, 2))
    with pytest.raises(popsim.EngineError, match="does not work with Mesa"):
        load()


@pytest.mark.parametrize("twin_of", [copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))])
def test_a_copy_has_a_collector_of_its_own(twin_of):
    model = load()
    model.run_for(2)
    twin = twin_of(model)
    twin.run_for(3)
    times = [each.datacollector.get_model_vars_dataframe()["time"].tolist()[-2:] for each in (model, twin)]
    assert times == [[1, 2], [4, 5]]


@FROM_3_5
def test_a_scheduled_event():
    model, seen = load(), []

    def look():
        seen.append(model.interactions)

    model.schedule_event(look, at=2.5)
    model.run()
    assert seen == [500]


@FROM_3_5
@pytest.mark.parametrize("interval", [1 / 64, 0.25, 0.375])
def test_a_recurring_event_keeps_its_times_though_interactions_are_coarser(interval):
    model, seen = load(n=10), []

    def look():
        seen.append(model.time)

    model.schedule_recurring(look, mesa.time.Schedule(interval=interval))
    model.run(until=3)
    assert seen == [interval * count for count in range(1, int(3 / interval) + 1)]


@FROM_3_5
@pytest.mark.parametrize("go", ["run", "run_model"])
def test_a_data_recorder(go):
    from mesa.experimental.data_collection import DataRecorder

    model = load()
    model.data_registry.track_model(model, "counted", fields=["interactions"])
    recorder = DataRecorder(model, {"counted": {"interval": 2}})
    getattr(model, go)()
    table = recorder.get_table_dataframe("counted")
    assert table[["time", "interactions"]].to_numpy().tolist() == [
        [time, 200 * time] for time in range(0, 10, 2)
    ]


def test_run_until_does_not_overshoot_when_n_changes_in_its_last_step():
    stepped, direct = (popsim.load("tiny", events=[{"at": 0.5, "remove": 1}]) for _ in range(2))
    stepped.run_until(0.98)
    direct.run(until=0.98)
    assert stepped.interactions == direct.interactions == 19


def test_steps_halt_at_an_end_between_two_whole_times():
    model = popsim.load("tiny", run={"until": 2.5}, events=[])
    model.run_model()
    assert model.time == 2.5 and model.datacollector.get_model_vars_dataframe()["time"].iloc[-1] == 2.5
