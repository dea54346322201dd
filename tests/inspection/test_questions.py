"""life, why and explain, against the log of the plain path."""

import pytest
from support import Diary, finished, load

from popsim._inspection import why as why_module

EVENTS = [{"at": 4, "set": {"X0": 2, "Y0": 6}}]
LEAKY = [{"use": "coin", "p": 0.5}, {"use": "leaks", "rate": 0.01, "color": "Y"}]


def run_and_log(plugins, **changes):
    diary = Diary()
    finished(plugins=[*plugins, diary], engine="plain", **changes)
    model = load(plugins=plugins, **changes)
    model._session.run.snapshots.spacing = 150
    model.run()
    return model, diary.events


def test_a_life_is_the_agents_part_of_the_log():
    model, log = run_and_log(LEAKY, events=EVENTS)
    for agent in (0, 3, 77):
        life = model.agent(agent).life()
        own = [(event, event.agents.index(agent)) for event in log if agent in event.agents]
        assert [(t.index, t.time, t.partner, t.before, t.after) for t in life if not t.cause] == [
            (e.index, e.time, e.agents[1 - me], e.before[me], e.after[me]) for e, me in own
        ]
        assert all(earlier.after == later.before for earlier, later in zip(life, life[1:], strict=False))
    causes = [turn.cause for agent in range(6) for turn in model.life(agent) if turn.cause]
    assert causes == ["event: set X0 = 2, Y0 = 6"] * 4


def chain_from_the_log(log, agent, top):
    """PopComp's colors come from the lower partner. Level 1 without a source is a leak."""
    links = []
    for event in reversed(log):
        if agent not in event.agents:
            continue
        me = event.agents.index(agent)
        own, partner, result = event.before[me], event.before[1 - me], event.after[me]
        if result.level == 0:
            break
        if result.level > top >= own.level:
            return [*links, event.index], "the last level"
        if result.level == 1 and partner.level != 0 and (own.level, own.color) != (1, result.color):
            return [*links, event.index], "a leak"
        if partner.level < own.level and result.level <= top:
            links, agent = [*links, event.index], event.agents[1 - me]
            if partner.level == 0:
                break
    else:
        return links, "the start"
    return links, "a source"


@pytest.mark.parametrize("tail", [0, 100, 10**6])
def test_why_link_by_link(monkeypatch, tail):
    monkeypatch.setattr(why_module, "_RECENT_INTERACTIONS", tail)
    initial, protocol = {"X0": 3, "rest": "X2"}, {"use": "popcomp", "levels": 6}
    plugins = [{"use": "leaks", "rate": 0.01, "color": "Y"}]
    model, log = run_and_log(
        plugins, initial=initial, protocol=protocol, run={"until": 4, "record_every": 0.1}
    )
    origins = set()
    for agent in range(0, 200, 3):
        chain, (links, origin) = model.why(agent), chain_from_the_log(log, agent, 6)
        assert ([turn.index for turn in chain][::-1], chain.origin) == (links, origin)
        assert all(turn.after.color == model.agent(agent).color for turn in chain)
        origins.add(origin)
    assert origins == {"a source", "a leak", "the start", "the last level"}


def test_why_ends_at_events_and_edits():
    model = load(events=[{"at": 9.9, "scramble": True}])
    model.run()
    assert {model.why(agent).origin for agent in range(100, 110)} == {"an event"}
    model.agent(50).set(level=1, color="Y")
    model.agent(51).set(level=5, color="X")
    model.meet(51, 50)
    chain = model.agent(51).why()
    assert (chain.origin, chain.first_agent, [turn.partner for turn in chain]) == ("an edit", 50, [None, 50])


def test_why_lists_the_changes_of_another_field():
    model, log = run_and_log(["boosting"])
    mine = [(e, e.agents.index(2)) for e in log if 2 in e.agents]
    changes = [e.index for e, me in mine if e.before[me].counter != e.after[me].counter]
    assert [turn.index for turn in model.why(2, "counter")] == changes != []


def test_explain_names_plugins_and_flips():
    model, log = run_and_log(LEAKY)
    leak = next(e for e in log if e.before[0].level > 1 and e.before[1].level > 1 and e.after[0].level == 1)
    explanation = model.explain(leak)
    assert explanation.interaction == leak
    assert (explanation.actions[-1].plugin, explanation.actions[-1].flips) == ("leaks", ((0.01, True),))
    assert any(change[:2] == (leak.agents[0], "level") for change in explanation.actions[-1].changes)
    with pytest.raises(IndexError, match="has not happened"):
        model.explain(len(log))


def test_a_watch_follows_seeks():
    model = load(events=EVENTS)
    watch = model.watch([0, 5])
    model.run()
    model.seek(900)
    model.seek(1500)
    assert [turn for turn in watch.turns if turn.agent == 5] == list(model.life(5))
    watch.stop()
    model.run()
    assert watch.turns[-1].index < 1500


def test_notebooks_get_tables_with_names_as_text():
    model = load(protocol={"use": "popcomp", "colors": ["<b>", "Y"]}, initial={"<b>0": 50})
    model.run()
    for thing in (model, model.interact(), model.life(60), model.why(60), model.explain()):
        assert "&lt;b&gt;" in thing._repr_html_() and "<b>" not in thing._repr_html_()
