"""The plugins of docs/recipes.md, taken from the page, do what it says. docs/hooks.md has every hook."""

import re
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from support import Diary, agents, checks, finished, fits, mean_agrees

import popsim
from popsim._hooks import hookspecs

DOCS = Path(__file__).parents[2] / "docs"
PYTHON = re.compile(r"^```python\n(.*?)^```\n", re.M | re.S)
EPIDEMIC = {"protocol": {"rules": ["I + S -> I + I"]}, "initial": {"I": 1, "rest": "S"}}
SILENT = {"until": "silent"}
SCRAMBLE = [{"at": 3, "scramble": True}]


@pytest.fixture(scope="module")
def page():
    """What the page's examples define."""
    scope = {"__name__": "recipes"}
    for code in PYTHON.findall((DOCS / "recipes.md").read_text("utf-8")):
        exec(compile(code, "recipes.md", "exec"), scope)
    return SimpleNamespace(**scope)


def verdict(model):
    return model.summary()["convergence"][-1]


def around_a_scramble(scenario, **keys):
    """The agents just before a scramble, and just after it."""
    model = popsim.load(scenario, events=SCRAMBLE, **keys)
    undisturbed = finished(scenario, **keys | {"run": {"until": 3}})
    model.run(until=3)
    return undisturbed.to_frame(), model.to_frame()


@pytest.mark.parametrize("hook", [name for name in vars(hookspecs) if name.startswith("popsim_")])
def test_each_hook_has_a_section_with_an_example(hook):
    text = (DOCS / "hooks.md").read_text("utf-8")
    section = text.partition(f"\n## `{hook}`\n")[2].partition("\n## ")[0]
    code = getattr(hookspecs, hook).__code__
    assert f"`{hook}({', '.join(code.co_varnames[: code.co_argcount])})`" in section
    assert any(f"def {hook}(" in example for example in PYTHON.findall(section))
    assert "```text\n" in section and f"](#{hook})" in text


# Crashes


def test_an_epidemic_falls_silent_with_a_binomial_number_of_crashes(page):
    """Each agent but the first changes once, and the first stays alive to infect them all."""
    plugins = [{"use": page.Crashes, "p": 0.3, "outputs": {}}]
    trials = popsim.sweep(EPIDEMIC, n=12, plugins=plugins, run=SILENT, trials=400, workers=1, seed=1)
    assert set(trials["ended"]) == {"silent"} and set(trials["I"]) == {12}
    assert fits(np.bincount(trials["crashed"], minlength=12), stats.binom.pmf(range(12), 11, 0.3))


def test_crashed_agents_take_no_part(page):
    model = finished(page.CRASHING, n=300, plugins=[*page.CRASHING["plugins"], Diary])
    seen = model.setup.plugin("Diary").events
    with_crashed = [each for each in seen if any(state.crashed for state in each.before)]
    assert with_crashed and all(each.before == each.after for each in with_crashed)


def test_the_right_share_is_of_the_live_agents(page):
    model = finished(page.CRASHING, run={"until": 2})
    live = model.to_frame().query("not crashed")
    assert len(live) < model.n and verdict(model)["right_share"] == (live["state"] == "A").mean()


def test_a_crash_rules_out_a_consensus_but_not_silence(page):
    agreed, waiting = finished(page.CRASHING), finished(page.CRASHING, run={"until": "consensus"})
    assert waiting.summary()["ended"] == "silent" and waiting.interactions == agreed.interactions


def test_a_scramble_neither_revives_nor_crashes(page):
    before, after = around_a_scramble(page.CRASHING)
    assert before["crashed"].any() and before["crashed"].equals(after["crashed"])
    changed = before["state"] != after["state"]
    assert changed.any() and not changed[before["crashed"]].any()


# Byzantine agents


def test_voters_follow_the_liars_on_average(page):
    """An honest voter's opinion goes back to a liar's, so it is A with probability p."""
    voters = {"rules": ["A + B -> A + A", "B + A -> B + B"], "ordered": True}
    plugins = [{"use": page.Byzantine, "p": 0.3, "outputs": {"A": ["A"], "B": ["B"]}}]
    keys = {"n": 20, "protocol": voters, "initial": {"liar": 10, "rest": "A"}, "plugins": plugins}
    trials = popsim.sweep(keys, run={"until": 40, "record_every": 40}, trials=300, workers=1, seed=1)
    assert set(trials["liars"]) == {10}
    assert mean_agrees(trials["output_A"], 3) and not mean_agrees(trials["output_A"], 4)


