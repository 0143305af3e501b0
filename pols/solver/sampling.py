"""The random blocks and masks of a trial's steps. Every kernel, and every rule, draws here.

SplitMix64 picks blocks and masks b: its k-th output needs no state, so the kernel can look a step
ahead. Eight xoshiro256++ generators, one a lane, mask A. All shifts and factors are the authors'.
Changing the order in which the streams are read changes every seed's curves. Spawn key 0 of a
config's seed belongs to the problem, and 1 to the trials.

Steele, Lea and Flood, "Fast splittable pseudorandom number generators", 2014,
https://doi.org/10.1145/2660193.2660195
Blackman and Vigna, "Scrambled linear pseudorandom number generators", 2021,
https://doi.org/10.1145/3460772
"""

from functools import lru_cache

import numpy as np

from pols.arithmetic import round_up
from pols.choices.masks import Observation
from pols.choices.samplings import BlockChances, Order
from pols.compilation.jit import compiled, inlined
from pols.compilation.layout import CACHE_LINE, LANES, aligned_zeros, vectors
from pols.compilation.simd import Words, any_bit, at, load, splat, store
from pols.solver.state import BlockTable, Pass, Sampler, SharedSystem, System

_RECENT_TRIALS = 256  # whose seeds are kept: for a short trial, deriving one is no small cost

_STATE_WORDS = 4 * LANES  # of the eight xoshiro256++ generators

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIX_1 = np.uint64(0xBF58476D1CE4E5B9)
_MIX_2 = np.uint64(0x94D049BB133111EB)
_FLOAT_DIGITS = 53
_SPACING = 2.0**-_FLOAT_DIGITS  # of the uniform numbers
# Twelve rounds settle all 512 bits seven times in eight, which keeps the loop's exit predictable.
_BLIND_ROUNDS = 12
_ROUNDS_BETWEEN_LOOKS = 4

UNIFORM = BlockTable(
    block=np.empty(0, np.int64),
    gain=np.empty(0),
    threshold=np.empty(0),
    alias=np.empty(0, np.int64),
)

_STOCK = 1024  # bytes of fresh mask drawn at a time; another size would change every seed's curves
_HIDDEN_AT_ANY_Q = 1.0


@lru_cache(_RECENT_TRIALS)
def kernel_seed(seed: int, trial: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed, spawn_key=(1, trial, 0))


def mask_generator(seed: int, trial: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1, trial, 1)))


def rule_generator(seed: int, trial: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1, trial, 2)))


@lru_cache(_RECENT_TRIALS)
def _words_of(seed: np.random.SeedSequence, count: int) -> np.ndarray:
    return seed.generate_state(count, np.uint64)


@inlined
def uniform(key: np.uint64, k: int) -> float:
    """Number k of the stream `key`, in [0, 1)."""
    z = key + np.uint64(k) * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * _MIX_1
    z = (z ^ (z >> np.uint64(27))) * _MIX_2
    z = z ^ (z >> np.uint64(31))
    leading_digits = np.int64(z >> np.uint64(64 - _FLOAT_DIGITS))
    return float(leading_digits) * _SPACING


@inlined
def _rotate(words: Words, by: int) -> Words:
    return (words << splat(by)) | (words >> splat(64 - by))


def _binary_digits(p: float) -> np.int64:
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


def alias_table(chances: BlockChances | None) -> BlockTable:
    """Build the table from which a block with any given chances is drawn in constant time.

    Walker, "An efficient method for generating discrete random variables with general
    distributions", 1977, https://doi.org/10.1145/355744.355749
    """
    if chances is None or not len(chances.numbers):  # a mask may have hidden everything
        return UNIFORM
    slots = len(chances.numbers)
    threshold = 1 / chances.gains
    threshold *= slots / threshold.sum()
    alias = np.arange(slots)
    _pair_slots(threshold, alias, np.argsort(threshold >= 1, kind="stable"))
    return BlockTable(chances.numbers, chances.gains, threshold, alias)


@compiled
def _pair_slots(threshold: np.ndarray, alias: np.ndarray, order: np.ndarray) -> None:
    """Top up each slot below 1 from a slot above 1. `order` lists those below 1 first.

    A donor that falls below 1 is by then next in line among those to be topped up.
    """
    donor = 0
    for position in range(len(order)):
        while donor < len(order) and threshold[order[donor]] < 1:
            donor += 1
        if donor == len(order) or position == donor:
            return  # what is left equals 1 up to rounding, and is its own alias
        alias[order[position]] = order[donor]
        threshold[order[donor]] -= 1 - threshold[order[position]]


