"""What one would write without popsim: a plain Mesa model, and a bare Numba loop."""

from typing import Any

import mesa
import numba
import numpy as np


class Molecule(mesa.Agent):
    def __init__(self, model: mesa.Model, level: int, color: str) -> None:
        super().__init__(model)
        self.level, self.color = level, color

    def follow(self, level: int, color: str, top: int) -> None:
        if self.level == 0:
            return
        if level >= top:
            self.level, self.color = top + 1, "N"
        else:
            self.level, self.color = level + 1, self.color if self.level == level else color


class MesaPopComp(mesa.Model):
    """PopComp with no boosting and no records, which only flatters it."""

    def __init__(self, n: int, top: int = 25) -> None:
        super().__init__(rng=1)
        self.top = top
        states = [(0, "X")] * 300 + [(0, "Y")] * 100 + [(top + 1, "N")] * (n - 400)
        self.molecules = [Molecule(self, *state) for state in states]

    def interact(self, count: int) -> None:
        for _ in range(count):
            a, b = self.random.sample(self.molecules, 2)
            lead = a if a.level <= b.level else b
            level, color = lead.level, lead.color
            a.follow(level, color, self.top)
            b.follow(level, color, self.top)


@numba.njit
def table_loop(states: Any, table: Any, size: int, count: int) -> None:
    """Pairs drawn in blocks by multiply-and-shift, which is not quite uniform, then one lookup each."""
    u64, n = np.uint64, np.uint64(len(states))
    first, second = np.empty(1024, np.uint32), np.empty(1024, np.uint32)
    for start in range(0, count, 1024):
        for step in range(1024):
            x = u64(start + step) * u64(0x9E3779B97F4A7C15)
            x = (x ^ (x >> u64(30))) * u64(0xBF58476D1CE4E5B9)
            x = (x ^ (x >> u64(27))) * u64(0x94D049BB133111EB)
            i, j = ((x >> u64(32)) * n) >> u64(32), ((x & u64(0xFFFFFFFF)) * (n - u64(1))) >> u64(32)
            first[step], second[step] = i, j + u64(j >= i)
        for step in range(1024):
            a, b = first[step], second[step]
            entry = table[u64(states[a]) * u64(size) + u64(states[b])]
            states[a], states[b] = entry, entry >> 16