def test_the_verdict_is_about_the_honest_agents(page):
    model = finished(page.LYING, initial={"A": 450, "liar": 200, "rest": "B"}, run={"until": 2})
    honest = model.to_frame().query("not byzantine")
    assert verdict(model)["right_answer"] == "A"
    assert verdict(model)["right_share"] == (honest["state"] == "A").mean()


@pytest.mark.parametrize(
    ("p", "until", "ended"),
    [(0, "silent", "silent"), (0, "consensus", "silent"), (0.5, "silent", "max_time")],
)
def test_only_steady_liars_allow_silence(page, p, until, ended):
    plugins = [{"use": page.Byzantine, "p": p, "outputs": page.OUTPUTS}]
    initial, run = {"liar": 400, "rest": "A"}, {"until": until, "max_time": 60}
    model = finished(page.LYING, plugins=plugins, initial=initial, run=run)
    assert model.summary()["ended"] == ended and (model.history["output_B"].iloc[-1] == 600) == (p == 0)


def test_a_scramble_keeps_the_liars(page):
    before, after = around_a_scramble(page.LYING, initial={"liar": 50, "rest": "A"})
    assert before["byzantine"].sum() == 50 and before["byzantine"].equals(after["byzantine"])


# One-way interaction


def test_a_one_way_epidemic_takes_its_closed_form(page):
    """With k infected, an interaction infects with probability k(n - k) / (n(n - 1))."""
    trials = popsim.sweep(EPIDEMIC, n=20, plugins=[page.OneWay], run=SILENT, trials=300, workers=1, seed=1)
    expected = sum(20 * 19 / (k * (20 - k)) for k in range(1, 20))
    assert mean_agrees(trials["interactions"], expected)
    assert not mean_agrees(trials["interactions"], expected / 2)


@pytest.mark.parametrize(
    ("rule", "silent_with_plugin"), [("A + B -> B + B", True), ("A + B -> B + A", False)]
)
def test_silence_goes_by_what_is_left_of_the_rules(page, rule, silent_with_plugin):
    keys = {"protocol": {"rules": [rule], "ordered": True}, "initial": {"A": 50, "rest": "B"}, "run": SILENT}
    assert (finished(**keys, plugins=[page.OneWay]).interactions == 0) == silent_with_plugin
    assert (finished(**keys).interactions == 0) != silent_with_plugin


def test_one_way_exact_majority_can_be_wrong(page):
    trials = popsim.sweep("exact_majority", n=20, plugins=[page.OneWay], trials=60, workers=1, seed=1)
    assert "B" in set(trials["winner"])  # A leads by two


# A counter per agent


@pytest.mark.parametrize("until", ["consensus", "silent"])
def test_the_counters_match_an_observers_and_leave_the_run_alone(page, until):
    keys = {"n": 200, "run": {"until": until}}
    counted = finished(page.MAJORITY, plugins=[{"use": page.ChangeCounter, "cap": 3}], **keys)
    observed = finished(page.MAJORITY, plugins=[Diary], **keys)
    changes = Counter(
        agent
        for each in observed.setup.plugin("Diary").events
        for agent, old, new in zip(each.agents, each.before, each.after, strict=True)
        if old != new
    )
    assert max(changes.values()) > 3
    assert counted.to_frame()["changes"].tolist() == [min(changes[agent], 3) for agent in range(200)]
    assert counted.interactions == observed.interactions and verdict(counted) == verdict(observed)


def test_trading_states_delays_silence_until_the_counters_are_full(page):
    keys = {"n": 10, "protocol": {"rules": ["A + B -> B + A"]}, "initial": {"A": 5, "B": 5}, "run": SILENT}
    assert finished(**keys, plugins=[page.ChangeCounter]).counts("changes") == {15: 10}


def test_a_scramble_resets_the_counters(page):
    before, after = around_a_scramble(page.MAJORITY, n=200, plugins=[page.ChangeCounter])
    assert before["changes"].sum() > 100 and not after["changes"].any()


# The tie rule


