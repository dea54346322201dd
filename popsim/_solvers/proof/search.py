"""What a protocol is asked to compute, and the search for a start at which it fails.

It is right at a start if all agents give the right output throughout each bottom component that can be
reached from there. Only what is possible matters, and not how likely it is.
"""

import itertools
import math
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra

from popsim._arrays import Flags, Ints
from popsim._blueprint.blueprint import Blueprint
from popsim._engines.population import Counts
from popsim._errors import ScenarioError, fold
from popsim._solvers.count_model import CountModel
from popsim._solvers.deadline import Deadline
from popsim._solvers.markov.absorption import components_of
from popsim._solvers.reachability import Configurations, TooManyConfigurations, explore


class Failure(NamedTuple):
    path: Configurations  # a shortest one, from the start to where agents are wrong again and again for ever
    answer: str
    is_silent: bool  # whether nothing can change at its end


class Task:
    def __init__(self, blueprint: Blueprint, any_start: bool) -> None:
        _check(blueprint, any_start)
        self.blueprint, self.any_start = blueprint, any_start
        self.named_inputs = _input_codes(blueprint)
        self.subject = subject = CountModel(
            blueprint, any_start, list(self.named_inputs.values()), finest=2.0**-64
        )
        self.inputs: Ints = (
            np.arange(subject.size)
            if any_start
            else np.unique(subject.codes.searchsorted(list(self.named_inputs.values())))
        )
        self.network = subject.network(blueprint.scenario.n)
        gives = {name: subject.tests[:, place] > 0 for name, place in blueprint.columns.outputs.items()}
        # A plugin's outputs may leave agents out. With the scenario's, an agent that has none is wrong.
        counts = (
            np.ones(subject.size, bool)
            if blueprint.scenario.outputs
            else np.any(list(gives.values()), axis=0)
        )
        self.wrong_states: Mapping[str, Flags] = {name: counts & ~each for name, each in gives.items()}

    def essence(self) -> object:
        """Equal for two tasks whose agents can do the same."""
        network, names = self.network, list(map(self.subject.name_of, range(self.subject.size)))
        parts = (
            network.first,
            network.second,
            network.effects,
            network.starts,
            network.states,
            network.changes,
        )
        return names, [each.tolist() for each in (*parts, self.inputs, *self.wrong_states.values())]

    def starts(self, n: int, most: int) -> Configurations:
        kinds = len(self.inputs)
        if (count := math.comb(n + kinds - 1, kinds - 1)) > most:
            raise TooManyConfigurations(f"there are {count:,} starts", most)
        cuts = np.fromiter(
            itertools.chain(*itertools.combinations(range(n + kinds - 1), kinds - 1)), np.int32
        )
        starts = np.zeros((count, self.subject.size), np.int32)
        starts[:, self.inputs] = np.diff(cuts.reshape(count, kinds - 1), prepend=-1, append=n + kinds - 1) - 1
        return starts[::-1].copy()

    def answers(self, starts: Configurations) -> Mapping[str, Flags]:
        """For each output, the starts at which it is the right one."""
        blueprint, codes = self.blueprint, self.subject.codes
        if blueprint.answer.is_given:
            holding = blueprint.answer.holding(codes, starts)
            if (are_torn := np.sum(list(holding.values()), axis=0) > 1).any():
                both = " and ".join(name for name, each in holding.items() if each[are_torn.argmax()])
                start = self.described(starts[are_torn.argmax()])
                raise blueprint.document.error(
                    ("answer",), f"the conditions for {both} all hold at the start {start}"
                )
            return holding
        each_counts = (Counts(codes[start > 0], start[start > 0].astype(np.int64)) for start in starts)
        right = np.array(
            [blueprint.answer.of_phase(blueprint.plugins.hooks, each, each) for each in each_counts], object
        )
        return {name: right == name for name in self.wrong_states}

    def described(self, configuration: np.ndarray) -> str:
        return ", ".join(
            f"{self.subject.name_of(state)} = {configuration[state]:,}"
            for state in np.flatnonzero(configuration).tolist()
        )

    def search(self, n: int, deadline: Deadline, most: int) -> tuple[Failure | None, int, int]:
        """Among all starts with n agents.

        It also gives how many configurations, and starts with an answer, there are.
        """
        starts = self.starts(n, most)
        answers = self.answers(starts)
        asked = np.any(list(answers.values()), axis=0)
        if not asked.any():
            return None, 0, 0
        chain = explore(self.network, starts[asked], deadline, most=most)
        labels, are_bottom = components_of(chain.rates)
        failures = []
        for answer, are_its in answers.items():
            are_bad = are_bottom[labels] & chain.configurations[:, self.wrong_states[answer]].any(axis=1)
            if not (are_its.any() and are_bad.any()):
                continue
            origins = np.flatnonzero(are_its[asked])
            distances, before, _ = dijkstra(
                chain.rates, indices=origins, return_predecessors=True, unweighted=True, min_only=True
            )
            distances[~are_bad] = np.inf
            if np.isfinite(distances[last := int(distances.argmin())]):
                path = [last]
                while before[path[-1]] >= 0:
                    path.append(before[path[-1]])
                failures.append(
                    Failure(chain.configurations[path[::-1]], answer, not chain.rates[[last]].nnz)
                )
        return min(failures, key=lambda each: len(each.path), default=None), len(labels), int(asked.sum())


def _check(blueprint: Blueprint, any_start: bool) -> None:
    document, hooks = blueprint.document, blueprint.plugins.hooks
    if blueprint.is_open:
        raise document.error(
            ("protocol",), "verify is about n agents that stay, and these reactions change n"
        )
    if blueprint.scenario.events:
        raise document.error(
            ("events",),
            "verify is about the protocol left to itself; leave the events out, as with --set events=null",
        )
    if not blueprint.columns.outputs or not (
        blueprint.answer.is_given or (hooks["answer"] and not blueprint.scenario.outputs)
    ):
        raise ScenarioError(
            f"{document.label}: verify needs `outputs` and an `answer`, as in `outputs: "
            f"{{A: [A, a], B: [B, b]}}` and "
            "`answer: {A: A > B, B: B > A}`"
        )
    if not any_start and fold(blueprint.scenario.initial[1]) == "random":
        raise document.error(
            ("initial", "rest"), "verify needs to know the input states; for all states, use --any-start"
        )
    for hook in hooks["divide"] if not any_start else ():
        for code in _input_codes(blueprint).values():
            if any(hook(state=blueprint.space.state(code)) or ()):
                raise document.error(
                    hook.path,
                    f"plugin {hook.plugin_name} divides the agents at the start, which verify does not do",
                )


def _input_codes(blueprint: Blueprint) -> dict[Hashable, int]:
    """Of the states that `initial` names, and of the default state if the other agents go there."""
    catalog, (counts, rest) = blueprint.catalog, blueprint.scenario.initial
    names = [*counts, *([rest] if rest is not None and fold(rest) != "random" else [])]
    codes = {
        catalog.find(name).name: catalog.moved(catalog.space.default, catalog.find(name)) for name in names
    }
    return codes | ({None: catalog.space.default} if rest is None and blueprint.has_default else {})