def make_sampler(
    seed: np.random.SeedSequence,
    row_length: int,
    *,
    p: float = 1.0,
    q: float = 1.0,
    fixed: Observation | None = None,
    table: BlockTable = UNIFORM,
    order: Order = Order.INDEPENDENT,
    s: int = 0,
    random_rows: bool = False,
) -> Sampler:
    """A sampler of blocks, with the `fixed` mask or else with fresh masks at the rates p and q.

    Only a shuffled order needs s, the number of row blocks, or with `random_rows` that of rows.
    """
    if fixed is None:
        pair_bytes = 2 * vectors(row_length)  # that two rows need
        pairs = max(1, _STOCK // pair_bytes)
        bits = aligned_zeros(round_up(pairs * pair_bytes, CACHE_LINE), dtype=np.uint8)
        bits[:] = 0b1111_1111  # which complete data keep
        b_seen = np.empty(0, bool)
        is_complete = p == 1
    else:
        bits = fixed.A_bits.reshape(-1)
        b_seen = fixed.b_seen
        is_complete = not fixed.hides_A
        q = b_seen.mean()
    unseeded = Sampler(
        block_key=np.uint64(0),
        table=table,
        random_rows=random_rows,
        in_order=order is Order.CYCLIC,
        shuffled=Pass(
            number=np.full(1, -1),
            row_blocks=np.empty(s if order is Order.SHUFFLED else 0, np.int64),
        ),
        complete=bool(is_complete),
        bits=bits,
        fixed=fixed is not None,
        digits=_binary_digits(p),
        state=aligned_zeros(_STATE_WORDS, dtype=np.uint64),
        unused=aligned_zeros(1, dtype=np.int64),
        b_seen=b_seen,
        b_key=np.uint64(0),
        q=float(q),
    )
    return reseeded(unseeded, seed)


def reseeded(sampler: Sampler, seed: np.random.SeedSequence) -> Sampler:
    """Restart a sampler from a seed. The old one shares its arrays, and must not be used again."""
    words = _words_of(seed, 2 + _STATE_WORDS)
    sampler.state[:] = words[2:]
    sampler.unused[0] = 0
    sampler.shuffled.number[0] = -1
    return sampler._replace(block_key=words[0], b_key=words[1])


@inlined
def draws_of_a_step(system: System | SharedSystem, sampler: Sampler) -> tuple[int, int]:
    """How many draws make up a step's block, and how many neighbouring rows each of them gives."""
    return (system.ell, 1) if sampler.random_rows else (1, system.ell)


@inlined
def count_blocks(system: System | SharedSystem, sampler: Sampler) -> tuple[int, int]:
    """The paper's s and t. If the rows are drawn one by one, s counts those."""
    _, height = draws_of_a_step(system, sampler)
    s = (len(system.b) + height - 1) // height
    t = (system.n + system.tau - 1) // system.tau
    return s, t


@inlined
def unshuffled_row_block(sampler: Sampler, k: int, s: int) -> int:
    return k % s if sampler.in_order else int(uniform(sampler.block_key, 2 * k) * s)


@inlined
def _shuffled_row_block(sampler: Sampler, k: int, s: int) -> int:
    """The row block of draw k. Each new pass is shuffled by Fisher and Yates' method."""
    row_blocks = sampler.shuffled.row_blocks
    number = k // s
    first_step = number * s
    if sampler.shuffled.number[0] != number:
        sampler.shuffled.number[0] = number
        for block in range(s):
            place = int(uniform(sampler.block_key, 2 * (first_step + block)) * (block + 1))
            row_blocks[block] = row_blocks[place]
            row_blocks[place] = block
    return at(row_blocks, k - first_step)


@inlined
def draw_block(sampler: Sampler, k: int, s: int, t: int) -> tuple[int, int, float]:
    """Draw k's block of rows and of columns, and 1/(stπ). A kernel may ask ahead of time.

    A step of several draws takes the columns of its first.
    """
    table = sampler.table
    key = sampler.block_key
    if len(table.block) == 0:
        J = 0 if t == 1 else int(uniform(key, 2 * k + 1) * t)
        if len(sampler.shuffled.row_blocks) > 0:
            return _shuffled_row_block(sampler, k, s), J, 1.0
        return unshuffled_row_block(sampler, k, s), J, 1.0
    slot = int(uniform(key, 2 * k) * len(table.block))
    other = at(table.alias, slot)  # read in any case, so that the choice needs no branch
    slot = slot if uniform(key, 2 * k + 1) < at(table.threshold, slot) else other
    block = at(table.block, slot)
    if t == 1:
        return block, 0, at(table.gain, slot)
    if sampler.random_rows:  # the table has no say in the columns, which need another stream
        return block, int(uniform(~key, k) * t), at(table.gain, slot)
    return block // t, block % t, at(table.gain, slot)


@inlined
def _fresh_mask(sampler: Sampler, size: int) -> int:
    """Where `size` new bytes of mask start in `bits`. The stock is drawn anew when it runs out."""
    if sampler.unused[0] < size:
        draw_mask(sampler.state, sampler.digits, sampler.bits)
        sampler.unused[0] = len(sampler.bits)
    sampler.unused[0] -= size
    return sampler.unused[0]


@inlined
def masks_of_rows(sampler: Sampler, i: tuple[int, int], two: bool, width: int) -> tuple[int, int]:
    """Where the masks of one or two dense rows, of `width` bytes each, start in `bits`."""
    if sampler.complete:
        return 0, 0
    if sampler.fixed:
        return i[0] * width, i[1] * width
    start = _fresh_mask(sampler, 2 * width if two else width)
    return start, start + width


@inlined
def mask_of_entries(sampler: Sampler, start: int, stop: int) -> int:
    """The offset of a sparse row's mask: entry e, from start:stop, has the bit offset + e."""
    if sampler.fixed or sampler.complete:
        return 0
    whole_bytes = (stop - start + 7) >> 3
    return 8 * _fresh_mask(sampler, whole_bytes) - start


@inlined
def seen_bit(sampler: Sampler, bit: int) -> int:
    """1 if the entry is observed, and otherwise 0."""
    if sampler.complete:
        return 1
    byte = at(sampler.bits, bit >> 3)
    return (byte >> (bit & 7)) & 1


@inlined
def uniform_of_b(sampler: Sampler, i: int, draw: int) -> float:
    """The uniform draw that hides b_i unless it is below q. `draw` counts the earlier ones.

    The same number so serves curves with any q from the sampler's own up.
    """
    if sampler.q == 1:
        return 0.0
    if sampler.fixed:
        return 0.0 if at(sampler.b_seen, i) else _HIDDEN_AT_ANY_Q
    return uniform(sampler.b_key, draw)


@inlined
def b_is_seen(sampler: Sampler, i: int, draw: int) -> bool:
    return uniform_of_b(sampler, i, draw) < sampler.q
