"""Who won after the start and after each event, and how soon."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from popsim._arrays import Flags, Floats, Ints
from popsim._simulation.records import Record
from popsim._simulation.simulation import Simulation
from popsim._states.views import State

_OUTPUT = "output_"


def convergence(simulation: Simulation) -> list[dict[str, Any]]:
    """An entry for the start and for each event, if the protocol has outputs."""
    blueprint, tape = simulation.blueprint, simulation.run.tape
    names = enumerate(blueprint.columns.names)
    outputs = {name.removeprefix(_OUTPUT): place for place, name in names if name.startswith(_OUTPUT)}
    if not outputs:
        return []
    starts = {0.0: ["start"]}
    for event, moment in zip(blueprint.events, simulation.event_moments, strict=True):
        starts.setdefault(moment.time, []).append(event.description)
    times, votes = tape.series(list(outputs.values()))
    edges = times.searchsorted([*starts, math.inf], "right").tolist()
    return [
        {"after": "; ".join(causes), "at": start}
        | _phase(simulation, outputs, tape.at(end - 1), times[first:end] - start, votes[:, first:end])
        for (start, causes), first, end in zip(starts.items(), edges, edges[1:], strict=False)
        if first < end
    ]


class _CountsByState(Mapping[State, int]):
    """Hashing states is slow, and most readers only go through the items."""

    def __init__(self, states: list[State], numbers: list[int]) -> None:
        self._states, self._numbers = states, numbers
        self._hashed: dict[State, int] = {}

    def __len__(self) -> int:
        return len(self._states)

    def __iter__(self) -> Iterator[State]:
        return iter(self._states)

    def __getitem__(self, state: State) -> int:
        self._hashed = self._hashed or dict(self.items())
        return self._hashed[state]

    def items(self) -> Any:
        return list(zip(self._states, self._numbers, strict=True))


def _phase(
    simulation: Simulation, outputs: dict[str, int], final: Record, elapsed: Floats, votes: Ints
) -> dict[str, Any]:
    blueprint, (codes, numbers) = simulation.blueprint, final.counts
    counts = _CountsByState(list(map(blueprint.space.state, codes.tolist())), numbers.tolist())
    answer = next(simulation.run.hooks.answers("answer", counts=counts), None)
    last = {name: final.columns[place] for name, place in outputs.items()}
    winner = max(last, key=last.__getitem__)
    phase = {
        "winner": winner,
        "winner_share": last[winner] / max(sum(last.values()), 1),
        "right_answer": answer,
    }
    if answer not in outputs:
        return phase | {"right_share": None, "majority_time": None, "time": None}
    share = votes[list(outputs).index(answer)] / np.maximum(votes.sum(axis=0), 1)
    last_quarter = int(elapsed.searchsorted(0.75 * elapsed.item(-1)))
    majority = _for_good(share > 0.5)
    steady = max(majority, _for_good(share >= 0.9 * share[last_quarter:].sum() / (len(share) - last_quarter)))
    return phase | {
        "right_share": share.item(-1),
        "majority_time": float(f"{elapsed[majority]:.12g}") if majority < len(share) else None,
        "time": float(f"{elapsed[steady]:.12g}") if steady <= last_quarter else None,
    }


def _for_good(holds: Flags) -> int:
    """The first place from which something holds to the end."""
    from_the_end = int(holds[::-1].argmin())
    return 0 if holds[-1 - from_the_end] else len(holds) - from_the_end
