"""The kernel's random numbers, from two published generators.

SplitMix64 (Steele, Lea and Flood) picks blocks and masks b: its k-th output needs no state, so
the kernel can look a step ahead. Eight xoshiro256++ generators (Blackman and Vigna), one a lane,
mask A.
"""

import numpy as np

from pols.compilation.jit import inlined
from pols.compilation.simd import Words, any_bit, load, splat, store

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIX_1 = np.uint64(0xBF58476D1CE4E5B9)
_MIX_2 = np.uint64(0x94D049BB133111EB)
# Twelve rounds settle all 512 bits seven times in eight, which keeps the loop's exit predictable.
_BLIND_ROUNDS = 12


@inlined
def uniform(key: np.uint64, k: int) -> float:
    """Number k of the stream `key`, in [0, 1)."""
    z = key + np.uint64(k) * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * _MIX_1
    z = (z ^ (z >> np.uint64(27))) * _MIX_2
    z = z ^ (z >> np.uint64(31))
    return float(np.int64(z >> np.uint64(11))) * 2.0**-53


@inlined
def _rotate(words: Words, by: int) -> Words:
    return (words << splat(by)) | (words >> splat(64 - by))


@inlined
def draw_mask(state: np.ndarray, digits: np.int64, bits: np.ndarray) -> None:
    """Fill `bits`, 512 at a time, with Bernoulli(p) bits, where p = 0.digits in binary.

    Each bit tosses a fair coin until heads. If that takes k tosses, which has probability 2⁻ᵏ,
    it becomes the k-th digit of p. So the rate is exactly p, at about 12 random bits a decision.
    """
    s0, s1, s2, s3 = load(state, 0), load(state, 1), load(state, 2), load(state, 3)
    for v in range(len(bits) // 64):
        mask, undecided = splat(0), splat(-1)
        rest, rounds = digits, 0
        while rounds < _BLIND_ROUNDS or any_bit(undecided):
            for _ in range(4):
                tails = _rotate(s0 + s3, 23) + s0
                s2, s3, shifted = s2 ^ s0, s3 ^ s1, s1 << splat(17)
                s0, s1, s2, s3 = s0 ^ s3, s1 ^ s2, s2 ^ shifted, _rotate(s3, 45)

                mask = mask ^ (undecided & (mask ^ splat(rest >> 63)))  # the digit, if undecided
                undecided = undecided & tails
                rest <<= 1
            rounds += 4
        store(bits, v, mask)
    store(state, 0, s0)
    store(state, 1, s1)
    store(state, 2, s2)
    store(state, 3, s3)
