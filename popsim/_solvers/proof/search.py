"""What a protocol is asked to compute, and the search for a start at which it fails.

Every fair run ends up in a *bottom component*: a strongly connected set of configurations that no move
leaves. So a protocol is right at a start if all agents give the right output throughout each bottom component
that can be reached from there. Only what is possible matters, and not how likely it is.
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
from popsim._solvers.reachability import Configurations, MarkovChain, TooManyConfigurations, explore


class Failure(NamedTuple):
    """A way in which the protocol goes wrong."""

    path: Configurations  # a shortest one, from a start to a wrong configuration in a bottom component
    answer: str  # the output that is right for that start
    is_silent: bool  # whether nothing can change at the end of the path


class Findings(NamedTuple):
    """What a search of all starts with one n has found."""

    failure: Failure | None  # the shortest one, if there is any
    configurations: int  # how many were explored
    starts: int  # how many have a right answer, and so were searched
    left_out: Configurations  # the starts that have no right answer


class Claim:
    """The claim to verify: a protocol, the states that agents may start in, and the right output for a start.

    With `any_start`, agents may start in any state. Otherwise the *inputs* are the states in `initial`.
    """

    def __init__(self, blueprint: Blueprint, any_start: bool) -> None:
        _check_verifiable(blueprint, any_start)
        self.blueprint = blueprint
        self.any_start = any_start
        self.named_inputs = _input_codes(blueprint)
        input_codes = list(self.named_inputs.values())
        model = CountModel(
            blueprint, all_states=any_start, further_codes=input_codes, smallest_chance=2.0**-64
        )
        self.count_model = model
        self.inputs: Ints  # the numbers of the input states
        if any_start:
            self.inputs = np.arange(model.size)
        else:
            self.inputs = np.unique(model.codes.searchsorted(input_codes))
        self.network = model.network(blueprint.scenario.n)

        gives_output = {name: model.tests[:, index] > 0 for name, index in blueprint.columns.outputs.items()}
        # A plugin's outputs may leave agents out. With the scenario's, an agent that has none is wrong.
        if blueprint.scenario.outputs:
            are_judged = np.ones(model.size, bool)
        else:
            are_judged = np.any(list(gives_output.values()), axis=0)
        # For each output, the states that are wrong when that output is the right one.
        self.wrong_states: Mapping[str, Flags] = {
            name: are_judged & ~gives for name, gives in gives_output.items()
        }

    def structure(self) -> object:
        """A value that is equal for two claims with the same states, reactions, inputs and outputs.

        It leaves out the rates, which do not matter to the verdict.
        """
        network = self.network
        state_names = [self.count_model.name_of(state) for state in range(self.count_model.size)]
        arrays = (
            network.first,
            network.second,
            network.effects,
            network.starts,
            network.states,
            network.changes,
            self.inputs,
            *self.wrong_states.values(),
        )
        return state_names, [array.tolist() for array in arrays]

    def _starts(self, n: int, max_configurations: int) -> Configurations:
        """All ways to divide n agents among the input states."""
        # Stars and bars: in a row of agents and bars, the bars part the agents of one input from the next.
        bars = len(self.inputs) - 1
        count = math.comb(n + bars, bars)
        if count > max_configurations:
            raise TooManyConfigurations(f"there are {count:,} starts", max_configurations)
        choices = itertools.combinations(range(n + bars), bars)
        bar_positions = np.fromiter(itertools.chain(*choices), np.int32).reshape(count, bars)
        starts = np.zeros((count, self.count_model.size), np.int32)
        starts[:, self.inputs] = np.diff(bar_positions, prepend=-1, append=n + bars) - 1
        return starts[::-1].copy()

    def _right_answers(self, starts: Configurations) -> Mapping[str, Flags]:
        """For each output, the starts at which it is the right one."""
        blueprint = self.blueprint
        codes = self.count_model.codes
        if blueprint.answer.is_given:
            holding = blueprint.answer.holding(codes, starts)
            are_ambiguous = np.sum(list(holding.values()), axis=0) > 1
            if are_ambiguous.any():
                index = are_ambiguous.argmax()
                outputs = " and ".join(name for name, holds in holding.items() if holds[index])
                start = self.described(starts[index])
                raise blueprint.document.error(
                    ("answer",), f"the conditions for {outputs} all hold at the start {start}"
                )
            return holding
        populations = (Counts(codes[start > 0], start[start > 0].astype(np.int64)) for start in starts)
        answers = [blueprint.answer.of_phase(blueprint.plugins.hooks, each, each) for each in populations]
        plugins_answers = np.array(answers, object)
        return {name: plugins_answers == name for name in self.wrong_states}

    def described(self, configuration: np.ndarray) -> str:
        """A configuration in words, such as "A = 2, b = 1"."""
        return ", ".join(
            f"{self.count_model.name_of(state)} = {configuration[state]:,}"
            for state in np.flatnonzero(configuration).tolist()
        )

    def input_counts(self, configuration: np.ndarray) -> dict[Hashable, int]:
        """The count of each input state, under its name in `named_inputs`."""
        number_of = self.count_model.number_of
        return {name: int(configuration[number_of(code)]) for name, code in self.named_inputs.items()}

    def search(self, n: int, deadline: Deadline, max_configurations: int) -> Findings:
        """Look for a failure among all starts with n agents."""
        starts = self._starts(n, max_configurations)
        right_answers = self._right_answers(starts)
        have_answer = np.any(list(right_answers.values()), axis=0)
        if not have_answer.any():
            return Findings(failure=None, configurations=0, starts=0, left_out=starts)
        chain = explore(self.network, starts[have_answer], deadline, max_configurations=max_configurations)
        labels, are_bottom = components_of(chain.rates)
        failures = []
        for answer, is_right_at in right_answers.items():
            have_wrong_agent = chain.configurations[:, self.wrong_states[answer]].any(axis=1)
            origins = np.flatnonzero(is_right_at[have_answer])  # the chain begins with its starts
            path = _shortest_path(chain, origins, are_bottom[labels] & have_wrong_agent)
            if path:
                is_silent = not chain.rates[[path[-1]]].nnz
                failures.append(Failure(chain.configurations[path], answer, is_silent))
        shortest = min(failures, key=lambda failure: len(failure.path), default=None)
        return Findings(shortest, len(chain.configurations), int(have_answer.sum()), starts[~have_answer])


def _shortest_path(chain: MarkovChain, origins: Ints, are_goals: Flags) -> list[int] | None:
    """The configurations on a path with the fewest moves from any origin to any goal, if there is one."""
    if not (len(origins) and are_goals.any()):
        return None
    distances, predecessors, _ = dijkstra(
        chain.rates, indices=origins, return_predecessors=True, unweighted=True, min_only=True
    )
    distances[~are_goals] = np.inf
    nearest_goal = int(distances.argmin())
    if not np.isfinite(distances[nearest_goal]):
        return None
    backward_path = [nearest_goal]
    while predecessors[backward_path[-1]] >= 0:
        backward_path.append(predecessors[backward_path[-1]])
    return backward_path[::-1]


def _check_verifiable(blueprint: Blueprint, any_start: bool) -> None:
    """Refuse a scenario that makes no claim which `verify` can decide."""
    document = blueprint.document
    hooks = blueprint.plugins.hooks
    if blueprint.is_open:
        raise document.error(
            ("protocol",), "verify is about n agents that stay, and these reactions change n"
        )
    if blueprint.scenario.events:
        raise document.error(
            ("events",),
            "verify is about the protocol left to itself; leave the events out, as with --set events=null",
        )
    has_plugins_answer = hooks["answer"] and not blueprint.scenario.outputs
    has_answer = blueprint.answer.is_given or has_plugins_answer
    if not (blueprint.columns.outputs and has_answer):
        raise ScenarioError(
            f"{document.label}: verify needs `outputs` and an `answer`, as in "
            "`outputs: {A: [A, a], B: [B, b]}` and `answer: {A: A > B, B: B > A}`"
        )
    if any_start:
        return
    _, rest = blueprint.scenario.initial
    if fold(rest) == "random":
        raise document.error(
            ("initial", "rest"), "verify needs to know the input states; for all states, use --any-start"
        )
    for hook in hooks["divide"]:
        for code in _input_codes(blueprint).values():
            if any(hook(state=blueprint.space.state(code)) or ()):
                raise document.error(
                    hook.path,
                    f"plugin {hook.plugin_name} divides the agents at the start, which verify does not do",
                )


def _input_codes(blueprint: Blueprint) -> dict[Hashable, int]:
    """The code of each state that `initial` names, by name.

    If the agents that it leaves over start in the default state, that state comes under the name None.
    """
    catalog = blueprint.catalog
    counts, rest = blueprint.scenario.initial
    names = list(counts)
    if rest is not None and fold(rest) != "random":
        names.append(rest)
    codes = {named.name: catalog.code_of(named) for named in map(catalog.find, names)}
    if rest is None and blueprint.has_default:
        codes[None] = catalog.space.default
    return codes
