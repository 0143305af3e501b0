"""The seeds of a trial's streams. Spawn key 0 belongs to the problem, and 1 to the trials."""

from functools import lru_cache

import numpy as np

_RECENT_TRIALS = 256  # whose seeds are kept: for a short trial, deriving one is no small cost


@lru_cache(_RECENT_TRIALS)
def kernel_seed(seed: int, trial: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed, spawn_key=(1, trial, 0))


def mask_generator(seed: int, trial: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1, trial, 1)))


def rule_generator(seed: int, trial: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1, trial, 2)))


@lru_cache(_RECENT_TRIALS)
def words_of(seed: np.random.SeedSequence, count: int) -> np.ndarray:
    return seed.generate_state(count, np.uint64)
