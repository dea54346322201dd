"""Who won after the start and after each event, and how soon. docs/verdicts.md defines the figures.

A *phase* lasts from the start or from an event up to the next event that begins one. Its *verdict* has the
winning output, the right one, and the times that the population took to agree on it.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from popsim._arrays import Flags, Floats, Ints
from popsim._blueprint.blueprint import Blueprint
from popsim._engines.population import Counts
from popsim._hooks.hookset import HookSet
from popsim._simulation.run import Run
from popsim._simulation.simulation import Simulation

_KEYS = ("winner", "winner_share", "right_answer", "right_share", "majority_time", "time")


class PhaseRecords(NamedTuple):
    """The records of one phase."""

    elapsed: Floats  # [record]: the time since the phase began
    votes: Ints  # [output, record]: the number of agents that give the output
    sizes: Ints  # [record]: the number of agents
    first: Counts | None  # the population as the phase began, if the scenario has an `answer`
    last: Counts  # the population at the last of the records
    is_final: bool  # whether the run has ended there with its outputs settled for good


@dataclass
class _Phase:
    """The two ends of a phase, as the run's events tell them."""

    start: float
    causes: list[str]  # "start", or the descriptions of the events that have begun it
    first: Counts | None  # the population as it began, if the scenario has an `answer`
    end: tuple[float, Counts] | None = None  # the time and the population just before the next phase


def convergence(simulation: Simulation) -> list[dict[str, Any]]:
    """The verdict of each phase so far, as summary.json has it. There are none without outputs."""
    run = simulation.run
    blueprint = simulation.blueprint
    outputs = list(blueprint.columns.outputs.values())
    if not outputs:
        return []
    phases = _phases_of(run)
    _, times, votes = run.history.series(outputs)
    sizes = run.history.sizes()
    # The index of each phase's first record. The first record at an event's time is taken before the event,
    # and so belongs to the phase before. A second one there comes after the event.
    starts = [phase.start for phase in phases]
    firsts = np.minimum(times.searchsorted(starts) + 1, times.searchsorted(starts, "right"))
    has_settled = bool(run.ending.how and run.ending.how.is_final) and run.ending.time == times[-1]
    entries = []
    for phase, first, end in zip(phases, firsts, [*firsts[1:], len(times)], strict=True):
        is_final = phase.end is None and has_settled
        if is_final and first == end and times[-1] == phase.start:
            first -= 1  # the run was over as the phase began, so the record of that moment must do
        records = None
        if first < end:
            last = run.history.at(end - 1).counts
            elapsed = times[first:end] - phase.start
            records = PhaseRecords(
                elapsed, votes[:, first:end], sizes[first:end], phase.first, last, is_final
            )
        if phase.end:
            # If no record was taken as the phase ended, the population just before the next event is used.
            end_time, last = phase.end
            if len(last.codes) and (first == end or times[end - 1] < end_time):
                records = PhaseRecords(
                    elapsed=np.append(times[first:end], end_time) - phase.start,
                    votes=np.column_stack([votes[:, first:end], _votes_of(blueprint, last)]),
                    sizes=np.append(sizes[first:end], last.numbers.sum()),
                    first=phase.first,
                    last=last,
                    is_final=False,
                )
        found = verdict(blueprint, run.hooks, records) if records else dict.fromkeys(_KEYS)
        entries.append({"after": "; ".join(phase.causes), "at": phase.start} | found)
    return entries


def _phases_of(run: Run) -> list[_Phase]:
    """The run's phases so far. Events of one time begin just one."""
    blueprint = run.blueprint
    at_start = run.history.at(0).counts if blueprint.answer.is_given else None
    phases = [_Phase(0.0, ["start"], at_start)]
    for done in run.events.done:
        if done.before is None:  # the event has not begun a phase
            continue
        time = done.moment.time
        if time != phases[-1].start:
            phases[-1].end = time, done.before
            phases.append(_Phase(time, [], None))
        phases[-1].causes.append(blueprint.events[done.event].description)
        if done.after:
            phases[-1].first = done.after
    return phases


def _votes_of(blueprint: Blueprint, counts: Counts) -> Ints:
    """For each output, the number of agents in this population that give it."""
    return np.array(blueprint.columns.values(counts))[list(blueprint.columns.outputs.values())]


def verdict(blueprint: Blueprint, hooks: HookSet, phase: PhaseRecords) -> dict[str, Any]:
    """The winner of a phase, the right answer, their shares at its end, and the times of convergence."""
    outputs = list(blueprint.columns.outputs)
    elapsed = phase.elapsed
    votes = phase.votes
    sizes = phase.sizes
    if phase.first and elapsed[0] > 0:
        # The beginning counts as a record, since the right answer may have a majority from then on.
        elapsed = np.concatenate([[0.0], elapsed])
        votes = np.column_stack([_votes_of(blueprint, phase.first), votes])
        sizes = np.concatenate([[phase.first.numbers.sum()], sizes])
    # Agents in a state that `outputs` leaves out are undecided. Plugins have a column for those instead.
    voters = sizes if blueprint.scenario.outputs else votes.sum(axis=0)
    shares = votes / np.maximum(voters, 1)
    answer = blueprint.answer.of_phase(hooks, phase.first, phase.last)
    last_shares = shares[:, -1].tolist()
    largest = max(last_shares)
    has_winner = largest > 0 and last_shares.count(largest) == 1
    found = dict.fromkeys(_KEYS) | {
        "winner": outputs[last_shares.index(largest)] if has_winner else None,
        "winner_share": largest,
        "right_answer": answer,
    }
    if answer not in outputs:
        return found

    # The right share has converged once it stays above one half, and at 90% or more of its mean in the
    # *tail*. That is the last quarter of the phase, and has two records at least, to show that the share has
    # stopped growing. If the outputs are settled for good, the last record is enough.
    share = shares[outputs.index(answer)]
    if phase.is_final:
        tail = len(share) - 1
    else:
        tail = min(int(elapsed.searchsorted(0.75 * elapsed.item(-1))), len(share) - 2)
    majority = _for_good(share > 0.5)
    converged = max(majority, _for_good(share >= 0.9 * share[tail:].sum() / len(share[tail:])))
    return found | {
        "right_share": share.item(-1),
        "majority_time": float(f"{elapsed[majority]:.12g}") if majority < len(share) else None,
        "time": float(f"{elapsed[converged]:.12g}") if converged <= tail else None,
    }


def _for_good(holds: Flags) -> int:
    """The first index from which all flags are true. It is their number if the last one is false."""
    from_the_end = int(holds[::-1].argmin())
    return 0 if holds[-1 - from_the_end] else len(holds) - from_the_end
