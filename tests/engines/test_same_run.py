"""One seed gives one run, however it is driven and however its hooks are tabulated."""

import pytest
import support
from hypothesis import given, settings
from hypothesis import strategies as st
from support import Diary, Meetings, agents, in_soak, load

from popsim import Field, hookimpl
from popsim._simulation.recording.history import History

EVENTS = [{"at": 2, "set": {"X0": 1, "Y0": 9}}, {"at": 4.5, "scramble": True}]


def finished(**changes):
    return agents(support.finished(**changes))


@pytest.mark.soak
@settings(max_examples=12)
@given(seed=st.integers(0, 2**64 - 1), n=st.integers(10, 90), every=st.floats(0.01, 7))
def test_however_it_is_driven(seed, n, every):
    base = {"n": n, "seed": seed, "events": EVENTS, "run": {"until": 6}}
    base |= {"protocol": {"use": "popcomp", "levels": 4}, "plugins": ["boosting", Meetings]}
    expected = finished(**base, engine="plain")
    assert finished(**base | {"run": {"until": 6, "record_every": every}}) == expected
    diary = Diary()
    assert finished(**base | {"plugins": ["boosting", diary, Meetings]}) == expected
    by_hand, by_step = load(**base), load(**base)
    assert [by_hand.interact() for _ in range(6 * n)] == diary.events
    for _ in range(6):
        by_step.step()
    assert agents(by_hand) == agents(by_step) == expected
    assert by_hand.history.equals(by_step.history)


@pytest.mark.parametrize("plugins", [[], ["boosting"]])
def test_records_taken_in_bulk_are_those_taken_one_by_one(plugins, monkeypatch):
    in_bulk, add_rows = [], History.add_rows
    monkeypatch.setattr(History, "add_rows", lambda self, rows: in_bulk.append(self) or add_rows(self, rows))
    n = 2003
    base = {
        "n": n,
        "plugins": plugins,
        "initial": {"X0": 60, "Y0": 20},
        "events": [{"at": 1, "scramble": True}],
    }
    base["run"] = {"until": 9, "record_every": 0.01}
    bulk, single = load(**base, engine="agents"), load(**base, engine="plain")
    for moment in 9 * n, 2 * n, 9 * n, 7 * n:
        for model in bulk, single:
            model.seek(moment)
        assert bulk.summary()["convergence"] == single.summary()["convergence"]
    for model in bulk, single:
        model.agent(100).level, model.agent(100).color = 0, "X"
        model.run()
    assert bulk.summary()["convergence"] == single.summary()["convergence"]
    assert bulk.history.equals(single.history) and bulk.state_history.equals(single.state_history)
    assert len(set(in_bulk)) == 1


reads = st.tuples(st.sampled_from(["before", "after"]), st.integers(0, 1), st.integers(0, 3))
writes = st.tuples(
    st.sampled_from([None, 0, 0.1, 0.5, 0.75, 1]), st.integers(0, 1), st.lists(reads, max_size=2)
)
programs = st.tuples(st.sampled_from([2, 3, 5, 40, 700]), st.lists(writes, min_size=1, max_size=3))


def generated(number, size, steps):
    """A plugin that sets its own field from those of the protocol and of earlier plugins."""
    own, visible = f"f{number}", ["level", *(f"f{each}" for each in range(number + 1))]

    class Generated:
        @hookimpl
        def popsim_fields(self):
            return [Field(own, range(size))]

        @hookimpl
        def popsim_transition(self, before, after, chance):
            pairs = {"before": before, "after": after}
            for p, target, sources in steps:
                if p is None or chance(p):
                    values = (
                        getattr(pairs[when][who], visible[field % len(visible)])
                        for when, who, field in sources
                    )
                    setattr(after[target], own, (1 + sum(values)) % size)

    return Generated


@pytest.mark.soak
@given(plugins=st.lists(programs, min_size=1, max_size=2), seed=st.integers(0, 1000))
def test_generated_plugins_tabulate_to_what_their_hooks_do(plugins, seed):
    base = {"n": 40, "seed": seed, "protocol": {"use": "popcomp", "levels": 2}, "events": EVENTS}
    base["plugins"] = [generated(number, *program) for number, program in enumerate(plugins)]
    assert finished(**base) == finished(**base, engine="plain")


