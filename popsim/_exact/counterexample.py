"""Turns a path of configurations that goes wrong into a model whose next meetings take that path."""

import itertools
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from popsim._config.document import Document
from popsim._errors import EngineError
from popsim._model.model import Model, open_model, session_of
from popsim._solvers.proof.search import Claim, Failure
from popsim._states.space import LOW, Space
from popsim._tables.rule_set import RuleSet

# A coin flip is heads if 64 random bits are below its threshold, so with this threshold it always is.
_CERTAIN = 2**64

# The answers to an interaction's coin flips. The key is a flip's salt, the number that identifies it.
_Flips = dict[int, bool]


class Counterexample(NamedTuple):
    """A run in which a protocol gives the wrong answer."""

    model: Model  # The model is at the start, and has the meetings scheduled.
    lines: list[str]  # The run in words, meeting by meeting.


class _ChosenMeeting(NamedTuple):
    """An interaction that leads from one configuration of the path to the next."""

    agents: tuple[int, int]
    codes_after: tuple[int, int]
    flips: _Flips


def with_start(document: Document, claim: Claim, counts: dict[object, int]) -> Document:
    """The scenario with these counts of its input states, on explicit agents in the order of `initial`."""
    initial = {name: counts.get(name, 0) for name in claim.named_inputs if name is not None}
    _, rest = claim.blueprint.scenario.initial
    # No agent is left for `rest`, but the key must stay, as it also sets the protocol's default state.
    if rest is not None and None not in claim.named_inputs:
        initial["rest"] = rest
    values = {"n": sum(counts.values()), "initial": initial, "run": {"until": 0}, "engine": "agents"}
    return document.without("sweep").without("placement").with_values(values)


def counterexample_of(document: Document, claim: Claim, failure: Failure) -> Counterexample:
    """Make the model that plays out a failure that the search has found, and describe each step."""
    start = failure.path[0]
    model = _model_for(document, claim, failure)
    run = session_of(model).run
    if run.engine.rules.complete and run.engine.rules.least_chance < 1 / _CERTAIN:
        raise EngineError(
            f"the protocol goes wrong from the start {claim.described(start)}, but its rates are too "
            "far apart for agents to show that. Only what is possible matters here, so verify it "
            "with rates that are closer"
        )
    codes = _codes_in(run.blueprint.space, claim)
    # The configurations of the path, each as the number of agents for each code.
    path = [Counter(dict(zip(codes, counts.tolist(), strict=True))) for counts in failure.path]
    _edit_agents_to_match(model, path[0])

    names = {code: claim.count_model.name_of(state) for state, code in enumerate(codes)}
    agent_codes = run.agents.states.tolist()  # Each agent's code, as the meetings so far would leave it.
    lines = [f"The start is {claim.described(start)}, for which the right answer is {failure.answer}."]
    for step in range(1, len(path)):
        meeting = _meeting_that_leads_to(path[step], agent_codes, run.engine.rules)
        run.journal.add_meeting(step - 1, meeting.agents)
        if meeting.flips:
            run.journal.flips[step - 1] = meeting.flips
        initiator, responder = meeting.agents
        before = " + ".join(names[agent_codes[agent]] for agent in meeting.agents)
        after = " + ".join(names[code] for code in meeting.codes_after)
        lines.append(
            f"{step:>4}. Agents {initiator} and {responder} meet: {before} -> {after}. "
            f"Now {claim.described(failure.path[step])}."
        )
        agent_codes[initiator], agent_codes[responder] = meeting.codes_after
    lines.append(_ending_in_words(claim, failure))
    return Counterexample(model, lines)


def ignored_counts(as_written: Claim, claim: Claim, failure: Failure) -> list[str]:
    """Lines on how the failure's start is unlike `initial`, if it lacks a state or has several leaders.

    `as_written` is the claim with the scenario's own counts. A *leader* is the only agent of its state there.
    """
    initial_counts, _ = as_written.count_model.start()
    at_start = claim.input_counts(failure.path[0])
    differences = []
    leader_conditions = []  # These and the others hold for `initial`, and not for the failure's start.
    other_conditions = []
    for name, written in as_written.input_counts(initial_counts).items():
        count = at_start.get(name, 0)
        is_lacking = written > 0 and count == 0
        has_several_leaders = written == 1 and count > 1
        if not (is_lacking or has_several_leaders):
            continue
        if name is None:
            state = as_written.count_model.number_of(as_written.named_inputs[None])
            shown = as_written.count_model.name_of(state)
        else:
            shown = str(name)
        differences.append(f"no {shown}" if is_lacking else f"more than one {shown}")
        in_formula = shown if shown.isidentifier() else f"`{shown}`"
        if written == 1:
            leader_conditions.append(f"{in_formula} == 1")
        else:
            other_conditions.append(f"{in_formula} > 0")
    if not differences:
        return []
    example = (leader_conditions or other_conditions)[0]
    return [
        f"The counts in `initial` were ignored: this start has {' and '.join(differences)}.",
        f"If the protocol is not meant for such starts, require {example} or the like in each condition of "
        "`answer`.",
    ]


