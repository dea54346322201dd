import numpy as np
import pytest
from support import fits, load

import popsim


def around(event, **changes):
    """The agents at time 5, without the event and with it."""
    frames = []
    for events in ([], [{"at": 5, **event}]):
        model = load(plugins=["boosting"], events=events, **changes)
        model.run(until=5)
        frames.append(model.to_frame())
    old, new = frames
    moved = (old != new).any(axis=1)
    return old[moved], new[moved], model


def test_surplus_fills_the_states_that_fall_short():
    old, new, model = around({"set": {"X0": 2, "Y0": 6}})
    assert old[["level", "color"]].to_numpy().tolist() == [[0, "X"]] * 4
    assert new[["level", "color"]].to_numpy().tolist() == [[0, "Y"]] * 4
    assert old["counter"].equals(new["counter"])
    assert model.state_history.query("time == 5 and level == 0 and color == 'X'")["count"].sum() == 6


def test_further_surplus_turns_neutral():
    _, new, _ = around({"set": {"X0": 1, "Y0": 3}})
    assert sorted(new["color"]) == ["N"] * 4 + ["Y"]


def test_further_need_is_drawn_uniformly_from_non_sources():
    old, new, model = around({"set": {"X0": 4006}}, n=20_000, initial={"X0": 6, "Y0": 2000})
    assert len(old) == 4000 and (old["level"] > 0).all() and (new["level"] == 0).all()
    assert fits(np.histogram(old.index, np.linspace(2006, 20_000, 7))[0], [1 / 6] * 6)
    before = model.state_history.query("time == 5 and level > 0").groupby("level")["count"].sum()
    assert fits(old["level"].value_counts().reindex(before.index, fill_value=0), before / before.sum())


def test_an_event_that_cannot_be_met():
    with pytest.raises(popsim.EngineError, match="events.0: it needs 194 more agents, but only 192"):
        load(events=[{"at": 1, "set": {"X0": 200}}]).run()


@pytest.mark.parametrize(
    "changes", [{"events": [{"at": 0, "scramble": True}]}, {"initial": {"X0": 6, "Y0": 2, "rest": "random"}}]
)
def test_random_states_are_uniform_over_all_fields_and_spare_sources(changes):
    counts = load(
        n=30_000, protocol={"use": "popcomp", "levels": 3}, plugins=["boosting"], **changes
    ).counts()
    assert (counts.pop((0, "X", 0)), counts.pop((0, "Y", 0))) == (6, 2)
    assert len(counts) == 7 * 9 and all(level > 0 for level, _, _ in counts)
    assert fits(list(counts.values()), [1 / 63] * 63)
