"""Who won after the start and after each event, and how soon."""

from typing import Any, NamedTuple

import numpy as np

from popsim._arrays import Flags, Floats, Ints
from popsim._blueprint.blueprint import Blueprint
from popsim._engines.population import Counts
from popsim._hooks.hookset import HookSet
from popsim._simulation.simulation import Simulation

_KEYS = ("winner", "winner_share", "right_answer", "right_share", "majority_time", "time")


class PhaseRecords(NamedTuple):
    """What is known of the time from the start or an event up to the next event."""

    elapsed: Floats  # [record]: the time since the phase began
    votes: Ints  # [output, record]
    sizes: Ints  # [record]: the number of agents
    first: Counts | None  # the population as it began, if the scenario has an `answer`
    last: Counts  # and at the last of the records
    is_final: bool  # whether the run has ended there with nothing left to wait for


def convergence(simulation: Simulation) -> list[dict[str, Any]]:
    """An entry for each phase so far, if the protocol has outputs."""
    run, blueprint = simulation.run, simulation.blueprint
    outputs = list(blueprint.columns.outputs.values())
    if not outputs:
        return []
    causes, ends = {0.0: ["start"]}, list[tuple[float, Counts] | None]()
    beginnings = {0.0: run.history.at(0).counts} if blueprint.answer.is_given else {}
    for done in run.events.done:
        time = done.moment.time
        if done.before is not None:
            ends += [] if time in causes else [(time, done.before)]
            causes.setdefault(time, []).append(blueprint.events[done.event].description)
        beginnings |= {time: done.after} if done.after else {}
    (_, times, votes), sizes = run.history.series(outputs), run.history.sizes()
    # The first record at an event's time is taken before the event. A second one there comes after it.
    edges = np.minimum(times.searchsorted(list(causes)) + 1, times.searchsorted(list(causes), "right"))
    entries = []
    for (start, why), first, last, end in zip(
        causes.items(), edges, [*edges[1:], len(times)], [*ends, None], strict=True
    ):
        is_final = (
            end is None and bool(run.ending.how and run.ending.how.is_final) and run.ending.time == times[-1]
        )
        first -= is_final and first == last and times[-1] == start  # it was over from the first
        phase, beginning = None, beginnings.get(start)
        if first < last:
            phase = PhaseRecords(
                times[first:last] - start,
                votes[:, first:last],
                sizes[first:last],
                beginning,
                run.history.at(last - 1).counts,
                is_final,
            )
        if end and len(end[1].codes) and (first == last or times[last - 1] < end[0]):
            final_votes = np.array(blueprint.columns.values(end[1]))[outputs]
            elapsed = np.append(times[first:last], end[0]) - start
            all_votes = np.column_stack([votes[:, first:last], final_votes])
            all_sizes = np.append(sizes[first:last], end[1].numbers.sum())
            phase = PhaseRecords(elapsed, all_votes, all_sizes, beginning, end[1], False)
        found = verdict(blueprint, run.hooks, phase) if phase else dict.fromkeys(_KEYS)
        entries.append({"after": "; ".join(why), "at": start} | found)
    return entries


def verdict(blueprint: Blueprint, hooks: HookSet, phase: PhaseRecords) -> dict[str, Any]:
    elapsed, votes, sizes, outputs = phase.elapsed, phase.votes, phase.sizes, list(blueprint.columns.outputs)
    if phase.first and elapsed[0] > 0:  # the answer may be the majority's from the very beginning
        at_first = np.array(blueprint.columns.values(phase.first))[list(blueprint.columns.outputs.values())]
        elapsed, votes = np.concatenate([[0.0], elapsed]), np.column_stack([at_first, votes])
        sizes = np.concatenate([[phase.first.numbers.sum()], sizes])
    # Agents in a state that `outputs` leaves out are undecided. Plugins have a column for those instead.
    voters = np.maximum(sizes if blueprint.scenario.outputs else votes.sum(axis=0), 1)
    shares, answer = votes / voters, blueprint.answer.of_phase(hooks, phase.first, phase.last)
    last = shares[:, -1].tolist()
    found = dict.fromkeys(_KEYS) | {
        "winner": outputs[last.index(max(last))] if last.count(max(last)) == 1 and max(last) else None,
        "winner_share": max(last),
        "right_answer": answer,
    }
    if answer not in outputs:
        return found
    share = shares[outputs.index(answer)]
    # It takes two records to show that a share has stopped growing, unless the run is over for good.
    tail = (
        len(share) - 1
        if phase.is_final
        else min(int(elapsed.searchsorted(0.75 * elapsed.item(-1))), len(share) - 2)
    )
    majority = _for_good(share > 0.5)
    steady = max(majority, _for_good(share >= 0.9 * share[tail:].sum() / len(share[tail:])))
    return found | {
        "right_share": share.item(-1),
        "majority_time": float(f"{elapsed[majority]:.12g}") if majority < len(share) else None,
        "time": float(f"{elapsed[steady]:.12g}") if steady <= tail else None,
    }


def _for_good(holds: Flags) -> int:
    """The first place from which something holds to the end."""
    from_the_end = int(holds[::-1].argmin())
    return 0 if holds[-1 - from_the_end] else len(holds) - from_the_end
