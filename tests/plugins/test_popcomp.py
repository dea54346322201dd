import itertools

import pytest
from support import Hasty, block_means, level_fractions, load, mean_agrees

import popsim
from popsim.plugins import formulas


def paper_rules(s):
    """Section 3.1 of the paper, rule by rule."""
    rules = {}
    for i in range(1, s + 1):
        rules["X0", f"X{i}"] = "X0", "X1"
        rules["X0", f"Y{i}"] = "X0", "X1"
        rules["Y0", f"X{i}"] = "Y0", "Y1"
        rules["Y0", f"Y{i}"] = "Y0", "Y1"
    for i in range(1, s):
        rules[f"X{i}", "N"] = f"X{i + 1}", f"X{i + 1}"
        rules[f"Y{i}", "N"] = f"Y{i + 1}", f"Y{i + 1}"
        rules[f"X{i}", f"Y{i}"] = f"X{i + 1}", f"Y{i + 1}"
        for j in range(i, s + 1):
            rules[f"X{i}", f"X{j}"] = f"X{i + 1}", f"X{i + 1}"
            rules[f"Y{i}", f"Y{j}"] = f"Y{i + 1}", f"Y{i + 1}"
        for j in range(i + 1, s + 1):
            rules[f"X{i}", f"Y{j}"] = f"X{i + 1}", f"X{i + 1}"
            rules[f"Y{i}", f"X{j}"] = f"Y{i + 1}", f"Y{i + 1}"
    for pair in ((f"X{s}", f"X{s}"), (f"X{s}", f"Y{s}"), (f"Y{s}", f"Y{s}"), (f"X{s}", "N"), (f"Y{s}", "N")):
        rules[pair] = "N", "N"
    rules["X0", "N"] = "X0", "X1"
    rules["Y0", "N"] = "Y0", "Y1"
    return {pair[::-1]: result[::-1] for pair, result in rules.items()} | rules


def name(state):
    return "N" if state.color == "N" else f"{state.color}{state.level}"


@pytest.mark.parametrize("engine", ["agents", "plain"])
@pytest.mark.parametrize("s", [1, 2, 6])
def test_every_pair_follows_the_papers_rules(s, engine):
    model = load(n=2, initial={}, protocol={"use": "popcomp", "levels": s}, engine=engine)
    rules, names = paper_rules(s), ["N", *(f"{color}{level}" for color in "XY" for level in range(s + 1))]
    assert model.setup.state_count == len(names)
    for pair in itertools.product(names, repeat=2):
        met = None
        while met != pair:
            for index, each in enumerate(pair):
                model.agent(index).set(**model.setup.fields_of(each))
            event = model.interact()
            met = tuple(map(name, event.before))
        assert tuple(map(name, event.after)) == rules.get(pair, pair)


@pytest.mark.parametrize(
    ("n", "levels", "bound"), [(20, 8, 3), (10**5, 22, 5), (10**6, 25, 5), (2**16, 20, 4)]
)
def test_default_sizes(n, levels, bound):
    setup = load(n=n, plugins=["boosting"]).setup
    assert (setup.protocol.levels, setup.plugin("boosting").bound) == (levels, bound)


def steady(*plugins):
    model = load(n=10**5, initial={"X0": 300, "Y0": 100}, plugins=list(plugins), run={"until": 400})
    model.run()
    return model


def levels_agree(model):
    fractions = level_fractions(model, since=40)
    return all(mean_agrees(block_means(fractions[i]), 1 - 0.996 ** (2**i), 1e-5) for i in range(1, 11))


def test_level_counts_match_the_closed_form():
    model = steady()
    assert levels_agree(model)
    assert mean_agrees(block_means(model.history.query("time > 40").eval("X / strong")), 0.75)
    assert not levels_agree(steady(Hasty))


def test_counter_law():
    states = steady("boosting").state_history.query("time > 40")
    law = states.pivot_table("count", "time", "counter", aggfunc="sum", fill_value=0) / 10**5

    def agrees(b):
        total = sum(b**c for c in range(-5, 6))
        return all(mean_agrees(block_means(law[c]), b**c / total) for c in range(-5, 6))

    assert agrees(3)
    assert not agrees(2.8)


def test_formulas_give_the_reference_values():
    assert formulas.plain_levels(0.004, 9)[1:] == pytest.approx(
        [0.0080, 0.0159, 0.0315, 0.0621, 0.1205, 0.2262, 0.4011, 0.6417, 0.8716], abs=5e-4
    )
    law = formulas.counter_law(0.75, 5)
    assert sum(law[c] for c in range(-5, 0)) == pytest.approx(0.00137, abs=1e-5)
    assert law[0] == pytest.approx(0.00274, abs=1e-5)


def test_the_counter_uses_the_partners_color_before_the_interaction():
    model = load(plugins=[{"use": "boosting", "bound": 2}], initial={"X0": 6, "Y0": 6, "rest": "random"})
    for _ in range(1000):
        event = model.interact()
        for me in (0, 1):
            step = {"X": 1, "Y": -1, "N": 0}[event.before[1 - me].color]
            assert event.after[me].counter == sorted([-2, event.before[me].counter + step, 2])[1]


def test_switch_answers_x_and_then_y():
    model = popsim.load("switch", n=10**5)
    model.run()
    start, swap = model.summary()["convergence"]
    assert (start["winner"], swap["winner"], swap["at"]) == ("X", "Y", 80)
    assert min(start["right_share"], swap["right_share"]) > 0.99
    assert 0 < swap["majority_time"] < swap["time"] < 25


def test_recovery_from_the_worst_start():
    model = popsim.load("recovery")
    assert model.counts("level", "color")[1, "Y"] == model.n - 400
    model.run()
    assert model.summary()["convergence"][0]["right_share"] > 0.99
