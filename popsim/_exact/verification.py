"""`popsim.verify`: a search for a counterexample among small populations, and a proof for all sizes."""

import itertools
import warnings
from collections.abc import Mapping
from contextlib import suppress
from importlib.util import find_spec
from typing import Any, Literal, NamedTuple

from popsim import _limits
from popsim._config.document import Document, Source
from popsim._config.keys import is_reference
from popsim._errors import PopsimError, ScenarioError, ScenarioWarning, fold, warn
from popsim._exact.counterexample import Counterexample, counterexample_of, ignored_counts, with_start
from popsim._expressions.arithmetic import names_n
from popsim._model.model import Model
from popsim._results.summary import FORMAT_VERSION, versions
from popsim._solvers.count_model import prepare_for_solver
from popsim._solvers.deadline import Deadline, OutOfTime
from popsim._solvers.proof.search import Claim
from popsim._solvers.reachability import TooManyConfigurations

Verdict = Literal["proved", "refuted", "unknown"]

_SHOWN_SKIPPED_SIZES = 3


class _SearchLimits(NamedTuple):
    """How far a search for a counterexample goes."""

    n: int
    configurations: int | None  # The limit for all sizes together. With None, each size has the usual limit.


# A quick search comes before the proof. If there is no proof and no `up_to`, a thorough one follows.
_QUICK_SEARCH = _SearchLimits(n=10, configurations=20_000)
_THOROUGH_SEARCH = _SearchLimits(n=100, configurations=3_000_000)


def verify(
    scenario: Source,
    *,
    up_to: int | None = None,
    any_start: bool = False,
    time_limit: float = _limits.SECONDS_TO_VERIFY,
    progress: bool | None = None,
    **overrides: Any,
) -> "Verification":
    """Prove or refute that a protocol gives the scenario's `answer`, for every n.

    The question is whether every start ends, in every fair run, with all agents giving the right output. The
    starts are all ways to put two or more agents into the states that `initial` names, except for those with
    no right answer, of which the verdict's reason gives an example. The scenario's own n and counts play no
    part. The proof needs popsim's extra `verify`; without that there is only the search for a counterexample.

    Args:
        scenario: The path of a scenario file, the name of a shipped scenario, or a mapping with a scenario's
            keys. It must have outputs and an answer.
        up_to: The largest n at which all starts are searched. By default, the search goes to 10, and if there
            is then no proof, on to 100 or to three million configurations.
        any_start: Whether agents may start in any state, which checks self-stabilization. This is by search
            alone, so the verdict is never "proved".
        time_limit: The number of seconds after which it stops with what it has found. The proof may take half
            of the time that is left.
        progress: Whether to show how far the work has come. By default, that shows in a terminal or a
            notebook once it has taken a second.
        **overrides: Values that replace keys of the scenario, as for `load`.

    Returns:
        The verdict, with its reason and any counterexample.

    Raises:
        ScenarioError: If `up_to` is below 2, or if the scenario is wrong, lacks outputs or an answer, or has
            events, a scheduler, reactions that change n, or a plugin that is not pure or that steers the run.

    Examples:
        >>> result = popsim.verify("approximate_majority")
        >>> result.verdict, result.checked_up_to
        ('refuted', 5)
        >>> model = result.counterexample
        >>> model.run()
        >>> model.counts()
        Counter({'U': 5})
    """
    if up_to is not None and up_to < 2:
        raise ScenarioError(
            f"a population has at least two agents, so there is nothing to search up to n = {up_to}"
        )
    first_search = _QUICK_SEARCH
    second_search = _THOROUGH_SEARCH
    if up_to is not None:
        first_search = _QUICK_SEARCH._replace(n=min(up_to, _QUICK_SEARCH.n))
        second_search = _SearchLimits(n=up_to, configurations=None)

    document = Document.open(scenario).with_values(overrides)
    verifier = _Verifier(document, any_start, Deadline(time_limit, progress))
    verifier.search(first_search)
    if verifier.is_refuted:
        return verifier.result()
    verifier.try_the_proof()
    if up_to is not None or not verifier.proof:
        # The proof is not tried until some start has a right answer, and only larger starts may have one.
        was_proof_put_off = not verifier.has_starts
        verifier.search(second_search)
        if was_proof_put_off and not verifier.is_refuted:
            verifier.try_the_proof()
    return verifier.result()


