"""`popsim.verify`: a search of the small sizes, and a proof for all."""

import itertools
import warnings
from collections.abc import Mapping
from contextlib import suppress
from importlib.util import find_spec
from typing import Any, Literal

from popsim import _limits
from popsim._config.document import Document, Source
from popsim._config.keys import is_reference
from popsim._errors import PopsimError, ScenarioError, ScenarioWarning, fold, warn
from popsim._exact.counterexample import Counterexample, at_size, staged
from popsim._expressions.arithmetic import names_n
from popsim._model.model import Model
from popsim._results.summary import FORMAT_VERSION, versions
from popsim._solvers.count_model import prepared
from popsim._solvers.deadline import Deadline, OutOfTime
from popsim._solvers.proof.search import Task
from popsim._solvers.reachability import TooManyConfigurations

Verdict = Literal["proved", "refuted", "unknown"]

# Without `up_to`: the largest n, and the configurations in all, before the proof is tried and after it has
# failed.
_FIRST_SEARCH, _LAST_SEARCH = (10, 20_000), (100, 3_000_000)


def verify(
    scenario: Source,
    *,
    up_to: int | None = None,
    any_start: bool = False,
    time_limit: float = _limits.SECONDS_TO_VERIFY,
    progress: bool | None = None,
    **overrides: Any,
) -> "Verification":
    """Does every start end, in every fair run, with all agents giving the scenario's `answer`?

    It searches all starts with up to `up_to` agents, and tries a proof for all n. With `any_start`, agents
    may start in any state, and it only searches. `time_limit` is in seconds, and the rest is as for `load`.
    """
    if up_to is not None and up_to < 2:
        raise ScenarioError(
            f"a population has at least two agents, so there is nothing to search up to n = {up_to}"
        )
    verifier = _Verifier(
        Document.open(scenario).with_values(overrides), any_start, Deadline(time_limit, progress)
    )
    if verifier.search(
        *(_FIRST_SEARCH if up_to is None else (min(up_to, _FIRST_SEARCH[0]), _FIRST_SEARCH[1]))
    ):
        verifier.try_the_proof()
        had_starts = verifier.has_starts
        if up_to or not verifier.proof:
            is_right = verifier.search(*(_LAST_SEARCH if up_to is None else (up_to, None)))
            if is_right and not had_starts:
                verifier.try_the_proof()
    return verifier.result()


class Verification:
    """What `verify` has found."""

    def __init__(
        self, verdict: Verdict, checked_up_to: int, lines: list[str], counterexample: Model | None
    ) -> None:
        self._verdict, self._checked_up_to, self._lines, self._counterexample = (
            verdict,
            checked_up_to,
            lines,
            counterexample,
        )

    @property
    def verdict(self) -> Verdict:
        """One of "proved", which is for all n, "refuted" and "unknown"."""
        return self._verdict

    @property
    def checked_up_to(self) -> int:
        """Every start with up to so many agents was searched. A counterexample has just so many."""
        return self._checked_up_to

    @property
    def counterexample(self) -> Model | None:
        """A model at the bad start, with the meetings that go wrong scheduled."""
        return self._counterexample

    @property
    def reason(self) -> str:
        """How it was proved, how it goes wrong, or why there is no proof."""
        return "\n".join(self._lines[1:])

    def summary(self) -> Mapping[str, Any]:
        """As `popsim verify --json` prints it."""
        found = {"verdict": self.verdict, "checked_up_to": self.checked_up_to, "reason": self.reason}
        return {"format_version": FORMAT_VERSION, "versions": versions(), **found}

    def __repr__(self) -> str:
        return "\n".join(self._lines)


def _has_formula_in_n(written: object) -> bool:
    """In an option. Rules and reactions, whose states may be called n, ask for their numbers themselves."""
    if isinstance(written, Mapping):
        return any(
            _has_formula_in_n(item)
            for key, item in written.items()
            if fold(key) not in ("rules", "reactions")
        )
    if isinstance(written, list | tuple):
        return any(map(_has_formula_in_n, written))
    return isinstance(written, str) and names_n(written) and not is_reference(written)


