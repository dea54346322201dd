"""An action that says nothing of the solvers or the export is refused by them, and never ignored."""

from dataclasses import dataclass

import pytest

import popsim
from popsim._config.schema import Event
from popsim._events import event
from popsim._events.actions import ACTIONS
from popsim._events.actions.base import EventAction


@dataclass(frozen=True)
class OnlyForRuns(EventAction):
    """It stands in for `add`, with just the methods that every action must have."""

    key = "add"
    written = None
    details = "anything"

    @classmethod
    def checked(cls, written, path, context):
        return cls()

    def apply(self, run):
        run.engine.scramble(run.stream)


def test_each_key_of_the_schema_has_its_class():
    timing = {"at", "every", "until", "when", "once"}
    assert {kind.key for kind in ACTIONS} == set(Event.model_fields) - timing


def test_an_action_is_refused_where_it_has_no_meaning(cli, monkeypatch):
    monkeypatch.setattr(event, "ACTIONS", (OnlyForRuns,))
    events = [{"at": 1, "add": 1}]
    model = popsim.load("epidemic", n=20, events=events)
    model.run()
    assert model.event_history["event"].tolist() == ["add anything"]
    for solver in (popsim.solve, popsim.mean_field):
        with pytest.raises(popsim.ScenarioError, match="`add`, which only a run can do"):
            solver("epidemic", n=20, events=events)
    outcome = cli("export", "epidemic", "--set", "events={at: 1, add: 1}", "--out", "model.xml")
    assert outcome.status == 2 and "only a run can do" in outcome.err
