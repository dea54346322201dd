import pytest
from support import Diary, finished, in_soak, load

import popsim
from popsim import EngineError, ScenarioError, hookimpl


@pytest.mark.parametrize(
    ("name", "changes", "engine", "reason"),
    [
        ("switch", {}, "agents", "unless counts prove"),
        ("steady", {}, "agents", "unless counts prove"),
        ("steady", {"n": 10**7}, "counts", "batches"),
        ("steady", {"n": 10**7, "plugins": [Diary]}, "agents", "observer Diary"),
        ("coupling", {"n": 2 * 10**6}, "agents", "coupling needs"),
        in_soak("coupling", {"n": 10**7}, "agents", "coupling needs"),
        ("switch", {"n": 10**12}, "counts", "too many agents"),
        ("steady", {"n": 10**7, "run.until": 2}, "agents", "unless counts prove"),
        ("steady", {"n": 10**7, "run.until": 2, "engine": "fastest"}, "counts", "batches"),
        ("leader_election", {"engine": "fastest", "n": 900}, "counts", "pilot"),
        ("leader_election", {"engine": "fastest", "n": 30}, "agents", "unless counts prove"),
        ("approximate_majority", {"n": 3 * 10**7}, "counts", "slow to keep singly"),
        ("leader_election", {}, "agents", "unless counts prove"),
    ],
)
def test_auto(name, changes, engine, reason):
    model = popsim.load(name, **changes)
    assert model.engine == engine and reason in model.summary()["engine_reason"]


@pytest.mark.parametrize(
    "ask",
    [
        lambda m: m.agent(0),
        lambda m: m.agents,
        popsim.Model.interact,
        popsim.Model.to_frame,
        lambda m: m.why(1),
    ],
)
def test_counts_have_no_agents(ask):
    for model in (load(engine="counts"), load(n=10**10)):
        with pytest.raises(EngineError, match="engine: agents"):
            ask(model)


class Peek:
    @hookimpl
    def popsim_measure(self, model):
        return {"first": model.agent(0).state}


def test_auto_turns_to_agents_if_they_are_needed_at_the_start():
    assert popsim.load("epidemic", n=10**7, plugins=[Peek]).engine == "agents"
    model = popsim.load("epidemic", n=10**7)
    assert model.engine == "counts"
    assert model.interact().index == 0 and model.engine == "agents"


def test_counts_refuse_what_needs_agents():
    with pytest.raises(ScenarioError, match="engine: the counts engine cannot run this: coupling needs"):
        load(engine="counts", plugins=["coupling"])
    with pytest.raises(ScenarioError, match="the limit for explicit agents"):
        load(n=10**11, plugins=["coupling"])


def test_counts_go_back_by_running_again():
    model = finished(n=10**4, engine="counts", plugins=[{"use": "leaks", "kind": "adversary", "rate": 0.2}])
    history = model.history
    model.seek(50_000)
    assert model.history.equals(history[:6])
    model.run()
    assert model.history.equals(history)
