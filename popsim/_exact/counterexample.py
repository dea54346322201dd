"""Turns a path of configurations into a model whose next meetings take it."""

import itertools
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from popsim._config.document import Document
from popsim._errors import EngineError
from popsim._model.model import Model, open_model, session_of
from popsim._solvers.proof.search import Failure, Task
from popsim._states.space import LOW
from popsim._tables.rule_set import RuleSet


class Counterexample(NamedTuple):
    model: Model
    lines: list[str]  # the story, meeting by meeting


def at_size(document: Document, task: Task, counts: dict[object, int]) -> Document:
    """With these counts of the named inputs, and the agents in their order."""
    initial = {name: counts.get(name, 0) for name in task.named_inputs if name is not None}
    rest = task.blueprint.scenario.initial[1]
    if rest is not None and None not in task.named_inputs:  # it is the protocol's default too
        initial["rest"] = rest
    values = {"n": sum(counts.values()), "initial": initial, "run": {"until": 0}, "engine": "agents"}
    return document.without("sweep").without("placement").with_values(values)


def staged(document: Document, task: Task, failure: Failure) -> Counterexample:
    subject, start, steps = task.subject, failure.path[0], len(failure.path) - 1
    # With any start, the agents begin in an input, and are then put into their states by hand.
    by_code = {code: name for name, code in task.named_inputs.items()}
    counts = Counter[object]()
    for code, count in zip(subject.codes.tolist(), start.tolist(), strict=True):
        counts[by_code.get(code, next(iter(task.named_inputs)))] += count
    seed = task.blueprint.scenario.seed
    run_keys = {
        "until": f"interactions >= {steps}",
        "max_time": 1e30,
        "record_every": 1 / (task.blueprint.rate or start.sum()),
    }
    model = open_model(
        at_size(document, task, counts).with_values({"run": run_keys, "seed": 1 if seed is None else seed})
    )
    run = session_of(model).run
    if run.engine.rules.complete and run.engine.rules.least_chance < 2.0**-64:
        raise EngineError(
            f"the protocol goes wrong from the start {task.described(start)}, but its rates are too "
            "far apart for agents to show that. Only what is possible matters here, so verify it "
            "with rates that are closer"
        )
    space = run.blueprint.space
    # A field whose values are found on the way may have other codes in this model.
    states = [subject.blueprint.space.state(code) for code in subject.codes.tolist()]
    codes = [
        space.changed(space.default, {slot.name: getattr(state, slot.name) for slot in space.physical})
        for state in states
    ]
    lacking = Counter(dict(zip(codes, start.tolist(), strict=True)))
    lacking.subtract(run.agents.states.tolist())
    for agent, code in enumerate(run.agents.states.tolist()):
        if lacking[code] < 0:
            wanted = next(each for each in lacking if lacking[each] > 0)
            model.agent(agent).set(**{slot.name: slot.decode(wanted) for slot in space.physical})
            lacking.update({code: 1, wanted: -1})
    agents, names = (
        run.agents.states.tolist(),
        dict(zip(codes, map(subject.name_of, range(subject.size)), strict=True)),
    )
    lines = [f"The start is {task.described(start)}, for which the right answer is {failure.answer}."]
    for number, after in enumerate(failure.path[1:]):
        pair, outcome, flips = _meeting(
            run.engine.rules, agents, Counter(dict(zip(codes, after.tolist(), strict=True)))
        )
        before, now = (
            " + ".join(names[code] for code in each) for each in ([agents[at] for at in pair], outcome)
        )
        agents[pair[0]], agents[pair[1]] = outcome
        run.journal.add_meeting(number, pair)
        run.journal.flips |= {number: flips} if flips else {}
        lines.append(
            f"{number + 1:>4}. Agents {pair[0]} and {pair[1]} meet: {before} -> {now}. Now "
            f"{task.described(after)}."
        )
    wrong = task.described(failure.path[-1] * task.wrong_states[failure.answer])
    ending = (
        "No count can change any more"
        if failure.is_silent
        else "Every fair run comes back here again and again"
    )
    return Counterexample(
        model, [*lines, f"{ending}, and these agents do not give the output {failure.answer}: {wrong}."]
    )


def _meeting(
    rules: RuleSet, agents: list[int], wanted: Counter[int]
) -> tuple[tuple[int, int], tuple[int, int], dict[int, bool]]:
    """Two agents, their new codes and the answers to their flips, which lead to the wanted counts."""
    present, firsts = Counter(agents), dict[int, list[int]]()
    for agent, code in enumerate(agents):
        firsts[code] = [*firsts.get(code, ()), agent][:2]
    for pair in itertools.permutations(sorted(itertools.chain(*firsts.values())), 2):
        met = Counter(agents[each] for each in pair)
        for after, flips in (
            _outcomes(rules, agents[pair[0]] | agents[pair[1]] << 32, {}) if met >= present - wanted else ()
        ):
            if present - met + Counter(outcome := (after & LOW, after >> 32)) == +wanted:
                return (pair[0], pair[1]), outcome, flips
    raise LookupError("no meeting does that")


def _outcomes(rules: RuleSet, before: int, answers: dict[int, bool]) -> Iterator[tuple[int, dict[int, bool]]]:
    """For each way to answer the flips that these answers leave open."""
    open_flips = []

    def flip(salt: int, threshold: int) -> bool:
        if salt not in answers and 0 < threshold < 2**64:
            open_flips.append(salt)
        return answers.get(salt, threshold >= 2**64)

    after, _ = rules.call(before, flip)
    yield after, answers | dict.fromkeys(open_flips, False)
    for place, salt in enumerate(open_flips):
        yield from _outcomes(rules, before, answers | dict.fromkeys(open_flips[:place], False) | {salt: True})
