"""What the kernels of the agents engine share.

A kernel goes through its block of interactions in chunks. It first draws a chunk's pairs and flips, which
vector instructions do quickly, and then applies the tables to them in order.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from popsim._arrays import Bytes, Codes, Rows, Words
from popsim._jit.compiling import helper, kernel
from popsim._jit.random_bits import GAMMA, mix, salted
from popsim._schedulers.scheduler import PairBlock, unroll
from popsim._tables.lookups import DRAWN_QUESTIONS

CHUNK = 1024
AHEAD = 16  # so many pairs past a chunk's end are drawn too, for a kernel that prefetches their agents


class Agents(NamedTuple):
    """The agents' states as bare bytes, `width` to an agent, so that one compiled kernel serves any width."""

    data: Bytes
    width: int


class Workspace(NamedTuple):
    """Where a kernel works: four arrays with a word for each interaction, and room for `AHEAD` more.

    A kernel that is told to `keep` a log writes interaction k of its block to place k. Otherwise each
    chunk starts again at place 0, and the arrays mean nothing afterwards.
    """

    pairs: Words  # the two agents' indices
    before: Words  # their states as they met
    after: Words  # their states as they parted
    answers: Words  # bit q is the answer to question q, for the first DRAWN_QUESTIONS questions

    def after_first(self, places: int) -> "Workspace":
        return Workspace(
            self.pairs[places:], self.before[places:], self.after[places:], self.answers[places:]
        )


class Chunk(NamedTuple):
    """A part of the workspace. In the first three arrays, 2k is an initiator and 2k + 1 its responder."""

    agents: NDArray[np.uint32]  # their indices, for `AHEAD` interactions more than the chunk has
    before: Codes  # from the chunk's first interaction to the end of the workspace
    after: Codes  # likewise
    answers: Words  # [interaction]; its length is the chunk's


def new_workspace(interactions: int) -> Workspace:
    return Workspace(*np.empty((4, interactions + AHEAD), uint64))


@kernel()
def draw_answers(answers: Words, seed: uint64, first: uint64, questions: Rows) -> None:
    """Set bit q of `answers[k]` if row q of `questions` (see QUESTION) is true in interaction first + k."""
    for step in range(len(answers)):
        answers[step] = 0
    for number in range(len(questions)):
        counter = salted(seed, questions[number].salt) + first * uint64(GAMMA)
        threshold, bit = questions[number].threshold, uint64(1) << uint64(number)
        for step in range(len(answers)):
            answers[step] |= bit if mix(counter) < threshold else uint64(0)
            counter += uint64(GAMMA)


@helper
def draw_chunk(
    block: PairBlock, done: int, size: int, n: int, seed: uint64, questions: Rows, work: Workspace, keep: bool
) -> Chunk:
    """The pairs and answers of the `size` interactions that follow the first `done` of the block."""
    start = done if keep else 0
    pairs, answers = work.pairs[start : start + size + AHEAD], work.answers[start : start + size]
    unroll(block, done, n, pairs)
    if len(questions):  # or else no table looks at the answers
        draw_answers(answers, seed, uint64(block.first + done), questions[:DRAWN_QUESTIONS])
    before, after = work.before[start:], work.after[start:]
    return Chunk(pairs.view(np.uint32), before.view(np.uint32), after.view(np.uint32), answers)
