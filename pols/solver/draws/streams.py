"""The kernel's random numbers, from two published generators.

SplitMix64 picks blocks and masks b: its k-th output needs no state, so the kernel can look a step
ahead. Eight xoshiro256++ generators, one a lane, mask A. All shifts and factors are the authors'.
Changing the order in which the streams are read changes every seed's curves.

Steele, Lea and Flood, "Fast splittable pseudorandom number generators", 2014,
https://doi.org/10.1145/2660193.2660195
Blackman and Vigna, "Scrambled linear pseudorandom number generators", 2021,
https://doi.org/10.1145/3460772
"""

import numpy as np

from pols.compilation.jit import inlined
from pols.compilation.layout import CACHE_LINE, LANES
from pols.compilation.simd import Words, any_bit, load, splat, store

STATE_WORDS = 4 * LANES  # of the eight xoshiro256++ generators

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIX_1 = np.uint64(0xBF58476D1CE4E5B9)
_MIX_2 = np.uint64(0x94D049BB133111EB)
_FLOAT_DIGITS = 53
# Twelve rounds settle all 512 bits seven times in eight, which keeps the loop's exit predictable.
_BLIND_ROUNDS = 12
_ROUNDS_BETWEEN_LOOKS = 4


@inlined
def uniform(key: np.uint64, k: int) -> float:
    """Number k of the stream `key`, in [0, 1)."""
    z = key + np.uint64(k) * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * _MIX_1
    z = (z ^ (z >> np.uint64(27))) * _MIX_2
    z = z ^ (z >> np.uint64(31))
    leading_digits = np.int64(z >> np.uint64(64 - _FLOAT_DIGITS))
    return float(leading_digits) * 2.0**-_FLOAT_DIGITS


@inlined
def _rotate(words: Words, by: int) -> Words:
    return (words << splat(by)) | (words >> splat(64 - by))


def binary_digits(p: float) -> np.int64:
    """The first 64 digits of p after the point, as `draw_mask` takes them."""
    return np.uint64(int(p * 2**64) % 2**64).view(np.int64)


@inlined
def draw_mask(state: np.ndarray, digits: np.int64, bits: np.ndarray) -> None:
    """Fill `bits`, 512 at a time, with Bernoulli(p) bits, where p = 0.digits in binary.

    Each bit tosses a fair coin until heads. If that takes k tosses, which has probability 2⁻ᵏ,
    it becomes the k-th digit of p. So the rate is exactly p, at about 12 random bits a decision.
    """
    s0 = load(state, 0)
    s1 = load(state, 1)
    s2 = load(state, 2)
    s3 = load(state, 3)
    for v in range(len(bits) // CACHE_LINE):
        mask = splat(0)
        undecided = splat(-1)
        digits_left = digits
        rounds = 0
        while rounds < _BLIND_ROUNDS or any_bit(undecided):
            for _ in range(_ROUNDS_BETWEEN_LOOKS):
                tails = _rotate(s0 + s3, 23) + s0
                shifted = s1 << splat(17)
                s2 = s2 ^ s0
                s3 = s3 ^ s1
                s1 = s1 ^ s2
                s0 = s0 ^ s3
                s2 = s2 ^ shifted
                s3 = _rotate(s3, 45)

                digit = splat(digits_left >> 63)  # in every bit
                mask = mask ^ (undecided & (mask ^ digit))  # the undecided bits take it
                undecided = undecided & tails
                digits_left <<= 1
            rounds += _ROUNDS_BETWEEN_LOOKS
        store(bits, v, mask)
    store(state, 0, s0)
    store(state, 1, s1)
    store(state, 2, s2)
    store(state, 3, s3)
