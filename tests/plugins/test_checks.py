"""`theory` and `coupling` pass right runs and fail wrong ones."""

import itertools

import numpy as np
import pytest
from support import Hasty, agents, checks, finished, load

import popsim
from popsim import hookimpl


@pytest.mark.parametrize(
    "name",
    [
        "steady",
        "detection",
        "plurality",
        "boosting_split",
        "coin",
        "coin_synthetic",
        "coin_split",
        "regime_1",
    ],
)
def test_theory_passes_the_shipped_scenarios(name):
    assert set(checks(finished(name))) == {True}


@pytest.mark.soak
@pytest.mark.parametrize(
    ("kind", "layout", "ties", "leak"),
    [
        ("ideal", "everyone", "both", "false_negative"),
        ("synthetic", "everyone", "initiator", "false_positive"),
        ("synthetic", "split", "both", "false_positive"),
    ],
)
def test_theory_covers_combinations_and_the_plain_path_agrees(kind, layout, ties, leak):
    plugins = [
        {"use": "boosting", "layout": layout},
        {"use": "coin", "p": 0.24, "kind": kind, "layout": layout, "ties": ties},
        {"use": "leaks", "kind": leak, "rate": 0.003},
        "theory",
    ]
    base = {"n": 30_000, "initial": {"X0": 300, "Y0": 100}, "plugins": plugins}
    assert checks(finished(**base, run={"until": 1500, "record_every": 5})) == [True]
    fast, plain = (
        finished(**base | {"n": 3000}, run={"until": 3}, engine=name) for name in ("agents", "plain")
    )
    assert agents(fast) == agents(plain)


class Turncoat:
    @hookimpl
    def popsim_transition(self, before, after, chance):
        if before[0].level == 0 and before[1].level > 0 and chance(0.3):
            after[1].color = "Y"


class Forgetful:
    @hookimpl
    def popsim_transition(self, after, chance):
        if chance(0.01):
            after[0].counter = 0


@pytest.mark.parametrize(("wrong", "quantity"), [(Hasty, "r_"), (Turncoat, "share"), (Forgetful, "output")])
def test_a_wrong_rule_fails_theory(wrong, quantity):
    (check,) = finished("steady", plugins=["boosting", wrong, "theory"]).summary()["checks"]
    assert not check["passed"] and quantity in check["text"] and wrong.__name__ in check["text"]


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"plugins": [{"use": "leaks", "kind": "adversary"}, "theory"]}, "no formula applies"),
        ({"plugins": ["theory"]}, "the steady state takes about"),
        ({"plugins": ["theory"], "run": {"until": 25}}, "so few sources"),
    ],
)
def test_theory_says_what_it_cannot_check(changes, reason):
    summary = finished(**changes).summary()
    assert not summary["checks"] and reason in summary["findings"][0]["text"]


def three_runs_by_hand(seed, plugins):
    """u, v and w as models of their own, one interaction at a time."""
    base = {"n": 30, "seed": seed, "initial": {"X0": 2, "Y0": 1, "rest": "random"}, "plugins": plugins}
    u, v, w = (load(**base) for _ in range(3))
    for index in range(30):
        (w if index < 3 else v).agent(index).set(**u.setup.protocol.neutral)
    for _ in range(900):
        events = [model.interact() for model in (u, v, w)]
        yield events, [model.to_frame() for model in (u, v, w)]


def reported(seed, plugins):
    initial = {"X0": 2, "Y0": 1, "rest": "random"}
    model = finished(n=30, seed=seed, initial=initial, plugins=[*plugins, "coupling"], run={"until": 30})
    return model.summary()["checks"][0]["data"]


@pytest.mark.soak
def test_coupling_reports_the_very_interactions():
    empty, merged = np.array(
        [((w["color"] == "N").all(), u.equals(v)) for _, (u, v, w) in three_runs_by_hand(1, [])]
    ).T
    data = reported(1, [])
    assert round(data["w_empty_time"] * 30) == np.flatnonzero(~empty)[-1] + 2
    assert round(data["merged_time"] * 30) == np.flatnonzero(~merged)[-1] + 2


def test_coupling_reports_the_first_violation():
    first = next(
        (u.index, u.agents[me])
        for (u, v, w), _ in three_runs_by_hand(2, ["coin"])
        for me in (0, 1)
        if u.after[me].level != min(v.after[me].level, w.after[me].level)
    )
    data = reported(2, ["coin"])
    assert (data["interaction"], data["agent"]) == first


@pytest.mark.parametrize(
    ("kind", "layout"), list(itertools.product(["ideal", "synthetic"], ["everyone", "split"]))
)
def test_coupling_breaks_under_the_papers_ties_only(kind, layout):
    def verdict(ties):
        plugins = [{"use": "coin", "p": 0.4, "kind": kind, "layout": layout, "ties": ties}, "coupling"]
        return checks(finished("coupling", plugins=plugins, **{"run.until": 20}))

    assert (verdict("both"), verdict("initiator")) == ([True], [False])


class Stubborn:
    @hookimpl
    def popsim_transition(self, before, after):
        for me in [me for me in (0, 1) if before[me].level == 2][:1]:
            after[me].level, after[me].color = 2, before[me].color


@pytest.mark.soak
def test_a_wrong_rule_fails_coupling_and_the_potential():
    watch = {"use": "coupling", "potential": True}
    events = [{"at": 10.25, "scramble": True}]
    assert checks(finished("coupling", plugins=[watch], events=events)) == [True, True]
    assert checks(finished("coupling", plugins=[Stubborn, watch])) == [False, False]
    assert checks(finished("coupling_coin")) == [True, True]


@pytest.mark.soak
@pytest.mark.parametrize(("name", "broken"), [("error_coin_ties", "level"), ("error_color_claim", "color")])
def test_the_papers_errors_exit_with_1(cli, name, broken):
    outcome = cli(name)
    assert outcome.status == 1 and f"The {broken} claim broke at interaction" in outcome.out


def test_coupling_does_not_change_the_run():
    assert agents(finished("coupling", n=300)) == agents(finished("coupling", n=300, plugins=[]))


def test_a_source_recruits_a_neutral_agent_in_detection():
    model = popsim.load({"n": 2, "protocol": "detection", "initial": {"U0": 1}, "run": {"until": 1}})
    model.interact()
    assert model.counts() == {(0, "U"): 1, (1, "U"): 1}


def test_ctrl_c_gets_through_a_long_check_and_the_run_can_go_on(monkeypatch):
    model = load(n=5000, plugins=["coupling"], run={"until": 10, "record_every": 10})
    presses = iter([False, True])

    def second_look():
        if next(presses, False):
            raise KeyboardInterrupt

    monkeypatch.setattr("popsim._interrupts.raise_if_overdue", second_look)
    with pytest.raises(KeyboardInterrupt):
        model.run()
    model.run()
    straight = finished(n=5000, plugins=["coupling"], run={"until": 10, "record_every": 10})
    assert model.history.equals(straight.history) and checks(model) == [True]
