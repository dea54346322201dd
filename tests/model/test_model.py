import mesa
import pytest
from support import agents, load

import popsim
from popsim import hookimpl


def test_an_agent_reads_and_writes_the_population():
    model = load(plugins=["boosting"])
    agent = model.agent(0)
    assert isinstance(model, mesa.Model) and isinstance(agent, mesa.Agent)
    assert (agent.unique_id, agent.level, agent.color, agent.counter) == (0, 0, "X", 0)
    assert repr(agent) == "Agent(0, level=0, color='X', counter=0)"
    agent.color = "Y"
    assert model.counts("level", "color") == {(0, "X"): 5, (0, "Y"): 3, (12, "N"): 192}
    assert model.counts("color") == {"X": 5, "Y": 3, "N": 192}
    assert model.to_frame().loc[0].tolist() == [0, "Y", 0]
    assert model.agent(0) is agent is model.agents[0]


def test_assignments_are_checked():
    model = load()
    with pytest.raises(ValueError, match="99 is outside the field 'level'"):
        model.agent(0).level = 99
    with pytest.raises(AttributeError, match="Did you mean 'level'"):
        _ = model.agent(0).levl
    for index in (-1, 200):
        with pytest.raises(IndexError, match="numbered 0 to 199"):
            model.agent(index)
    model.agent(50).level = 3
    with pytest.raises(popsim.EngineError, match="agent 50 .* not a possible state"):
        model.step()
    model.agent(50).color = "Y"
    model.step()
    assert model.interactions == 200


def test_interact_tells_what_happened():
    model = load(initial={"X0": 100})
    for index in range(50):
        before = agents(model)
        event = model.interact()
        after = agents(model)
        assert event.index == index
        for agent, old, new in zip(event.agents, event.before, event.after, strict=True):
            assert (before[agent], after[agent]) == ([old.level, old.color], [new.level, new.color])
            before[agent] = after[agent]
        assert before == after


def test_time_and_records():
    model = load(n=30, run={"until": 2.2, "record_every": 0.5})
    model.run(until=1.25)
    assert model.interactions == round(1.25 * 30) and model.running
    with pytest.raises(ValueError, match="from 1.26667 on"):
        model.run(until=1)
    model.run()
    assert model.history["interactions"].tolist() == [0, 15, 30, 45, 60, 66]
    assert list(model.history) == [
        "time",
        "interactions",
        "X",
        "Y",
        "N",
        "strong",
        "output_X",
        "output_Y",
        "output_undecided",
    ]
    assert not model.running


def test_measures_join_the_history():
    class Lowest:
        @hookimpl
        def popsim_measure(self, model):
            return {"sources": model.counts("level")[0], "now": model.time}

    model = load(plugins=[Lowest])
    model.run()
    assert set(model.history["sources"]) == {8}
    assert model.history["now"].equals(model.history["time"])


def test_agent_set_operations():
    model = load(plugins=["boosting"])
    model.run(until=5)
    assert model.agents.groupby("color").count() == model.counts("color")
    assert model.agents.get("level") == model.to_frame()["level"].tolist()
    assert model.agents.shuffle().sort("level", ascending=True)[0].level == 0
    model.agents.select(lambda agent: agent.level == 0).set("color", "Y")
    assert model.counts("level", "color")[0, "Y"] == 8
    assert model.agents.agg("counter", sum) == model.to_frame()["counter"].sum()