class Overrules:
    """Sometimes writes over what `Meetings` wrote."""

    @hookimpl
    def popsim_fields(self):
        return [Field("ballast", range(100))]  # too many states for one table

    @hookimpl
    def popsim_transition(self, before, after, chance):
        if before[1].met == 0 and chance(0.4):
            after[0].met = 2


def test_composed_stages_keep_the_order_and_the_flips_of_their_hooks():
    base = {"protocol": {"use": "popcomp", "levels": 3}, "initial": {"X0": 40, "Y0": 20}}
    base["plugins"] = [{"use": Meetings, "forget": 0.3}, Overrules]
    model = support.finished(**base)
    rules = model._session.run.engine.rules
    assert rules.fused is None and len(rules.staged(None).tables) == 1
    assert agents(model) == finished(**base, engine="plain")


class Wide:
    """Reads so much that its table is filled on demand."""

    def __init__(self, size: int):
        self.size = size

    @hookimpl
    def popsim_fields(self):
        return [Field("wide", range(self.size))]

    @hookimpl
    def popsim_transition(self, before, after, chance):
        if before[0].level == 3:  # a field that only some pairs read
            after[0].wide = (before[0].wide + before[1].wide + after[1].level) % self.size
        after[1].wide = sum(chance(p) for p in (0.1, 0.2, 0.3, 0.4, 0.5))


@pytest.mark.parametrize("until", [4, in_soak(7)])
@pytest.mark.parametrize(
    ("plugins", "fused", "width"),
    [
        ([], True, 1),
        (["boosting"], True, 2),
        ([Meetings], True, 2),
        (["boosting", {"use": Meetings, "cap": 7, "forget": 0.3}], False, 2),
        (["boosting", {"use": Wide, "size": 100}], False, 4),
        (["boosting", {"use": Wide, "size": 100_000}], False, 4),
    ],
)
def test_each_kind_of_table_agrees_with_the_plain_path(plugins, fused, width, until):
    base = {
        "n": 3000,
        "initial": {"X0": 60, "Y0": 20},
        "plugins": plugins,
        "run": {"until": until, "record_every": until},
    }
    model = load(**base)
    model.run()
    engine = model._session.run.engine
    assert (engine.rules.fused is not None, engine.states.itemsize) == (fused, width)
    assert agents(model) == finished(**base, engine="plain")


@pytest.mark.parametrize("engine", ["agents", "counts"])
@pytest.mark.parametrize(
    "records", [{"record_every": 0.003}, {"record_every": 0.01, "records_per_decade": 400}]
)
@pytest.mark.parametrize("until", [7, "silent", "A > 80% or B > 80%"])
@pytest.mark.parametrize("kind", ["rules", "reactions"])
def test_records_in_passing_are_those_of_a_run_that_rests(kind, until, records, engine, monkeypatch):
    keys = {"n": 150, "protocol": {kind: ["A + B -> 2U", "A + U -> 2A", "B + U -> 2B"]}, "engine": engine}
    keys |= {"initial": {"A": 80, "B": 70}, "run": {"until": until} | records}
    if engine == "counts" and isinstance(until, str) and until != "silent":
        # Its fences are set anew at each rest, so they would give another path.
        monkeypatch.setattr("popsim._simulation.stopping.fencing._contains", lambda box, counts: True)
    passing = support.finished(**keys)
    monkeypatch.setattr("popsim._simulation.stepping.census_for", lambda *_: None)
    resting = support.finished(**keys)
    assert len(passing.history) > 100 and passing.history.equals(resting.history)
    assert passing.state_history.equals(resting.state_history)


def test_close_records_count_the_same_as_distant_ones():
    close, distant = (load(n=5000, run={"until": 4, "record_every": every}) for every in (0.01, 1))
    close.run()
    distant.run()
    assert close.history.iloc[::100].reset_index(drop=True).equals(distant.history)


def test_another_seed_is_another_run():
    assert finished(seed=1) != finished(seed=2)
