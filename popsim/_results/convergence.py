"""Who won after the start and after each event, and how soon. docs/verdicts.md defines the figures.

A *phase* lasts from the start or from an event up to the next event that begins one. Its *verdict* has the
winning output, the right one, and the times that the population took to agree on it.
"""

from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from popsim._arrays import Flags, Floats, Ints
from popsim._blueprint.blueprint import Blueprint
from popsim._engines.population import Counts
from popsim._hooks.hookset import HookSet
from popsim._simulation.event_target import options_at
from popsim._simulation.run import Run
from popsim._simulation.simulation import Simulation

_KEYS = ("winner", "winner_share", "right_answer", "right_share", "majority_time", "time")


class PhaseRecords(NamedTuple):
    """The records of one phase."""

    elapsed: Floats  # [record]: the time since the phase began
    votes: Ints  # [output, record]: the number of agents that give the output
    sizes: Ints  # [record]: the number of agents
    counts_at_start: Counts | None  # the population as the phase began, if the scenario has an `answer`
    counts_at_end: Counts  # the population at the last of the records
    is_final: bool  # whether the run has ended there with its outputs settled for good


class _Series(NamedTuple):
    """All records of a run, with arrays as in `PhaseRecords`."""

    times: Floats
    votes: Ints
    sizes: Ints


@dataclass
class _Phase:
    """The two ends of a phase, as the run's events tell them."""

    start_time: float
    causes: list[str]  # "start", or the descriptions of the events that have begun it
    counts_at_start: Counts | None  # the population as it began, if the scenario has an `answer`
    end_time: float | None = None  # when the next phase began, if there is one
    counts_at_end: Counts | None = None  # the population just before that


def convergence(simulation: Simulation) -> list[dict[str, Any]]:
    """The verdict of each phase so far, as summary.json has it. There are none without outputs."""
    run = simulation.run
    blueprint = simulation.blueprint
    outputs = list(blueprint.columns.outputs.values())
    if not outputs:
        return []
    _, times, votes = run.history.series(outputs)
    series = _Series(times, votes, run.history.sizes())
    entries = []
    for phase in _phases_of(run):
        records = _records_of(phase, run, series)
        found = dict.fromkeys(_KEYS)
        if records:
            # A plugin's answer may depend on options, which events may have changed since.
            asks_plugins = blueprint.variants and not blueprint.answer.is_given
            with options_at(run, phase.start_time) if asks_plugins else nullcontext():
                found = verdict(blueprint, run.hooks, records)
        entries.append({"after": "; ".join(phase.causes), "at": phase.start_time} | found)
    return entries


def _records_of(phase: _Phase, run: Run, series: _Series) -> PhaseRecords | None:
    """The records by which a phase is judged, or None if it has none yet."""
    start_index = _first_index_after(series.times, phase.start_time)
    if phase.end_time is None:
        stop_index = len(series.times)
        is_final = bool(run.ending.how and run.ending.how.is_final) and run.ending.time == series.times[-1]
    else:
        stop_index = _first_index_after(series.times, phase.end_time)
        is_final = False
    if is_final and start_index == stop_index and series.times[-1] == phase.start_time:
        start_index -= 1  # The run was over as the phase began, so the record of that moment must do.
    times = series.times[start_index:stop_index]
    votes = series.votes[:, start_index:stop_index]
    sizes = series.sizes[start_index:stop_index]

    counts_at_end = phase.counts_at_end
    has_record_at_end = len(times) > 0 and times[-1] == phase.end_time
    if counts_at_end is not None and len(counts_at_end.codes) and not has_record_at_end:
        # The population just before the next event stands in for the missing record.
        assert phase.end_time is not None
        times = np.append(times, phase.end_time)
        votes = np.column_stack([votes, _votes_of(run.blueprint, counts_at_end)])
        sizes = np.append(sizes, counts_at_end.numbers.sum())
    elif len(times):
        counts_at_end = run.history.at(stop_index - 1).counts
    else:
        return None
    elapsed = times - phase.start_time
    return PhaseRecords(elapsed, votes, sizes, phase.counts_at_start, counts_at_end, is_final)


def _first_index_after(times: Floats, event_time: float) -> int:
    """The index of the first record that was taken after the events of this time.

    The first record at that very time is taken before the events, and a second one after them.
    """
    index = int(times.searchsorted(event_time))
    if index < len(times) and times[index] == event_time:
        return index + 1
    return index


def _phases_of(run: Run) -> list[_Phase]:
    """The run's phases so far. Events of one time begin just one."""
    blueprint = run.blueprint
    at_start = run.history.at(0).counts if blueprint.answer.is_given else None
    phases = [_Phase(0.0, ["start"], at_start)]
    for done in run.events.done:
        if done.before is None:  # the event has not begun a phase
            continue
        time = done.moment.time
        if time != phases[-1].start_time:
            phases[-1].end_time = time
            phases[-1].counts_at_end = done.before
            phases.append(_Phase(time, [], None))
        phases[-1].causes.append(blueprint.events[done.event].description)
        if done.after:
            phases[-1].counts_at_start = done.after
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
    if phase.counts_at_start and elapsed[0] > 0:
        # The beginning counts as a record, since the right answer may have a majority from then on.
        elapsed = np.concatenate([[0.0], elapsed])
        votes = np.column_stack([_votes_of(blueprint, phase.counts_at_start), votes])
        sizes = np.concatenate([[phase.counts_at_start.numbers.sum()], sizes])
    # With the scenario's `outputs`, shares are out of all agents, so that undecided ones lower them. With a
    # plugin's, they are out of the agents that have any output, and `undecided` may be one of the outputs.
    voters = sizes if blueprint.scenario.outputs else votes.sum(axis=0)
    shares = votes / np.maximum(voters, 1)
    answer = blueprint.answer.of_phase(hooks, phase.counts_at_start, phase.counts_at_end)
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
    right_shares = shares[outputs.index(answer)]
    return found | {
        "right_share": right_shares.item(-1),
        "majority_time": _time_at(elapsed, _holds_for_good_from(right_shares > 0.5)),
        "time": _time_at(elapsed, _convergence_index(elapsed, right_shares, phase.is_final)),
    }


def _convergence_index(elapsed: Floats, right_shares: Floats, is_final: bool) -> int | None:
    """The index of the record at which the right share has converged, or None if it has not.

    From there on, the share stays above one half, and at 90% or more of its mean in the *tail*. That is the
    last quarter of the phase, and has two records at least, to show that the share has stopped growing. If
    the outputs are settled for good, the last record is enough.
    """
    if is_final:
        tail_index = len(right_shares) - 1
    elif len(right_shares) >= 2:
        last_quarter_index = int(elapsed.searchsorted(0.75 * elapsed.item(-1)))
        tail_index = min(last_quarter_index, len(right_shares) - 2)
    else:
        return None
    tail = right_shares[tail_index:]
    threshold = 0.9 * tail.sum() / len(tail)
    index = _holds_for_good_from((right_shares > 0.5) & (right_shares >= threshold))
    if index is None or index > tail_index:
        return None
    return index


def _holds_for_good_from(holds: Flags) -> int | None:
    """The first index from which all flags are true, or None if the last one is false."""
    if not holds[-1]:
        return None
    (failures,) = (~holds).nonzero()
    return failures.item(-1) + 1 if len(failures) else 0


def _time_at(elapsed: Floats, index: int | None) -> float | None:
    """A record's elapsed time, without the rounding error that subtracting the phase's start has left."""
    return None if index is None else float(f"{elapsed[index]:.12g}")
