import pytest
from support import Diary, block_means, finished, level_fractions, load, mean_agrees

from popsim import ScenarioError
from popsim.plugins import formulas


def leaks(**options):
    return {"use": "leaks", **options}


def agrees(model, values):
    fractions = level_fractions(model, since=40)
    return all(mean_agrees(block_means(fractions[i]), value, 1e-4) for i, value in values.items())


def test_false_positives_match_the_reference():
    model, predicted = finished("leak_false_positive"), formulas.false_positive_levels(0.004, 22, 0.001)
    assert predicted[1:5] == pytest.approx([0.0090, 0.0189, 0.0384, 0.0763], rel=5e-3)
    assert agrees(model, dict(enumerate(predicted[:8])))
    assert not agrees(model, dict(enumerate(formulas.plain_levels(0.004, 7))))
    assert mean_agrees(block_means(model.history.query("time > 40").eval("X / strong")), 0.6)


def test_false_negatives_match_the_reference_and_spare_the_sources():
    model = finished("leak_false_negative", **{"run.until": 400})
    predicted = formulas.false_negative_levels(0.004, 22, 0.1)
    reference = {1: 0.0076, 2: 0.0140, 4: 0.0457, 8: 0.3727, 22: 0.8895}
    assert [predicted[i] for i in reference] == pytest.approx(list(reference.values()), rel=5e-3)
    assert agrees(model, {i: predicted[i] for i in reference})
    as_in_the_paper = 0.9 * 0.004 * (2 - 0.004)
    assert not agrees(model, {1: as_in_the_paper})


def test_two_neutral_agents_leak_too():
    history = finished("leak_detection", **{"run.record_every": 2}).history.query("time > 40")
    assert mean_agrees(block_means(history["strong"] / 10**5), 1 - (1 - 1e-5) ** (2**10 - 1))
    assert not mean_agrees(block_means(history["strong"]), 0)


def test_a_rule_changes_just_its_victims():
    diary = Diary()
    rule = leaks(rate=0.5, to="Y5", **{"from": "x1"})
    finished(initial={"X0": 40}, plugins=[rule, diary], run={"until": 30})
    fates = {True: [], False: []}
    for event in diary.events:
        lowest = min(state.level for state in event.before)
        for old, new in zip(event.before, event.after, strict=True):
            if lowest != 4:
                fates[(old.level, old.color) == (1, "X")].append((new.level, new.color) == (5, "Y"))
    assert mean_agrees(fates[True], 0.5) and not any(fates[False])


def test_the_adversary_follows_the_majority():
    diary = Diary()
    events = [{"at": 20, "set": {"X0": 2, "Y0": 30}}]
    plugins = [leaks(kind="adversary", rate=0.2), diary]
    finished(initial={"X0": 30, "Y0": 2}, plugins=plugins, events=events, run={"until": 40})

    def victims(start, end):
        return {
            old.color
            for event in diary.events
            for old, new, partner in zip(event.before, event.after, event.before[::-1], strict=True)
            if start < event.time < end and old.level == new.level == 1 and partner.level > 0
        }

    assert (victims(0, 20), victims(30, 40)) == ({"X"}, {"Y"})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"plugins": [leaks(to="Y1", **{"from": "X0"})]}, "plugins.0.from: X0 is a source"),
        ({"plugins": [leaks(to="Y0", **{"from": "X1"})]}, "plugins.0.to: Y0 is a source"),
        ({"plugins": [leaks(kind="rule", to="Y1")]}, "needs the option 'from'"),
        ({"plugins": [leaks(rate=1.5)]}, "expected a probability"),
        ({"plugins": [leaks(color="Z")]}, "unknown color 'Z'"),
        ({"plugins": [leaks(kind="false_negative", color="X")]}, "only `kind: false_positive`"),
        ({"protocol": "detection", "initial": {}, "plugins": [leaks(kind="adversary")]}, "only one"),
        ({"protocol": "detection", "initial": {}, "plugins": ["boosting"]}, "compares two colors"),
        ({"plugins": [leaks(), "coupling"]}, "false positives would keep it alive"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(ScenarioError, match=message):
        load(**changes)
