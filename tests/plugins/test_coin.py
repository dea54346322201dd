import itertools

import numpy as np
import pytest
from support import Diary, Z, block_means, finished, level_fractions, load, mean_agrees

from popsim import ScenarioError
from popsim.plugins import formulas


def coin(**options):
    return {"use": "coin", **options}


@pytest.mark.parametrize("ties", ["initiator", "both"])
def test_each_interaction_follows_the_rule(ties):
    diary, top = Diary(), 4
    protocol, initial = {"use": "popcomp", "levels": top}, {"X0": 2, "Y0": 2, "rest": "random"}
    finished(protocol=protocol, initial=initial, plugins=[coin(p=0.3, ties=ties), diary], run={"until": 50})
    flips = []
    for event in diary.events:
        old, new = ([state.level for state in pair] for pair in (event.before, event.after))
        k = min(old)
        heads = [level and min(k + 1, top + 1) for level in old]
        tails = [k if old[0] == k else k + 1, k if old[1] == k and (ties == "both" or old[0] > k) else k + 1]
        assert new in ([heads, tails] if 1 <= k < top else [heads])
        flips += [new == heads] if 1 <= k < top else []
    assert mean_agrees(flips, 0.3) and not mean_agrees(flips, 0.35)


@pytest.mark.soak
def test_the_steady_state_of_the_reference():
    predicted = formulas.coin_levels(0.0008, 5, 0.25)
    assert predicted[1:] == pytest.approx([0.00397, 0.0193, 0.0847, 0.2843, 0.4878], rel=2e-3)

    def agrees(**overrides):
        fractions = level_fractions(finished("coin", **{"run.until": 1500}, **overrides), since=60)
        return all(
            mean_agrees(block_means(fractions[i]), predicted[i], 1e-3 * predicted[i]) for i in range(1, 6)
        )

    assert agrees()
    assert not agrees(**{"plugins.coin.ties": "both"})


def test_junta_fractions_of_the_reference():
    assert formulas.junta_fractions(4)[1:] == pytest.approx([0.5, 0.208, 0.031, 0.0006], abs=4e-4)


@pytest.mark.parametrize(
    ("p", "layout"), list(itertools.product([0.4, 0.19, 0.1, 0.01], ["everyone", "split"]))
)
def test_the_synthetic_bias_is_what_agents_get(p, layout):
    plugins = [coin(p=p, kind="synthetic", layout=layout)]
    model = finished(n=10**5, initial={"X0": 30}, plugins=plugins, run={"until": 30, "record_every": 30})
    (finding,) = model.summary()["findings"]
    assert not len(model._session.run.engine.rules.trees.questions.rows), "it called chance"
    flips = []
    for stretch in model.shadow().follow(model.interactions + 10**6):
        old, new = stretch.before("level"), stretch.after("level")
        lowest = old.min(axis=1)
        flipped = (lowest >= 1) & (lowest < finding["data"]["levels"])
        if layout == "split":
            flipped &= (stretch.before("role") == "popcomp").all(axis=1)
        flips.append(new.min(axis=1)[flipped] > lowest[flipped])
    flips, bias = np.concatenate(flips), finding["data"]["bias"]
    # Both agents of a meeting remember it, so flips are correlated in twos.
    assert abs(flips.mean() - bias) <= Z * np.sqrt(2 * bias / len(flips))
    assert p**2 <= flips.mean() <= p


def test_levels_follow_p_and_split_states_add():
    levels = [load(n=10**6, plugins=[coin(p=p)]).setup.protocol.levels for p in (1, 0.25, 0.01)]
    assert levels == [25, 11, 5]
    assert load(protocol={"use": "popcomp", "levels": 9}, plugins=[coin()]).setup.protocol.levels == 9
    split = {"use": "boosting", "layout": "split"}
    assert load(n=10**5, plugins=[split]).setup.state_count == 47 + 11
    both = load(n=30_008, plugins=[coin(kind="synthetic", p=0.19, layout="split"), split])
    assert both.counts("role") == {"popcomp": 10_008, "coin": 10_000, "counter": 10_000}


@pytest.mark.parametrize(
    ("plugins", "message"),
    [
        ([coin(p=0)], "plugins.0.p: expected a probability"),
        ([coin(p=0.7, kind="synthetic")], "needs p below 0.5"),
        ([coin(p=0.001, kind="synthetic")], "n = 200 is too small to realise p = 0.001"),
        ([coin(), coin()], "listed twice"),
        ([coin(ties="bot")], "Did you mean 'both'"),
    ],
)
def test_refusals(plugins, message):
    with pytest.raises(ScenarioError, match=message):
        load(plugins=plugins)
