"""Hands control back and forth between a run and the program that drives it."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress

from popsim._errors import PluginError, PopsimError
from popsim._events.given_objects import is_from_another_run
from popsim._reflection.copying import Copier
from popsim._reflection.fingerprint import ABSENT
from popsim._simulation.idle_options import refuse_idle_changes
from popsim._simulation.mode import Actor
from popsim._simulation.replay.generators import MesaStates
from popsim._simulation.replay.journal import PluginEdit
from popsim._simulation.run import Run


class Control:
    """The border between a run and its caller. Code that calls hooks or uses tables runs inside `taken`.

    While the caller has control, it may change the plugins' attributes and draw from the model's generators.
    The run finds that out when it takes control again, and writes it in its journal, so that a replay can
    repeat it.
    """

    def __init__(self, run: Run) -> None:
        self._run = run
        self._run_has_control = False
        # Until the caller has had control once, there is no earlier state to compare the plugins with.
        self._caller_has_had_control = False
        # A refused change must be found and refused each time, until the caller has undone it.
        self._has_refused_a_change = False
        # The states of the model's generators when the caller last got control.
        self._generators_at_handoff: MesaStates | None = None

    @contextmanager
    def taken(self, lenient: bool = False) -> Iterator[None]:
        """Inside, the run has control. Calls may be nested.

        With `lenient`, a change by the caller that must be refused raises no error until the run next goes
        on.
        """
        if self._run_has_control:
            yield
            return
        with self._run.blueprint.table_cache.lock:
            try:
                with suppress(PopsimError) if lenient else nullcontext():
                    self._take()
                yield
            finally:
                self._give()

    @contextmanager
    def given(self) -> Iterator[None]:
        """Inside, the caller has control again, so that its own function can be called in mid-run."""
        with self._run.acted_on_by(Actor.USER):
            self._give()
            try:
                yield
            finally:
                self._take()

    @contextmanager
    def aside(self) -> Iterator[None]:
        """As `taken`, for hooks that only answer a question. Their draws from the generators are undone."""
        with self.taken(lenient=True):
            generators = self._run.generators.save()
            try:
                yield
            finally:
                self._run.generators.restore(generators)

    def _take(self) -> None:
        """Take the shared tables and the global generators, and find out what the caller has changed."""
        self._run.rule_history.claim_the_tables()
        try:
            if self._caller_has_had_control:
                self._has_refused_a_change = True
                self._journal_the_callers_changes()
                self._has_refused_a_change = False
        finally:
            self._run.generators.swap_globals()
            self._run_has_control = True

    def _give(self) -> None:
        """Give control to the caller, and note how things stand, so that its changes can be found later."""
        run = self._run
        self._run_has_control = False
        run.generators.swap_globals()
        run.rule_history.note_what_was_read()
        # Without a model, the caller has no way to reach the plugins.
        if run.model is None or self._has_refused_a_change:
            return
        if run.plugins.maybe_changed or not self._caller_has_had_control:
            run.memory.note_fingerprints()
        if run.blueprint.has_run_time_hooks:
            self._generators_at_handoff = run.generators.mesa_states()
        self._caller_has_had_control = True

    def _journal_the_callers_changes(self) -> None:
        """Have the caller's changes take effect, and write them in the journal as one edit."""
        run = self._run
        changed = run.memory.changed_attributes()
        if changed:
            refuse_idle_changes(run, changed)
        for index, name in changed:
            if is_from_another_run(run.plugins.objects[index], name, run):
                raise PluginError(
                    f"plugin {run.plugins.names[index]} is an object that another model uses too, and an "
                    "event of that model has changed it. Give each model its own object, or give the class"
                )
        changed_settings = run.follow_settings()
        changed |= changed_settings.keys()
        generators = run.generators.mesa_states() if run.blueprint.has_run_time_hooks else None
        tags = run.memory.values_of(run.memory.tags_set_by_user)
        run.memory.tags_set_by_user = set()
        if not (changed or tags) and generators == self._generators_at_handoff:
            return
        held = run.plugins.held()
        values = {(index, name): held[index].get(name, ABSENT) for index, name in changed}
        run.plugins.maybe_changed.update(index for index, _ in changed)
        # Just looking at the model may draw random numbers, as `model.agents.shuffle()` does. So a draw alone
        # does not discard the edits that lie ahead in the journal.
        run.leave_the_known_future(keep_edits=not (changed or tags))
        edit = PluginEdit(run.moment, values, tags, generators).copied(Copier(run.anchors))
        run.edits.note_done(edit)
        if changed_settings:
            run.ending.undo()
