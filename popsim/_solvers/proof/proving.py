"""A proof that a protocol is right for all n, after Blondin, Esparza, Jaax and Meyer (PODC 2017).

It has two parts. *Layered termination* shows that every fair run falls silent. *Strong consensus* shows that
no silent configuration which may be reachable is wrong.

Most formulas go to z3 as SMT-LIB text, which is far quicker than building them from Python. z3 has no type
annotations, so its objects are `Any`.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import z3

from popsim._arrays import Ints
from popsim._solvers.deadline import Deadline
from popsim._solvers.proof.linear_answers import NotLinear, Z3Translator
from popsim._solvers.proof.search import Claim
from popsim._tables.network import NO_REACTANT, Network, stoichiometry

_MOST_LAYERS = 8
_MOST_NEW_CONSTRAINTS = 2000  # that are added after one faulty choice of layers

Reactants = tuple[int, ...]  # the `pre` of a transition, as a sorted tuple of states


class Transition(NamedTuple):
    """A reaction without its rate, as in a Petri net."""

    pre: Counter[int]  # the states of the agents before it
    post: Counter[int]  # the states of the agents after it

    @property
    def changes(self) -> dict[int, int]:
        """By how much it changes the count of each state, where that is not 0."""
        changes = {state: self.post[state] - self.pre[state] for state in self.pre | self.post}
        return {state: change for state, change in changes.items() if change}

    def reversed(self) -> "Transition":
        return Transition(self.post, self.pre)


class NoProof(Exception):
    """The proof has failed, which does not mean that the protocol is wrong. The message says why."""


def prove(claim: Claim, deadline: Deadline) -> str:
    """Prove that the protocol is right for all n, and return a description of the proof.

    May raise NoProof.
    """
    transitions = _transitions_of(claim.network)
    consensus = _StrongConsensus(claim, transitions, deadline)  # first, as it refuses some answers at once
    layers = _prove_termination(transitions, claim.count_model.size, deadline)
    refinements = consensus.prove()
    return (
        "Every fair run falls silent, and no wrong silent configuration can be reached. The proof has "
        f"transitions: {len(transitions):,}, layers: {layers}, traps and siphons: {refinements:,}."
    )


def start_without_answer(claim: Claim, deadline: Deadline) -> Ints | None:
    """A start of any size for which no condition of `answer` holds, if there is one. May raise NoProof."""
    solver = _SmtSolver(deadline)
    conditions = _declare_start(solver, claim)
    solver.z3.add(*(z3.Not(condition) for condition in conditions.values()))
    solution = solver.solution()
    if solution is None:
        return None
    return np.array([solution[f"start{state}"] for state in range(claim.count_model.size)])


def _transitions_of(network: Network) -> list[Transition]:
    changes = stoichiometry(network).tolil()
    transitions = []
    for first, second, states, amounts in zip(
        network.first, network.second, changes.rows, changes.data, strict=True
    ):
        pre = Counter(int(state) for state in (first, second) if state != NO_REACTANT)
        post = pre.copy()
        post.update(dict(zip(map(int, states), map(int, amounts), strict=True)))
        transitions.append(Transition(pre, +post))  # the + drops the states whose count is 0
    return transitions


def _joined(operator: str, terms: Iterable[str]) -> str:
    """The sum, disjunction or conjunction of any number of terms, even none, in SMT-LIB."""
    neutral = {"+": "0", "or": "false", "and": "true"}[operator]
    return f"({operator} {neutral} {' '.join(terms)} {neutral})"


def _multiple(factor: int, term: str) -> str:
    """A product in SMT-LIB, which has no negative numerals."""
    numeral = str(factor) if factor >= 0 else f"(- {-factor})"
    return f"(* {numeral} {term})"


class _SmtSolver:
    """A z3 solver that takes SMT-LIB text, and keeps to a deadline."""

    def __init__(self, deadline: Deadline) -> None:
        self.context = z3.Context()
        self.z3 = z3.Solver(ctx=self.context)
        self.z3.set("ctrl_c", False)  # the deadline interrupts z3 on Ctrl-C
        self._deadline = deadline
        self._checks = 0

    def declare_nonnegative(self, prefix: str, count: int, sort: str = "Int") -> None:
        """Declare `count` variables, whose names are the prefix and a number from 0."""
        names = [f"{prefix}{number}" for number in range(count)]
        self.z3.from_string("".join(f"(declare-const {name} {sort})(assert (>= {name} 0))" for name in names))

    def require(self, formulas: Iterable[str]) -> None:
        self.z3.from_string("".join(f"(assert {formula})" for formula in formulas))

    def solution(self) -> dict[str, int] | None:
        """Values of the integer variables that satisfy all formulas, or None if there are none."""
        self._checks += 1
        self._deadline.tick(self._checks)
        result = self._deadline.wait_for(self.z3.check, done=self._checks, cancel=self.context.interrupt)
        if result == z3.unknown:
            raise NoProof(f"z3 gave up: {self.z3.reason_unknown()}")
        if result == z3.unsat:
            return None
        model = self.z3.model()
        values = {variable.name(): model[variable] for variable in model.decls() if not variable.arity()}
        integers = {name: value.as_long() for name, value in values.items() if z3.is_int_value(value)}
        return defaultdict(int, integers)  # z3 leaves out the variables whose values do not matter


def _total(solver: _SmtSolver, side: str, are_included: Any) -> Any:
    """The z3 term for the number of agents in the marked states, at the "start" or at the "end"."""
    counts = [z3.Int(f"{side}{state}", solver.context) for state in np.flatnonzero(are_included)]
    return z3.Sum([z3.IntVal(0, solver.context), *counts])


def _declare_start(solver: _SmtSolver, claim: Claim) -> dict[str, Any]:
    """Declare the counts `start<state>` of any start.

    Returns for each output the formula that it is right.
    """
    answer = claim.blueprint.answer
    if not answer.is_given:
        raise NoProof(
            "the right answer comes from a plugin, and the proof needs the formulas of the key `answer`"
        )
    size = claim.count_model.size
    solver.declare_nonnegative("start", size)
    # A start has at least two agents, and all are in input states.
    solver.require(f"(= start{state} 0)" for state in np.setdiff1d(range(size), claim.inputs))
    n = _total(solver, "start", np.ones(size))
    solver.z3.add(n >= 2)

    members = answer.members(claim.count_model.codes)
    translator = Z3Translator({name: _total(solver, "start", states) for name, states in members.items()}, n)
    always = z3.BoolVal(True, solver.context)
    try:
        return {
            output: translator.translated(condition) if condition else always
            for output, condition in answer.conditions.items()
        }
    except NotLinear as error:
        raise NoProof(
            f"the proof needs an answer that is linear in the counts, apart from mod, and {error} is not"
        ) from None


# Layered termination


def _prove_termination(transitions: Sequence[Transition], states: int, deadline: Deadline) -> int:
    """Sort the transitions into the fewest layers that show termination, and return how many there are.

    Each layer must fall silent on its own: the states have weights whose sum each of its transitions lowers.
    And no layer may *wake* those below it, that is, enable one of their transitions when all were disabled.
    The constraints against waking are many, so each is added only once a solution has broken it.
    """
    by_reactants = defaultdict(list)
    for index, transition in enumerate(transitions):
        by_reactants[tuple(sorted(transition.pre.elements()))].append(index)
    against_waking: list[str] = []  # these constraints hold for any number of layers
    for layer_count in range(1, _MOST_LAYERS + 1):
        solver = _SmtSolver(deadline)
        solver.declare_nonnegative("layer", len(transitions))
        weight_falls = []
        for layer in range(layer_count):
            solver.declare_nonnegative(f"weight{layer}_", states, "Real")
            for index, transition in enumerate(transitions):
                gains = (
                    _multiple(change, f"weight{layer}_{state}")
                    for state, change in transition.changes.items()
                )
                weight_falls.append(f"(=> (= layer{index} {layer}) (< {_joined('+', gains)} 0))")
        solver.require(weight_falls)
        layers_exist = [f"(< layer{index} {layer_count})" for index in range(len(transitions))]
        solver.require([*layers_exist, *against_waking])
        while (solution := solver.solution()) is not None:
            layers = [solution[f"layer{index}"] for index in range(len(transitions))]
            all_broken = _broken_waking_constraints(transitions, by_reactants, layers)
            broken = list(itertools.islice(all_broken, _MOST_NEW_CONSTRAINTS))
            if not broken:
                return layer_count
            solver.require(broken)
            against_waking += broken
    raise NoProof(
        "the proof is for protocols in which every fair run falls silent, and it could "
        "not show that of this one"
    )


def _broken_waking_constraints(
    transitions: Sequence[Transition], by_reactants: dict[Reactants, list[int]], layers: Sequence[int]
) -> Iterable[str]:
    """A constraint for each way in which a transition wakes a lower layer, given the layer of each.

    `by_reactants` has the indexes of the transitions that each set of reactants enables.
    """
    lowest_layer = {
        reactants: min(layers[index] for index in indexes) for reactants, indexes in by_reactants.items()
    }
    reactants_with = defaultdict(list)  # by a state that is among them
    for reactants in by_reactants:
        for state in set(reactants):
            reactants_with[state].append(reactants)

    def enables_one_below(index: int, reactant_sets: Iterable[Reactants]) -> str:
        """The formula that one of these sets enables a transition in a lower layer than that of `index`."""
        others = (other for reactants in reactant_sets for other in by_reactants[reactants])
        return _joined("or", (f"(< layer{other} layer{index})" for other in others))

    for index, transition in enumerate(transitions):
        layer = layers[index]
        maybe_woken = {
            reactants
            for state in transition.post
            for reactants in reactants_with[state]
            if lowest_layer[reactants] < layer
        }
        for woken in sorted(maybe_woken):
            # The fewest agents among which the transition can fire and leave the reactants `woken`.
            agents_before = sorted((transition.pre + (Counter(woken) - transition.post)).elements())
            subsets = {subset for size in range(3) for subset in itertools.combinations(agents_before, size)}
            enabled_before = sorted(subsets & by_reactants.keys())
            if all(lowest_layer[reactants] >= layer for reactants in enabled_before):
                yield f"(=> {enables_one_below(index, [woken])} {enables_one_below(index, enabled_before)})"


# Strong consensus


class _StrongConsensus:
    """Shows that no run leads from a start to a silent configuration with a wrong output.

    z3 looks for such a run, in the variables `start<state>` and `end<state>` for the counts, and
    `used<transition>` for how often each transition fires. These need only add up, so a solution may be no
    real run. Each one is then ruled out by a *trap*, a set of states that cannot become empty once it has an
    agent, or by a *siphon*, a set that cannot gain an agent once it is empty.
    """

    def __init__(self, claim: Claim, transitions: Sequence[Transition], deadline: Deadline) -> None:
        self._claim = claim
        self._transitions = transitions
        self._solver = _SmtSolver(deadline)
        solver = self._solver
        size = claim.count_model.size
        conditions = _declare_start(solver, claim)
        solver.declare_nonnegative("end", size)
        solver.declare_nonnegative("used", len(transitions))

        # The counts at the end are those of the start, plus what the transitions have changed.
        gains = defaultdict(list)
        for index, transition in enumerate(transitions):
            for state, change in transition.changes.items():
                gains[state].append(_multiple(change, f"used{index}"))
        solver.require(
            f"(= end{state} {_joined('+', [f'start{state}', *gains[state]])})" for state in range(size)
        )

        # The end is silent: each transition lacks a reactant.
        are_disabled = {
            _joined("or", (f"(< end{state} {needed})" for state, needed in transition.pre.items()))
            for transition in transitions
        }
        solver.require(sorted(are_disabled))

        # Some agent at the end lacks the output that is right for the start.
        ways_to_be_wrong = [
            z3.And(is_right, _total(solver, "end", claim.wrong_states[output]) > 0)
            for output, is_right in conditions.items()
        ]
        solver.z3.add(z3.Or(ways_to_be_wrong))

    def prove(self) -> int:
        """Rule out solutions until none is left. Returns how many traps and siphons that took."""
        states = range(self._claim.count_model.size)
        backward = [transition.reversed() for transition in self._transitions]
        refinements = 0
        while (solution := self._solver.solution()) is not None:
            # A siphon is a trap of the run that goes backward, and so ends at the start.
            constraint = self._broken_trap_constraint(solution, "end", self._transitions)
            if constraint is None:
                constraint = self._broken_trap_constraint(solution, "start", backward)
            if constraint is None:
                start = self._claim.described(np.array([solution[f"start{state}"] for state in states]))
                end = self._claim.described(np.array([solution[f"end{state}"] for state in states]))
                raise NoProof(
                    f"it could not rule out that the start {start} falls silent at "
                    f"{end}, which would be wrong"
                )
            self._solver.require([constraint])
            refinements += 1
        return refinements

    def _broken_trap_constraint(
        self, solution: dict[str, int], side: str, transitions: Sequence[Transition]
    ) -> str | None:
        """A constraint that rules out the solution, if that fills a trap and yet has it empty at `side`."""
        used = [transition for index, transition in enumerate(transitions) if solution[f"used{index}"]]
        empty = {state for state in range(self._claim.count_model.size) if not solution[f"{side}{state}"]}
        trap = _small_filled_trap(empty, used)
        return _stays_filled(trap, side, transitions) if trap else None


def _largest_filled_trap(states: set[int], used: Sequence[Transition]) -> set[int]:
    """The largest trap of the `used` transitions within these states, provided that one of them fills it."""
    trap = set(states)
    while True:
        # A state is no part of a trap if a transition takes an agent from it and puts none into the trap.
        leaking = trap & {
            state for transition in used if trap.isdisjoint(transition.post) for state in transition.pre
        }
        if not leaking:
            break
        trap -= leaking
    is_filled = any(not trap.isdisjoint(transition.post) for transition in used)
    return trap if is_filled else set()


def _small_filled_trap(states: set[int], used: Sequence[Transition]) -> set[int]:
    """A filled trap within these states, shrunk greedily, as a smaller trap rules out far more solutions."""
    trap = _largest_filled_trap(states, used)
    for state in sorted(trap):
        if state in trap:
            trap = _largest_filled_trap(trap - {state}, used) or trap
    return trap


def _stays_filled(trap: set[int], side: str, transitions: Sequence[Transition]) -> str:
    """The formula that these states, if filled, have an agent at `side` unless a transition drains them."""
    is_filled = []
    has_agent = [f"(> {side}{state} 0)" for state in sorted(trap)]
    is_drained = []
    for index, (pre, post) in enumerate(transitions):
        if not trap.isdisjoint(post):
            is_filled.append(f"(> used{index} 0)")
        elif not trap.isdisjoint(pre):
            is_drained.append(f"(> used{index} 0)")
    return f"(=> {_joined('or', is_filled)} {_joined('or', has_agent + is_drained)})"
