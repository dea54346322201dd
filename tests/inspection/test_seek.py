import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import Diary, agents, finished, load

import popsim
from popsim import Field, hookimpl
from popsim._simulation.replay import snapshots

BUSY = {
    "n": 60,
    "protocol": {"use": "popcomp", "levels": 4},
    "plugins": [{"use": "coin", "p": 0.4}, {"use": "leaks", "kind": "adversary", "rate": 0.1}],
    "events": [{"at": 3, "set": {"X0": 1, "Y0": 9}}, {"at": 6.3, "scramble": True}],
}


def with_close_snapshots(**changes):
    model = load(**changes)
    model._session.run.snapshots.spacing = 7
    return model


moves = st.one_of(
    st.tuples(st.just("seek"), st.integers(0, 700)),
    st.tuples(st.just("run_for"), st.floats(0, 3)),
    st.sampled_from([("step",), ("interact",), ("life", 9), ("why", 20)]),
)


@given(seed=st.integers(0, 99), moves=st.lists(moves, max_size=12))
def test_any_way_there_gives_the_same_run(seed, moves):
    model, straight = with_close_snapshots(**BUSY, seed=seed), load(**BUSY, seed=seed, engine="plain")
    for name, *arguments in moves:
        getattr(model, name)(*arguments)
    straight.run(until=model.time)
    assert agents(model) == agents(straight) and model.history.equals(straight.history)


def test_edits_and_meetings_replay_until_the_past_is_changed():
    model = with_close_snapshots(**BUSY)
    model.seek(100)
    model.agent(30).set(level=0, color="Y")
    assert model.meet(30, 31).after[1].color == "Y"
    model.run()
    edited, history = agents(model), model.history
    assert edited != agents(finished(**BUSY))
    for moment in (0, 99, 100, 101, 350):
        model.seek(moment)
        model.run()
        assert agents(model) == edited and model.history.equals(history)
    assert model.explain(100).interaction.agents == (30, 31)
    model.seek(50)
    model.agent(30).level = model.agent(30).level
    model.run()
    assert agents(model) == agents(finished(**BUSY))


class Tally:
    pure = False

    def __init__(self):
        self.calls = 0

    @hookimpl
    def popsim_fields(self):
        return [Field("stamp", range(5))]

    @hookimpl
    def popsim_transition(self, after):
        self.calls += 1
        after[0].stamp = self.calls % 5


def test_plugins_with_state_go_back_too():
    model = with_close_snapshots(plugins=[Tally], n=30)
    model.run()
    end = agents(model)
    model.seek(123)
    assert len(model.why(9, "stamp")) and len(model.life(9)) and model.setup.plugin("Tally").calls == 123
    assert model.explain().actions[-1].plugin in ("Tally", "popcomp")
    model.run()
    assert agents(model) == end
    observed = finished(plugins=[Diary], n=30)
    observed.seek(17)
    assert [event.index for event in observed.setup.plugin("Diary").events] == list(range(17))


def test_snapshots_stay_within_their_budget(monkeypatch):
    monkeypatch.setattr(snapshots, "_BUDGET", 200_000)
    model = finished(n=30_000, run={"until": 60})
    assert 2 <= len(model._session.run.snapshots._states) <= 6
    model.seek(1_234_567)
    straight = load(n=30_000)
    straight.run(until=1_234_567 / 30_000)
    assert agents(model) == agents(straight)


@pytest.mark.parametrize(
    ("ask", "happens"),
    [
        (
            {"changes": [40, 41]},
            lambda e, _: any(
                a in (40, 41) and x != y for a, x, y in zip(e.agents, e.before, e.after, strict=True)
            ),
        ),
        (
            {"enters": "Y3"},
            lambda e, _: any(
                (y.level, y.color) == (3, "Y") != (x.level, x.color)
                for x, y in zip(e.before, e.after, strict=True)
            ),
        ),
        (
            {"enters": {"level": 4}},
            lambda e, _: any(y.level == 4 != x.level for x, y in zip(e.before, e.after, strict=True)),
        ),
        ({"until": "X - Y >= n/4 and time > 1"}, lambda e, c: c["X"] - c["Y"] >= 50 and e.time > 1),
        ({"until": lambda model: model.counts("color")["N"] < 9}, lambda _, c: c["N"] < 9),
    ],
)
def test_a_stop_is_at_the_very_interaction(ask, happens):
    model, slow = load(), load(engine="plain")
    while not happens(event := slow.interact(), slow.counts("color")):
        pass
    assert model.run(**ask) == event
    assert model.interactions == event.index + 1 and agents(model) == agents(slow)
    model.run()
    assert model.history.equals(finished().history)


class Depth:
    @hookimpl
    def popsim_measure(self, model):
        return {"depth": float(np.mean(model.to_frame()["level"]))}


def test_a_condition_on_a_measure_and_one_that_never_holds():
    model = load(n=40, plugins=[Depth])
    event = model.run(until="depth < 5")
    assert model.to_frame()["level"].mean() < 5
    model.seek(event.index)
    assert model.to_frame()["level"].mean() >= 5
    assert model.run(until="X > n", max_time=10) is None and model.time == 10
    with pytest.raises(ValueError, match="Did you mean 'strong'"):
        popsim.load("tiny").run(until="stron > 3")


def test_a_replay_ends_as_the_run_did_after_an_edit_at_its_last_time():
    model = popsim.load("epidemic", n=20, run={"until": "I > 1", "max_time": 3})
    model.run(until=3)
    model.agent(0).state = "S"
    with pytest.warns(popsim.ScenarioWarning, match="max_time"):
        model.run(until=4)
    model.seek(0)
    model.seek(80)
    assert model.summary()["ended"] == "max_time"