def test_the_tie_rule_changes_the_responders_color_at_ties_and_nothing_else(page):
    model = finished(protocol={"use": "popcomp", "levels": 4}, plugins=[page.InitiatorWinsTies, Diary])
    ties = 0
    for each in model.setup.plugin("Diary").events:
        lowest = min(each.before, key=lambda state: state.level)  # the initiator, at a tie
        outcome = (lowest.level + 1, lowest.color) if lowest.level < 4 else (5, "N")
        expected = [outcome if state.level else (0, state.color) for state in each.before]
        assert [(state.level, state.color) for state in each.after] == expected
        first, second = each.before
        ties += 0 < first.level == second.level < 4 and first.color != second.color
    assert ties


def test_the_tie_rule_favors_no_color_even_after_a_scramble(page):
    keys = {"n": 300, "plugins": [page.InitiatorWinsTies], "events": SCRAMBLE}
    trials = popsim.sweep(page.POPCOMP, **keys, trials=100, workers=1, seed=1)
    shares = trials["X"] / trials["strong"]
    assert mean_agrees(shares, 0.75) and not mean_agrees(shares, 0.7)


@pytest.mark.parametrize(
    ("initial", "until", "ended"),
    [
        ({"X0": 6, "Y0": 2}, "consensus", "max_time"),
        ({"X0": 6, "Y0": 2}, "silent", "max_time"),
        ({"X1": 6, "Y1": 2}, "silent", "silent"),
    ],
)
def test_the_tie_rule_stops_as_popcomp_does(page, initial, until, ended):
    keys = {"initial": initial, "run": {"until": until, "max_time": 40}}
    changed, plain = finished(plugins=[page.InitiatorWinsTies], **keys), finished(**keys)
    assert changed.summary()["ended"] == ended and changed.interactions == plain.interactions


# The check with shadows


def first_violation_by_hand(plugins):
    """Two models with one seed see the same pairs and flips."""
    keys = {"n": 100, "seed": 1, "protocol": "popcomp", "initial": {"X0": 6, "Y0": 6}, "run": {"until": 10}}
    full, fewer = (popsim.load(keys, plugins=plugins) for _ in range(2))
    for index in fewer.to_frame().query("color == 'Y'").index:
        fewer.agent(index).set(**fewer.setup.protocol.neutral)
    for index in range(300):
        pairs = zip(fewer.interact().after, full.interact().after, strict=True)
        if any(one.level < other.level for one, other in pairs):
            return keys, index
    return keys, None


@pytest.mark.parametrize("plugins", [[], ["coin"]])
def test_the_check_finds_what_two_models_show(page, plugins):
    keys, expected = first_violation_by_hand(plugins)
    model = finished(keys, plugins=[*plugins, page.FewerSources], run={"until": 3})
    (check,) = model.summary()["checks"]
    assert check["data"]["interaction"] == expected and check["passed"] == (not plugins)


def test_the_check_follows_a_scramble_and_only_looks(page):
    model = finished(plugins=[page.FewerSources], events=SCRAMBLE, run={"until": 3.5})
    plain = finished(engine="agents", events=SCRAMBLE, run={"until": 3.5})
    assert checks(model) == [True] and agents(model) == agents(plain) and verdict(model) == verdict(plain)
    check = model.setup.plugin("FewerSources")
    check.catch_up(model)
    assert check.shadows[0].column("level").tolist() == model.to_frame()["level"].tolist()


def test_a_violation_outlasts_a_scramble(page):
    keys = {"plugins": ["coin", page.FewerSources]}
    before = finished(page.POPCOMP, **keys, run={"until": 3}).summary()["checks"]
    assert not before[0]["passed"]
    assert finished(page.POPCOMP, **keys, events=SCRAMBLE).summary()["checks"] == before


# A smoothed adversary


def test_a_stalling_adversary_stretches_an_epidemic_by_one_over_p(page):
    scheduler = {"use": page.Stalling, "p": 0.25}
    trials = popsim.sweep(EPIDEMIC, n=5, scheduler=scheduler, run=SILENT, trials=80, workers=1, seed=1)
    uniform = 4 * (1 + 1 / 2 + 1 / 3 + 1 / 4)
    assert mean_agrees(trials["interactions"], 4 * uniform) and not mean_agrees(
        trials["interactions"], 2 * uniform
    )