class Verification:
    """What `verify` has found. Printing it gives the verdict and the reason."""

    def __init__(
        self, verdict: Verdict, checked_up_to: int, lines: list[str], counterexample: Model | None
    ) -> None:
        self._verdict = verdict
        self._checked_up_to = checked_up_to
        self._lines = lines  # The printed report: a headline, and then the reason.
        self._counterexample = counterexample

    @property
    def verdict(self) -> Verdict:
        """The verdict: "proved" for every n, "refuted" by a counterexample, or "unknown".

        With "unknown", the protocol is right at every size that was searched, but there is no proof.
        """
        return self._verdict

    @property
    def checked_up_to(self) -> int:
        """The largest n up to which all starts were searched. It is also the n of a counterexample."""
        return self._checked_up_to

    @property
    def counterexample(self) -> Model | None:
        """A model at the start that goes wrong, or None unless the verdict is "refuted".

        The meetings that lead it astray are scheduled, so `interact` takes them one by one, and `run` takes
        them all.
        """
        return self._counterexample

    @property
    def reason(self) -> str:
        """Sentences that say how it was proved, how it goes wrong, or why there is no proof.

        Unless the verdict is "refuted", they also say which starts were left out for lack of a right answer.
        """
        return "\n".join(self._lines[1:])

    def summary(self) -> Mapping[str, Any]:
        """Sum up the verification.

        Returns:
            What `popsim verify --json` prints, with the keys `verdict`, `checked_up_to`, `reason`,
                `format_version` and `versions`.
        """
        return {
            "format_version": FORMAT_VERSION,
            "versions": versions(),
            "verdict": self.verdict,
            "checked_up_to": self.checked_up_to,
            "reason": self.reason,
        }

    def __repr__(self) -> str:
        return "\n".join(self._lines)