def _model_for(document: Document, claim: Claim, failure: Failure) -> Model:
    """A model of the failure's size, which records each interaction and ends with the failure's path.

    `initial` can name only input states. Agents that are to start in another state begin in the first input.
    """
    start = failure.path[0]
    input_names = {code: name for name, code in claim.named_inputs.items()}
    first_input = next(iter(claim.named_inputs))
    counts = Counter[object]()
    for code, count in zip(claim.count_model.codes.tolist(), start.tolist(), strict=True):
        counts[input_names.get(code, first_input)] += count

    interactions_per_time = claim.blueprint.rate or start.sum()
    run_section = {
        "until": f"interactions >= {len(failure.path) - 1}",
        "max_time": 1e30,
        "record_every": 1 / interactions_per_time,
    }
    seed = claim.blueprint.scenario.seed
    overrides = {"run": run_section, "seed": 1 if seed is None else seed}
    return open_model(with_start(document, claim, counts).with_values(overrides))


def _codes_in(space: Space, claim: Claim) -> list[int]:
    """The code that each of the claim's states has in this space.

    These may differ from the claim's own codes, as an open field numbers its values in the order it meets
    them.
    """
    codes = []
    for claims_code in claim.count_model.codes.tolist():
        state = claim.count_model.blueprint.space.state(claims_code)
        values = {slot.name: getattr(state, slot.name) for slot in space.field_slots}
        codes.append(space.changed(space.default, values))
    return codes


def _edit_agents_to_match(model: Model, wanted: Counter[int]) -> None:
    """Move agents out of the states that have too many, until each code has its wanted count."""
    run = session_of(model).run
    agent_codes = run.agents.states.tolist()
    shortage = wanted.copy()  # A negative shortage is a surplus.
    shortage.subtract(agent_codes)
    for agent, old_code in enumerate(agent_codes):
        if shortage[old_code] < 0:
            new_code = next(code for code in shortage if shortage[code] > 0)
            values = {slot.name: slot.decode(new_code) for slot in run.blueprint.space.field_slots}
            model.agent(agent).set(**values)
            shortage[old_code] += 1
            shortage[new_code] -= 1


def _ending_in_words(claim: Claim, failure: Failure) -> str:
    """The sentence that says what is wrong with the last configuration of the path."""
    if failure.is_silent:
        why_it_lasts = "No count can change any more"
    else:
        why_it_lasts = "Every fair run comes back here again and again"
    wrong_agents = claim.described(failure.path[-1] * claim.wrong_states[failure.answer])
    return f"{why_it_lasts}, and these agents do not give the output {failure.answer}: {wrong_agents}."


def _meeting_that_leads_to(wanted: Counter[int], agent_codes: list[int], rules: RuleSet) -> _ChosenMeeting:
    """Find two agents, and answers to their coin flips, whose interaction gives the wanted counts."""
    present = Counter(agent_codes)
    must_go = present - wanted
    for initiator, responder in itertools.permutations(_first_two_of_each_state(agent_codes), 2):
        meeting = Counter([agent_codes[initiator], agent_codes[responder]])
        if not meeting >= must_go:
            continue
        before = agent_codes[initiator] | (agent_codes[responder] << 32)
        for after, flips in _outcomes(rules, before, {}):
            codes_after = after & LOW, after >> 32
            if present - meeting + Counter(codes_after) == wanted:
                return _ChosenMeeting((initiator, responder), codes_after, flips)
    raise LookupError("no meeting does that")


def _first_two_of_each_state(agent_codes: list[int]) -> list[int]:
    """The two lowest agents in each state, in ascending order. Any other pair acts like a pair of these."""
    seen = Counter[int]()
    agents = []
    for agent, code in enumerate(agent_codes):
        seen[code] += 1
        if seen[code] <= 2:
            agents.append(agent)
    return agents


def _outcomes(rules: RuleSet, before: int, fixed: _Flips) -> Iterator[tuple[int, _Flips]]:
    """Yield each outcome of a pair that agrees with the `fixed` flips, with all the answers that lead to it.

    `before` and an outcome each pack the codes of both agents, with the initiator's in the low 32 bits.
    """
    open_flips = []  # The salts of the flips that could have gone either way, in the order they were asked.

    def flip(salt: int, threshold: int) -> bool:
        if salt in fixed:
            return fixed[salt]
        if 0 < threshold < _CERTAIN:
            open_flips.append(salt)
        return threshold >= _CERTAIN

    # The first outcome has tails in every open flip. Each of the others has a first open flip that is heads.
    after, _ = rules.call(before, flip)
    yield after, fixed | dict.fromkeys(open_flips, False)
    for index, salt in enumerate(open_flips):
        earlier_tails = dict.fromkeys(open_flips[:index], False)
        yield from _outcomes(rules, before, fixed | earlier_tails | {salt: True})
