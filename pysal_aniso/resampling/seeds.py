"""Random streams that depend on the seed alone."""

from functools import cached_property, lru_cache
from numbers import Integral
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

Seed = int | np.random.Generator | None


def root_entropy(seed: Seed) -> int:
    """One integer from which all streams of a call derive. A Generator advances."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int.from_bytes(np.random.default_rng(seed).bytes(16), "little")
    if isinstance(seed, bool) or not isinstance(seed, Integral):
        raise TypeError(f"seed must be an int, a Generator or None, not {seed!r}.")
    if seed < 0:
        raise ValueError(f"seed must not be negative, but is {seed}.")
    return int(seed)


def stream(entropy: int, number: int = 0) -> np.random.Generator:
    """The generator of one replication, whichever process asks for it."""
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(number,)))


def streams(entropy: int, numbers: range) -> list[np.random.Generator]:
    """The ``stream`` of each number below 2**32, at a fraction of the cost.

    A ``SeedSequence`` hashes its key last, so the entropy is mixed once and the rest
    is done for all keys together. NumPy guarantees that the hash will not change.
    """
    hashed = 4 * max(-(-entropy.bit_length() // 32), 4)  # times, before the key
    keys = np.array(numbers, np.uint32)[:, None]
    pool = np.random.SeedSequence(entropy).pool * np.uint32(0xCA01F9DD)
    keys = _hash(keys, _salts(0x43B0D7E5, 0x931E8875, hashed, 4))
    pool = pool - keys * np.uint32(0x4973F715)
    pool ^= pool >> 16
    halves = _hash(np.hstack([pool, pool]), _salts(0x8B51F9DD, 0x58F38DED, 0, 8))
    words = halves.astype("<u4").view("<u8").astype(np.uint64)
    seeds: Any = (_Hashed(entropy, *pair) for pair in zip(numbers, words))
    return [np.random.Generator(np.random.PCG64(seed)) for seed in seeds]


@lru_cache(maxsize=8)
def _salts(start: int, step: int, used: int, size: int) -> np.ndarray:
    powers = range(used, used + size + 1)
    return np.array([start * step**power % 2**32 for power in powers], np.uint32)


def _hash(words: np.ndarray, salts: np.ndarray) -> np.ndarray:
    words = (words ^ salts[:-1]) * salts[1:]
    return words ^ words >> 16


class _Hashed(ISpawnableSeedSequence):
    """A ``SeedSequence`` that knows the four words which seed a PCG64."""

    def __init__(self, entropy: int, number: int, words: np.ndarray) -> None:
        self._entropy, self._number, self._words = entropy, number, words

    @cached_property
    def _plain(self) -> Any:
        return np.random.SeedSequence(self._entropy, spawn_key=(self._number,))

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> np.ndarray:
        if n_words == 4 and dtype is np.uint64:
            return self._words
        return self._plain.generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> list[Any]:
        return self._plain.spawn(n_children)


def generator(seed: Seed) -> np.random.Generator:
    """A single generator for a call that needs no more."""
    return stream(root_entropy(seed))
