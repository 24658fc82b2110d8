"""Random streams that depend on the seed alone."""

from numbers import Integral

import numpy as np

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


def generator(seed: Seed) -> np.random.Generator:
    """A single generator for a call that needs no more."""
    return stream(root_entropy(seed))
