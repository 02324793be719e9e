"""Each repeat's random stream: that of SeedSequence(seed, spawn_key=(label's CRC, n, repeat)).

NumPy takes longer to hash such a key than to draw a small sample, and holds the GIL meanwhile. The
keys of a chunk differ only in their last word, so `_states` finishes all their hashes at once.
The hash and its constants are those of NumPy's SeedSequence, which credits Melissa O'Neill.
"""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import PCG64, Generator, SeedSequence
from numpy.random.bit_generator import ISeedSequence
from numpy.typing import NDArray

from .study import Arm

Words = NDArray[np.uint32]
# The first multiplier and its factor at each step, for words that enter the pool and that leave it.
_ENTERING, _LEAVING = (0x43B0D7E5, 0x931E8875), (0x8B51F9DD, 0x58F38DED)
# The weights of a word of the pool, and of a hash that is mixed into it.
_OLD, _NEW = np.uint32(0xCA01F9DD), np.uint32(0x4973F715)
_POOL = 4


def generators(arm: Arm, seed: int, repeats: range) -> list[Generator]:
    words = [seed >> bit & 0xFFFFFFFF for bit in range(0, max(seed.bit_length(), 32 * _POOL), 32)]
    shared = [*words, zlib.crc32(arm.label.encode()), arm.n]
    if arm.own_scenario:  # it may spawn more streams, which takes a real SeedSequence
        seeds: Any = np.array([[*shared, repeat] for repeat in repeats], np.uint32)
    else:
        seeds = map(_Hashed, _states(shared, repeats))
    return [*map(Generator, map(PCG64, seeds))]


@dataclass(slots=True)
class _Hashed(ISeedSequence):
    """The four words that PCG64 asks of a SeedSequence."""

    state: NDArray[np.uint64]

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return self.state


def _states(shared: list[int], repeats: range) -> NDArray[np.uint64]:
    """A row for each repeat: SeedSequence([*shared, repeat]).generate_state(4, np.uint64)."""
    last = np.array(repeats, np.uint32)[:, None].repeat(_POOL, axis=1)
    pools = _OLD * SeedSequence(shared).pool - _NEW * _hash(last, *_ENTERING, _POOL * len(shared))
    halves = _hash(np.tile(pools ^ pools >> 16, 2), *_LEAVING, 0)
    return halves.astype("<u4").view("<u8").astype(np.uint64)


def _hash(words: Words, first: int, factor: int, done: int) -> Words:
    """Hash the columns of `words` in turn, after `done` earlier steps."""
    steps = range(done, done + words.shape[1] + 1)
    multipliers = np.array([first * factor**step % 2**32 for step in steps], np.uint32)
    products = (words ^ multipliers[:-1]) * multipliers[1:]
    hashes: Words = products ^ products >> 16
    return hashes
