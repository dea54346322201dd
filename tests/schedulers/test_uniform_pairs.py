from collections import Counter
from itertools import permutations

import numpy as np
import pytest
from support import Diary, agents, finished, fits, load

from popsim import Blocks, Field, hookimpl
from popsim._schedulers.scheduler import draw_pairs, python_pair


def pairs(n, count, key=12345):
    drawn = np.empty(count, np.uint64)
    draw_pairs(drawn, np.uint64(key), np.uint64(0), np.uint64(n), np.uint64(2**64 % (n * (n - 1))))
    return drawn.view(np.uint32).reshape(-1, 2).astype(np.int64)


def test_successive_pairs_are_uniform_and_independent():
    diary = Diary()
    load(n=4, initial={}, plugins=[diary], run={"until": 8000, "record_every": 8000}).run()
    met = [event.agents for event in diary.events]
    seen = Counter(zip(met[::2], met[1::2], strict=True))
    cells = [(a, b) for a in permutations(range(4), 2) for b in permutations(range(4), 2)]
    assert set(seen) == set(cells)
    assert fits([seen[cell] for cell in cells], [1 / 144] * 144)


def test_no_agent_is_favored_at_large_n():
    # Multiplying 32 bits by this n and shifting gives every third agent twice the chance.
    n, count = 3 * 2**30, 200_000
    for column in pairs(n, count).T:
        assert fits(np.bincount(column % 3), [1 / 3] * 3)
        assert fits(np.bincount(column * 16 // n), [1 / 16] * 16)
    biased = np.random.default_rng(1).integers(2**32, size=count, dtype=np.uint64) * np.uint64(
        n
    ) >> np.uint64(32)
    assert not fits(np.bincount(biased.astype(np.int64) % 3), [1 / 3] * 3)


@pytest.mark.parametrize("n", [2, 3, 1000, 10**8, 3 * 10**9 + 10**8, 2**32 - 1])
def test_compiled_pairs_equal_the_plain_ones_also_where_many_are_redrawn(n):
    assert pairs(n, 500).tolist() == [list(python_pair(12345, k, n)) for k in range(500)]


class Dice:
    @hookimpl
    def popsim_fields(self):
        return [Field("roll", range(4))]

    @hookimpl
    def popsim_transition(self, after, chance):
        after[0].roll = chance(0.3) + 2 * chance(0.6)


class OtherDice:
    @hookimpl
    def popsim_fields(self):
        return [Field("other", (False, True))]

    @hookimpl
    def popsim_transition(self, after, chance):
        after[0].other = chance(0.3)


def test_flips_have_their_probability_and_are_independent():
    model = load(n=50_000, plugins=[Dice, OtherDice], run={"until": 25})
    model.run()
    counts = model.counts("roll", "other")
    law = {
        (a + 2 * b, c): p * q * r
        for a, p in enumerate((0.7, 0.3))
        for b, q in enumerate((0.4, 0.6))
        for c, r in enumerate((0.7, 0.3))
    }
    assert fits([counts[cell] for cell in law], list(law.values()))


def test_another_plugin_changes_neither_pairs_nor_flips():
    alone, joined = load(plugins=[Dice]), load(plugins=[OtherDice, "boosting", Dice])
    alone.run()
    joined.run()
    assert alone.to_frame().equals(joined.to_frame()[["level", "color", "roll"]])


class Ring:
    """Each agent meets the next, round and round."""

    @hookimpl
    def popsim_schedule(self):
        return Blocks(lambda number, n, rng: [(agent, (agent + 1) % n) for agent in range(n)])


@pytest.mark.parametrize("plugins", [[], [{"use": "boosting", "bound": 100}]], ids=["fused", "staged"])
def test_the_kernels_take_the_pairs_that_a_scheduler_lists(plugins):
    keys = {"plugins": plugins, "scheduler": Ring, "protocol": {"use": "popcomp", "levels": 9}}
    compiled, plain = (finished(**keys, engine=engine) for engine in ("agents", "plain"))
    assert agents(compiled) == agents(plain) and compiled.history.equals(plain.history)
    assert {turn.partner for turn in compiled.life(7)} == {6, 8}
