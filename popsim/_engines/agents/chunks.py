"""What the kernels of the agents engine share.

A kernel goes through its block of interactions in *chunks*. It first draws a chunk's pairs and coin flips,
which vector instructions do quickly, and then applies the tables to them in order.

A *word* is two agents, or their two state codes, in 64 bits, with the initiator's in the low half. A
*question* is a distinct call of `chance` in the hooks (see `_tables/flip_trees.py`).
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from popsim._arrays import Bytes, Codes, Rows, Words
from popsim._jit.compiling import helper, kernel
from popsim._jit.random_bits import GAMMA, mix, salted_key
from popsim._schedulers.scheduler import PairBlock, fill_pairs
from popsim._tables.lookups import PREDRAWN_QUESTIONS

CHUNK_SIZE = 1024  # interactions
# How many interactions ahead a kernel loads agents into the cache. The same number of pairs is drawn past
# a chunk's end.
PREFETCH_DISTANCE = 16


class AgentBytes(NamedTuple):
    """The agents' states as bare bytes, `width` to an agent, so that one compiled kernel serves any width."""

    data: Bytes
    width: int


class Workspace(NamedTuple):
    """A kernel's working arrays. Each has a word for each interaction, and room for PREFETCH_DISTANCE more.

    A kernel that is called with `logged` writes interaction k of its block to index k, which leaves a log.
    Otherwise each chunk starts again at index 0, and the arrays mean nothing afterwards.
    """

    pairs: Words  # the two agents' indices in the array of states
    before: Words  # their states as they met
    after: Words  # their states as they parted
    answers: Words  # bit q is the answer to question q, for the first PREDRAWN_QUESTIONS questions

    def without_first(self, steps: int) -> "Workspace":
        """A view of the rest of the arrays, in which a kernel can continue a log of length `steps`."""
        return Workspace(self.pairs[steps:], self.before[steps:], self.after[steps:], self.answers[steps:])


class Chunk(NamedTuple):
    """Views of the workspace, from a chunk's first interaction on.

    In the first three, index 2k is for the initiator of the chunk's interaction k, and 2k + 1 for the
    responder.
    """

    agents: NDArray[np.uint32]  # their indices, for PREFETCH_DISTANCE interactions more than the chunk has
    before: Codes  # room for their states as they meet, up to the end of the workspace
    after: Codes  # room for their states as they part, up to the end of the workspace
    answers: Words  # [interaction]: as in `Workspace`. Its length is that of the chunk.


def new_workspace(interactions: int) -> Workspace:
    return Workspace(*np.empty((4, interactions + PREFETCH_DISTANCE), uint64))


@kernel()
def _draw_answers(answers: Words, seed: uint64, first: uint64, questions: Rows) -> None:
    """Set bit q of `answers[k]` if row q of `questions` (see QUESTION) is true in interaction first + k."""
    for step in range(len(answers)):
        answers[step] = 0
    for number in range(len(questions)):
        counter = salted_key(seed, questions[number].salt) + first * uint64(GAMMA)
        threshold = questions[number].threshold
        bit = uint64(1) << uint64(number)
        for step in range(len(answers)):
            # An unconditional store lets this loop use vector instructions.
            answers[step] |= bit if mix(counter) < threshold else uint64(0)
            counter += uint64(GAMMA)


@helper
def draw_chunk(
    block: PairBlock,
    done: int,
    size: int,
    n: int,
    seed: uint64,
    questions: Rows,
    work: Workspace,
    logged: bool,
) -> Chunk:
    """Draw the pairs and answers of the `size` interactions that follow the first `done` of the block."""
    start = done if logged else 0
    pairs = work.pairs[start : start + size + PREFETCH_DISTANCE]
    answers = work.answers[start : start + size]
    fill_pairs(block, done, n, pairs)
    if len(questions):  # without questions, no table looks at the answers
        _draw_answers(answers, seed, uint64(block.first + done), questions[:PREDRAWN_QUESTIONS])
    before, after = work.before[start:], work.after[start:]
    return Chunk(pairs.view(np.uint32), before.view(np.uint32), after.view(np.uint32), answers)