class _Verifier:
    def __init__(self, document: Document, any_start: bool, deadline: Deadline) -> None:
        self._document, self._deadline = document, deadline
        self._task = Task(prepared(document, "verify"), any_start)
        for note in self._task.blueprint.notes:
            warn(note)
        self._varies_with_n = self._varies()
        self._checked, self._configurations, self._starts = 1, 0, 0
        self._skipped: dict[int, str] = {}  # sizes at which the scenario is refused, and why
        self._found: Counterexample | None = None
        self._why_no_more = self._why_no_proof = ""
        self.proof = ""

    @property
    def has_starts(self) -> bool:
        """Whether any that was searched has a right answer."""
        return bool(self._starts)

    def _task_at(self, n: int) -> Task:
        task = self._task
        document = at_size(self._document, task, {next(iter(task.named_inputs)): n})
        return Task(prepared(document, "verify", task.blueprint.loader), task.any_start)

    def _varies(self) -> bool:
        """Whether agents may do something else at another n.

        What shipped plugins work out from n, such as PopComp's `levels: auto`, shows at the ends of its
        range.
        """
        written = [self._document.get(key) for key in ("protocol", "plugins")]
        if self._task.blueprint.plugins.may_depend_on_n or _has_formula_in_n(written):
            return True
        essence, n = self._task.essence(), self._task.blueprint.scenario.n
        for size in (2, 3, min(1000 * n + 1, 10**9 + 1)):
            with suppress(PopsimError):  # a formula in n may have no meaning there
                if self._task_at(size).essence() != essence:
                    return True
        return False

    def search(self, up_to: int, most: int | None) -> bool:
        """Whether it has found no counterexample. `most` is for all sizes together."""
        try:
            with self._deadline.task("searching, n ="):
                while (
                    self._checked < up_to and not self._found and not (most and self._configurations > most)
                ):
                    self._deadline.tick(self._checked + 1, up_to)
                    self._search_size(self._checked + 1, most or _limits.CONFIGURATIONS)
                    self._checked += 1
            self._why_no_more = ""
        except (TooManyConfigurations, OutOfTime) as error:
            self._why_no_more = f"At n = {self._checked + 1}, {error}."
        return not self._found

    def _search_size(self, n: int, most: int) -> None:
        try:
            task = self._task_at(n) if self._varies_with_n else self._task
        except ScenarioError as error:
            self._skipped[n] = str(error)
            return
        failure, configurations, starts = task.search(n, self._deadline, most)
        self._configurations, self._starts = self._configurations + configurations, self._starts + starts
        if failure and task is self._task:  # the counterexample must hold for the scenario as it is at this n
            try:
                task = self._task_at(n)
            except ScenarioError as error:
                self._skipped[n] = str(error)
                return
            failure, _, _ = task.search(n, self._deadline, most)
            self._varies_with_n = not failure
        if failure:
            with warnings.catch_warnings(action="ignore", category=ScenarioWarning):  # about so few agents
                self._found = staged(self._document, task, failure)

    def try_the_proof(self) -> None:
        if not self._starts:
            self._why_no_proof = "none is tried unless some small start has a right answer; check `answer`"
        elif self._task.any_start:
            self._why_no_proof = "with any start there is only the search"
        elif self._varies_with_n:
            self._why_no_proof = (
                "what the agents can do may depend on n, and the proof is for one set of rules"
            )
        elif not find_spec("z3"):
            self._why_no_proof = 'the proof needs z3, which comes with: pip install "popsim[verify]"'
        else:
            from popsim._solvers.proof.proving import NoProof, prove

            try:
                with self._deadline.task("proving, question", share=0.5):
                    self.proof = prove(self._task, self._deadline)
            except NoProof as error:
                self._why_no_proof = str(error)
            except OutOfTime:
                self._why_no_proof = "it took more than its half of the time limit"

    def result(self) -> Verification:
        n = self._checked
        skipped = [
            f"n = {size} is left out, as the scenario is refused there: {why}"
            for size, why in itertools.islice(self._skipped.items(), 3)
        ]
        if self._found:
            head = (
                f"Refuted. The smallest counterexample has n = {n}, and this is a shortest way to go wrong."
            )
            return Verification("refuted", n, [head, *self._found.lines, *skipped], self._found.model)
        searched = (
            f"All {self._starts:,} starts that have a right answer with up to n = {n} agents end with it."
        )
        lines = [f"{searched} {self._why_no_more}".strip(), *skipped]
        if self.proof and not self._varies_with_n:
            return Verification("proved", n, ["Proved for every n.", self.proof, *lines], None)
        why = self._why_no_proof or "what the agents can do depends on n"
        return Verification("unknown", n, ["Unknown.", *lines, f"There is no proof for all n: {why}."], None)
