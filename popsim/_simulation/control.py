"""Hands control back and forth between a run and the program that drives it."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress

from popsim._errors import PluginError, PopsimError
from popsim._hooks.plugin_set import Attribute
from popsim._hooks.table_cache import LOAD_AGAIN, describe_attribute
from popsim._reflection.copying import Copier
from popsim._reflection.fingerprint import ABSENT
from popsim._simulation.mode import Actor
from popsim._simulation.replay.generators import MesaStates
from popsim._simulation.replay.journal import PluginEdit
from popsim._simulation.run import Run


class Control:
    """Whatever calls a run's hooks or uses its tables does so inside `taken`.

    While the caller has control, it may change the plugins' attributes and draw from the model's generators.
    The run finds that out when it takes control again, and writes it in its journal.
    """

    def __init__(self, run: Run) -> None:
        self._run = run
        self._is_taken = False
        self._caller_has_had_it = False  # until then there is nothing to compare with
        self._has_refused = False  # a change: it must be found again, until the caller takes it back
        self._generators_left: MesaStates | None = None  # as they were when the caller got control

    @contextmanager
    def taken(self, lenient: bool = False) -> Iterator[None]:
        """`lenient` leaves a change that must be refused for the next time that the run goes on."""
        if self._is_taken:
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
        """For the caller's own function, in the middle of a run."""
        with self._run.acted_on_by(Actor.USER):
            self._give()
            try:
                yield
            finally:
                self._take()

    @contextmanager
    def aside(self) -> Iterator[None]:
        """For hooks that only answer a question. What they draw from the generators is put back."""
        with self.taken(lenient=True):
            generators = self._run.generators.save()
            try:
                yield
            finally:
                self._run.generators.restore(generators)

    def _take(self) -> None:
        self._run.rule_history.take_the_tables()
        try:
            if self._caller_has_had_it:
                self._has_refused = True
                self._take_in_changes()
                self._has_refused = False
        finally:
            self._run.generators.swap_globals()
            self._is_taken = True

    def _give(self) -> None:
        run, self._is_taken = self._run, False
        run.generators.swap_globals()
        run.rule_history.note_what_was_read()
        if run.model is None or self._has_refused:  # without a model, no one else has the plugins
            return
        if run.plugins.touched or not self._caller_has_had_it:
            run.memory.take_a_glance()
        if run.blueprint.has_run_time_hooks:
            self._generators_left = run.generators.mesa_states()
        self._caller_has_had_it = True

    def _take_in_changes(self) -> None:
        run = self._run
        changed = run.memory.changed_since_the_glance()
        self._refuse_spent_options(changed)
        retuned = run.follow_settings()
        changed |= retuned.keys()
        generators = run.generators.mesa_states() if run.blueprint.has_run_time_hooks else None
        tags, run.memory.tags_set_by_user = run.memory.values_of(run.memory.tags_set_by_user), set()
        if not (changed or tags) and generators == self._generators_left:
            return
        held = run.plugins.held()
        values = {(place, name): held[place].get(name, ABSENT) for place, name in changed}
        run.plugins.touched.update(place for place, _ in changed)
        # A mere draw may come of looking, as with `model.agents.shuffle()`, and should cost no later edits.
        run.leave_the_known_future(keep_edits=not (changed or tags))
        edit = PluginEdit(run.moment, values, tags, generators).copied(Copier(run.anchors))
        run.edits.note_done(edit)
        if retuned:
            run.ending.undo()

    def _refuse_spent_options(self, changed: set[Attribute]) -> None:
        """An option that the set-up has turned into something else, and that no hook will read again."""
        run = self._run
        options = [(place, name) for place, name in changed if name in run.blueprint.entries[place].options]
        rules = run.rule_history.rules
        if not options or run.blueprint.has_run_time_hooks or not (rules.has_tables or rules.network):
            return
        tabulation = run.rule_history.fitting()
        if tabulation.rules.network is None and tabulation.rules.complete is None:  # it may yet be read
            return
        for place, name in options:
            if (place, name) not in tabulation.settings.known and place not in run.hooks.places(
                "report", "panels"
            ):
                raise PluginError(
                    f"{describe_attribute(run.plugins, (place, name))} has changed, but no transition reads "
                    f"it, so that would have no effect. {LOAD_AGAIN}"
                )
