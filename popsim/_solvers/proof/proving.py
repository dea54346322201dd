"""A proof for all n, after Blondin, Esparza, Jaax and Meyer (PODC 2017). The `Any`s are z3's objects.

It shows that every fair run falls silent, and that no silent configuration which may be reachable is wrong.
Formulas go to z3 as text, which is far quicker than building them from Python.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import z3

from popsim._solvers.deadline import Deadline
from popsim._solvers.proof.linear_answers import NotLinear, Z3Translator
from popsim._solvers.proof.search import Task
from popsim._tables.network import NONE, changes_of

_MOST_LAYERS = 8


class Transition(NamedTuple):
    pre: Counter[int]
    post: Counter[int]

    @property
    def changes(self) -> dict[int, int]:
        changes = {state: self.post[state] - self.pre[state] for state in self.pre | self.post}
        return {state: change for state, change in changes.items() if change}

    def reversed(self) -> "Transition":
        return Transition(self.post, self.pre)


class NoProof(Exception):
    """Its text says why."""


def prove(task: Task, deadline: Deadline) -> str:
    """Returns how it was done, or raises NoProof."""
    changes, transitions = changes_of(task.network).tolil(), []
    for first, second, states, amounts in zip(
        task.network.first, task.network.second, changes.rows, changes.data, strict=True
    ):
        pre = Counter(int(each) for each in (first, second) if each != NONE)
        post = pre.copy()
        post.update(dict(zip(map(int, states), map(int, amounts), strict=True)))
        transitions.append(Transition(pre, +post))
    consensus = _Consensus(task, transitions, deadline)
    layers = _layers(transitions, task.subject.size, deadline)
    refinements = consensus.show()
    return (
        "Every fair run falls silent, and no wrong silent configuration can be reached. The proof has "
        f"transitions: {len(transitions):,}, layers: {layers}, traps and siphons: {refinements:,}."
    )


def _joined(operator: str, terms: Iterable[str]) -> str:
    neutral = {"+": "0", "or": "false", "and": "true"}[operator]
    return f"({operator} {neutral} {' '.join(terms)} {neutral})"


def _times(factor: int, term: str) -> str:
    return f"(* {factor if factor >= 0 else f'(- {-factor})'} {term})"


class _Solver:
    def __init__(self, deadline: Deadline) -> None:
        self.context, self._deadline, self._checks = z3.Context(), deadline, itertools.count(1)
        self.z3 = z3.Solver(ctx=self.context)
        self.z3.set("ctrl_c", False)  # popsim sees to that

    def naturals(self, prefix: str, count: int, sort: str = "Int") -> None:
        names = [f"{prefix}{number}" for number in range(count)]
        self.z3.from_string("".join(f"(declare-const {name} {sort})(assert (>= {name} 0))" for name in names))

    def require(self, formulas: Iterable[str]) -> None:
        self.z3.from_string("".join(f"(assert {each})" for each in formulas))

    def solution(self) -> dict[str, Any] | None:
        check = next(self._checks)
        self._deadline.tick(check)
        result = self._deadline.wait_for(self.z3.check, check, self.context.interrupt)
        if result == z3.unknown:
            raise NoProof(f"z3 gave up: {self.z3.reason_unknown()}")
        if result == z3.unsat:
            return None
        model = self.z3.model()
        values = {each.name(): model[each] for each in model.decls() if not each.arity()}
        return defaultdict(
            int, {name: value.as_long() for name, value in values.items() if z3.is_int_value(value)}
        )


def _layers(transitions: Sequence[Transition], states: int, deadline: Deadline) -> int:
    """The fewest layers of which each dies out on its own, and wakes none below it."""
    by_pre = defaultdict(list)
    for number, transition in enumerate(transitions):
        by_pre[tuple(sorted(transition.pre.elements()))].append(number)
    wakings: list[str] = []  # they hold for any number of layers
    for count in range(1, _MOST_LAYERS + 1):
        solver, falling = _Solver(deadline), []
        solver.naturals("layer", len(transitions))
        for layer in range(count):
            solver.naturals(f"weight{layer}_", states, "Real")
            for number, transition in enumerate(transitions):
                gains = (_times(by, f"weight{layer}_{state}") for state, by in transition.changes.items())
                falling.append(f"(=> (= layer{number} {layer}) (< {_joined('+', gains)} 0))")
        solver.require(falling)
        solver.require([*(f"(< layer{number} {count})" for number in range(len(transitions))), *wakings])
        while (found := solver.solution()) is not None:
            layers = [found[f"layer{number}"] for number in range(len(transitions))]
            if not (broken := list(itertools.islice(_wakings(transitions, by_pre, layers), 2000))):
                return count
            solver.require(broken)
            wakings += broken
    raise NoProof(
        "the proof is for protocols in which every fair run falls silent, and it could "
        "not show that of this one"
    )


def _wakings(
    transitions: Sequence[Transition], by_pre: dict[tuple[int, ...], list[int]], layers: Sequence[int]
) -> Iterable[str]:
    """The conditions that these layers break: a transition enables a lower one, where none was before."""
    lowest = {pre: min(layers[number] for number in numbers) for pre, numbers in by_pre.items()}
    needing = defaultdict(list)
    for pre in by_pre:
        for state in set(pre):
            needing[state].append(pre)
    for number, transition in enumerate(transitions):
        woken = {pre for state in transition.post for pre in needing[state] if lowest[pre] < layers[number]}
        for pre in sorted(woken):
            before = sorted((transition.pre + (Counter(pre) - transition.post)).elements())
            enabled = {
                each for size in range(3) for each in itertools.combinations(before, size)
            } & by_pre.keys()
            if all(lowest[each] >= layers[number] for each in enabled):
                sleepers, others = (
                    _joined(
                        "or", (f"(< layer{other} layer{number})" for each in pres for other in by_pre[each])
                    )
                    for pres in ([pre], sorted(enabled))
                )
                yield f"(=> {sleepers} {others})"


class _Consensus:
    """Asks for a start, a silent end, and how often each transition is used on the way."""

    def __init__(self, task: Task, transitions: Sequence[Transition], deadline: Deadline) -> None:
        self._task, self._transitions, self._solver = task, transitions, _Solver(deadline)
        size, solver, gains = task.subject.size, self._solver, defaultdict(list)
        for prefix, count in (("start", size), ("end", size), ("used", len(transitions))):
            solver.naturals(prefix, count)
        for number, transition in enumerate(transitions):
            for state, change in transition.changes.items():
                gains[state].append(_times(change, f"used{number}"))
        solver.require(f"(= start{state} 0)" for state in np.setdiff1d(range(size), task.inputs))
        solver.require(
            f"(= end{state} {_joined('+', [f'start{state}', *gains[state]])})" for state in range(size)
        )
        solver.require(
            sorted(
                {
                    _joined("or", (f"(< end{state} {need})" for state, need in each.pre.items()))
                    for each in transitions
                }
            )
        )
        solver.z3.add(self._is_wrong())

    def _is_wrong(self) -> Any:
        task, context = self._task, self._solver.context
        if (answer := task.blueprint.answer) is None:
            raise NoProof(
                "the right answer comes from a plugin, and the proof needs the formulas of the key `answer`"
            )

        def total(prefix: str, members: Any) -> Any:
            return z3.Sum(
                [
                    z3.IntVal(0, context),
                    *(z3.Int(f"{prefix}{state}", context) for state in np.flatnonzero(members)),
                ]
            )

        everyone = total("start", np.ones(task.subject.size))
        members = answer.members(task.subject.codes)
        translation = Z3Translator({name: total("start", each) for name, each in members.items()}, everyone)
        try:
            cases = [
                z3.And(
                    translation.of(condition) if condition else True,
                    total("end", task.wrong_states[output]) > 0,
                )
                for output, condition in answer.conditions.items()
            ]
        except NotLinear as error:
            raise NoProof(
                f"the proof needs an answer that is linear in the counts, apart from mod, and {error} is not"
            ) from None
        return z3.And(everyone >= 2, z3.Or(cases))

    def show(self) -> int:
        """Returns how many refinements it took."""
        states, backward = range(self._task.subject.size), [each.reversed() for each in self._transitions]
        for refinements in itertools.count():
            if (found := self._solver.solution()) is None:
                return refinements
            used = [number for number in range(len(backward)) if found[f"used{number}"]]
            for side, transitions in (
                ("end", self._transitions),
                ("start", backward),
            ):  # a siphon is a trap backward
                empty = {state for state in states if not found[f"{side}{state}"]}
                if trap := _small_filled_trap(empty, [transitions[number] for number in used]):
                    self._solver.require([_stays_filled(trap, side, transitions)])
                    break
            else:
                start, end = (
                    self._task.described(np.array([found[f"{side}{each}"] for each in states]))
                    for side in ("start", "end")
                )
                raise NoProof(
                    f"it could not rule out that the start {start} falls silent at "
                    f"{end}, which would be wrong"
                )
        raise AssertionError


def _filled_trap(states: set[int], used: Sequence[Transition]) -> set[int]:
    """The largest trap among these states, if a used transition puts an agent into it."""
    trap = set(states)
    while leaking := {state for each in used if trap.isdisjoint(each.post) for state in each.pre} & trap:
        trap -= leaking
    return trap if any(not trap.isdisjoint(each.post) for each in used) else set()


def _small_filled_trap(empty: set[int], used: Sequence[Transition]) -> set[int]:
    """A smaller trap rules out far more."""
    trap = _filled_trap(empty, used)
    for state in sorted(trap):
        trap = (state in trap and _filled_trap(trap - {state}, used)) or trap
    return trap


def _stays_filled(trap: set[int], side: str, transitions: Sequence[Transition]) -> str:
    filling, emptying = [], [f"(> {side}{state} 0)" for state in sorted(trap)]
    for number, (pre, post) in enumerate(transitions):
        if not trap.isdisjoint(post):
            filling.append(f"(> used{number} 0)")
        elif not trap.isdisjoint(pre):
            emptying.append(f"(> used{number} 0)")
    return f"(=> {_joined('or', filling)} {_joined('or', emptying)})"
