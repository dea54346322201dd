"""A summary claims only what the records show."""

import pytest
from support import finished, load


def phases(**changes):
    return finished(**changes).summary()["convergence"]


def test_a_phase_without_records_is_listed_and_claims_nothing():
    events = [{"at": 3, "set": {"X0": 1, "Y0": 9}}, {"at": 4, "set": {"X0": 9, "Y0": 1}}]
    found = phases(events=events, run={"until": 40, "record_every": 10})
    assert [each["at"] for each in found] == [0, 3, 4]
    assert found[1]["time"] is None and found[2]["right_answer"] == "X"


def test_one_record_is_no_convergence():
    (phase,) = phases(initial={"X0": 150, "rest": "X1"}, run={"until": 0.5})
    assert (phase["right_share"], phase["time"]) == (1, None)


def test_a_tie(cli):
    (phase,) = phases(n=8, initial={"X0": 4, "Y0": 4})
    assert (phase["winner"], phase["winner_share"]) == (None, 0.5)


def test_no_headline_without_sources(cli):
    printed = cli("tiny", "--set", "initial={}", "--no-plot").out
    assert "nothing to decide" in printed and "are right" not in printed


def test_a_run_that_falls_silent_says_when(cli):
    outcome = cli("epidemic", "--set", "n=500", "--set", "run.until=S == n", "--no-plot")
    assert "and the condition does not hold" in outcome.out and "fell silent at time" in outcome.err


@pytest.mark.parametrize("top", [299, 701])
def test_the_reason_for_the_engine_is_true(top):
    protocol = {"function": lambda a, b: (min(a + 1, top), b)}
    assert "too many states" not in load(protocol=protocol, initial={0: "n"}).summary()["engine_reason"]