def _has_formula_in_n(written: object) -> bool:
    """Whether these plugin entries, as the scenario has them, hold a formula in n in any option.

    The text of rules and reactions is skipped, since a state may be called n. Those plugins work out their
    formulas with `Setup.number`, which notes a use of n by itself.
    """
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
    """Searches one size after another and tries the proof, and keeps what these have shown so far."""

    def __init__(self, document: Document, any_start: bool, deadline: Deadline) -> None:
        self._document = document
        self._deadline = deadline
        self._claim = Claim(prepare_for_solver(document, "verify"), any_start)
        for note in self._claim.blueprint.warnings:
            warn(note)
        self._varies_with_n = self._rules_may_vary_with_n()
        self._checked_up_to = 1
        self._configurations = 0  # The number of configurations searched, at all sizes together.
        self._starts = 0  # The number of starts searched that have a right answer.
        self._left_out = 0  # The number of starts at the sizes searched that have no right answer.
        self._left_out_example = ""  # A start with no right answer, from the search or else from the proof.
        self._skipped_sizes: dict[int, str] = {}  # Each n at which the scenario is refused, with the reason.
        self._counterexample: Counterexample | None = None
        self._why_search_ended = ""  # This stays empty unless the latest search was cut short by a limit.
        self._why_no_proof = ""
        self.proof = ""  # Words that describe the proof, once there is one.

    @property
    def has_starts(self) -> bool:
        """Whether any start that was searched has a right answer."""
        return bool(self._starts)

    @property
    def is_refuted(self) -> bool:
        """Whether a counterexample has been found."""
        return self._counterexample is not None

    def _claim_at(self, n: int) -> Claim:
        """The claim for the scenario as it is set up with n agents. Raises ScenarioError if it is refused."""
        claim = self._claim
        any_input = next(iter(claim.named_inputs))
        document = with_start(self._document, claim, {any_input: n})
        return Claim(prepare_for_solver(document, "verify", claim.blueprint.loader), claim.any_start)

    def _rules_may_vary_with_n(self) -> bool:
        """Whether agents may be able to do something else at another n.

        What shipped plugins work out from n, such as PopComp's `levels: auto`, is found by trying very small
        and very large sizes.
        """
        options = [self._document.get(key) for key in ("protocol", "plugins")]
        if self._claim.blueprint.plugins.may_depend_on_n or _has_formula_in_n(options):
            return True
        essence = self._claim.structure()
        large_size = min(1000 * self._claim.blueprint.scenario.n + 1, 10**9 + 1)
        for size in (2, 3, large_size):
            with suppress(PopsimError):  # A formula in n may have no meaning at this size.
                if self._claim_at(size).structure() != essence:
                    return True
        return False

    def search(self, limits: _SearchLimits) -> None:
        """Search the sizes not yet checked, until a counterexample turns up or a limit is reached."""
        try:
            with self._deadline.task("searching, n ="):
                while not self.is_refuted and self._is_within(limits):
                    n = self._checked_up_to + 1
                    self._deadline.tick(n, limits.n)
                    self._search_size(n, limits.configurations or _limits.CONFIGURATIONS)
                    self._checked_up_to = n
            self._why_search_ended = ""
        except (TooManyConfigurations, OutOfTime) as error:
            self._why_search_ended = f"At n = {self._checked_up_to + 1}, {error}."

    def _is_within(self, limits: _SearchLimits) -> bool:
        """Whether these limits allow a search of the next size."""
        if limits.configurations is not None and self._configurations > limits.configurations:
            return False
        return self._checked_up_to < limits.n

    def _search_size(self, n: int, max_configurations: int) -> None:
        """Search all starts with n agents, and keep the counterexample if one of them can go wrong."""
        claim = self._claim_unless_refused(n) if self._varies_with_n else self._claim
        if claim is None:
            return
        findings = claim.search(n, self._deadline, max_configurations)
        self._configurations += findings.configurations
        self._starts += findings.starts
        if len(findings.left_out) and not self._left_out:
            self._left_out_example = claim.described(findings.left_out[0])
        self._left_out += len(findings.left_out)
        failure = findings.failure
        if failure and claim is self._claim:
            # The failure is for the rules at the scenario's own n. It counts only if those at this n fail
            # too.
            claim = self._claim_unless_refused(n)
            if claim is None:
                return
            failure = claim.search(n, self._deadline, max_configurations).failure
            self._varies_with_n = not failure
        if failure:
            # Plugins may warn about so small a population, which the user has not chosen.
            with warnings.catch_warnings(action="ignore", category=ScenarioWarning):
                self._counterexample = counterexample_of(self._document, claim, failure)
            if not claim.any_start:
                self._counterexample.lines.extend(ignored_counts(self._claim, claim, failure))

    def _claim_unless_refused(self, n: int) -> Claim | None:
        """The claim at this n. If the scenario is refused there, this notes the reason and returns None."""
        try:
            return self._claim_at(n)
        except ScenarioError as error:
            self._skipped_sizes[n] = str(error)
            return None

    def try_the_proof(self) -> None:
        """Set `proof` if the protocol can be proved right for all n, and otherwise note why it cannot."""
        if not self.has_starts:
            if self._why_search_ended or not self._left_out:
                self._why_no_proof = "the search did not get as far as a start that has a right answer"
            else:
                self._why_no_proof = (
                    "none is tried unless some small start has a right answer; check `answer`"
                )
        elif self._claim.any_start:
            self._why_no_proof = "with any start there is only the search"
        elif self._varies_with_n:
            self._why_no_proof = (
                "what the agents can do may depend on n, and the proof is for one set of rules"
            )
        elif not find_spec("z3"):
            self._why_no_proof = 'the proof needs z3, which comes with: pip install "popsim[verify]"'
        else:
            from popsim._solvers.proof.proving import NoProof, prove, start_without_answer

            try:
                with self._deadline.task("proving, question", share=0.5):
                    proof = prove(self._claim, self._deadline)
                    if not self._left_out:
                        start = start_without_answer(self._claim, self._deadline)
                        self._left_out_example = "" if start is None else self._claim.described(start)
                    self.proof = proof
            except NoProof as error:
                self._why_no_proof = str(error)
            except OutOfTime:
                self._why_no_proof = "it took more than its half of the time limit"

    def _left_out_in_words(self) -> list[str]:
        """Lines on the starts that have no right answer, if any are known."""
        if not self._left_out_example:
            return []
        conditions = self._claim.blueprint.answer.conditions
        why = "no condition of `answer` holds" if conditions else "no plugin gives an answer"
        searched = f"with up to n = {self._checked_up_to} agents"
        if self._left_out:
            which = (
                f"They are {self._left_out:,} of the {self._left_out + self._starts:,} {searched}, such as"
            )
        else:
            which = f"There is none {searched}, but there are larger ones, such as"
        lines = [f"Starts for which {why} are left out. {which} {self._left_out_example}."]
        if len(conditions) == 1:
            (output,) = conditions
            lines.append(
                f"`answer` has a condition only for {output}, so a protocol that always gives {output} would "
                "pass too."
            )
        return lines

    def result(self) -> Verification:
        """The verdict that follows from the searches and the proof so far."""
        n = self._checked_up_to
        skipped = [
            f"n = {size} is left out, as the scenario is refused there: {reason}"
            for size, reason in itertools.islice(self._skipped_sizes.items(), _SHOWN_SKIPPED_SIZES)
        ]
        if self._counterexample is not None:
            model, story = self._counterexample
            headline = (
                f"Refuted. The smallest counterexample has n = {n}, and this is a shortest way to go wrong."
            )
            return Verification("refuted", n, [headline, *story, *skipped], model)
        if self.has_starts:
            searched = (
                f"All {self._starts:,} starts that have a right answer with up to n = {n} agents end with it."
            )
        else:
            searched = "No start that has a right answer was searched."
        left_out = self._left_out_in_words()
        lines = [f"{searched} {self._why_search_ended}".strip(), *skipped]
        if self.proof and not self._varies_with_n:
            return Verification("proved", n, ["Proved for every n.", *left_out, self.proof, *lines], None)
        reason = self._why_no_proof or "what the agents can do depends on n"
        no_proof = f"There is no proof for all n: {reason}."
        return Verification("unknown", n, ["Unknown.", *lines, *left_out, no_proof], None)
