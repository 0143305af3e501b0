"""How a step gets its block and its masks. Every kernel, and every rule, draws here."""

import numpy as np

from pols.arithmetic import round_up
from pols.choices.masks import Observation
from pols.choices.samplings import Order
from pols.compilation.jit import inlined
from pols.compilation.layout import CACHE_LINE, aligned_zeros, vectors
from pols.compilation.simd import at
from pols.solver.draws.alias import UNIFORM
from pols.solver.draws.seeds import words_of
from pols.solver.draws.streams import STATE_WORDS, binary_digits, draw_mask, uniform
from pols.solver.state import BlockTable, Pass, Sampler, SharedSystem, System

_STOCK = 1024  # bytes of fresh mask drawn at a time; another size would change every seed's curves
_HIDDEN_AT_ANY_Q = 1.0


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
) -> Sampler:
    """Blocks, with the `fixed` mask or else with fresh masks at the rates p and q.

    Only a shuffled order needs s, the number of row blocks.
    """
    if fixed is None:
        pair_bytes = 2 * vectors(row_length)  # that two rows need
        pairs = max(1, _STOCK // pair_bytes)
        bits = aligned_zeros(round_up(pairs * pair_bytes, CACHE_LINE), dtype=np.uint8)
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
        in_order=order is Order.CYCLIC,
        shuffled=Pass(
            number=np.full(1, -1),
            row_blocks=np.empty(s if order is Order.SHUFFLED else 0, np.int64),
        ),
        complete=bool(is_complete),
        bits=bits,
        fixed=fixed is not None,
        digits=binary_digits(p),
        state=aligned_zeros(STATE_WORDS, dtype=np.uint64),
        unused=aligned_zeros(1, dtype=np.int64),
        b_seen=b_seen,
        b_key=np.uint64(0),
        q=float(q),
    )
    return reseeded(unseeded, seed)


def reseeded(sampler: Sampler, seed: np.random.SeedSequence) -> Sampler:
    """As new. It takes over the arrays of the old one, which must not be used any more."""
    words = words_of(seed, 2 + STATE_WORDS)
    sampler.state[:] = words[2:]
    sampler.unused[0] = 0
    sampler.shuffled.number[0] = -1
    return sampler._replace(block_key=words[0], b_key=words[1])


@inlined
def count_blocks(system: System | SharedSystem) -> tuple[int, int]:
    """The paper's s and t."""
    s = (len(system.b) + system.ell - 1) // system.ell
    t = (system.n + system.tau - 1) // system.tau
    return s, t


@inlined
def unshuffled_row_block(sampler: Sampler, k: int, s: int) -> int:
    return k % s if sampler.in_order else int(uniform(sampler.block_key, 2 * k) * s)


@inlined
def _shuffled_row_block(sampler: Sampler, k: int, s: int) -> int:
    """A new pass is shuffled by Fisher and Yates' method, which makes all orders equally likely."""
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
    """Step k's block of rows and of columns, and 1/(stπ). A kernel may ask ahead of time."""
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
    return block // t, block % t, at(table.gain, slot)


@inlined
def fresh_mask(sampler: Sampler, size: int) -> int:
    """Where `size` new bytes of mask start in `bits`. The stock is drawn anew when it runs out."""
    if sampler.unused[0] < size:
        draw_mask(sampler.state, sampler.digits, sampler.bits)
        sampler.unused[0] = len(sampler.bits)
    sampler.unused[0] -= size
    return sampler.unused[0]


@inlined
def mask_of_rows(sampler: Sampler, i: int, rows: int, width: int) -> int:
    """Where the mask of one or two dense rows, of `width` bytes each, starts in `bits`."""
    return i * width if sampler.fixed or sampler.complete else fresh_mask(sampler, rows * width)


@inlined
def mask_of_entries(sampler: Sampler, start: int, stop: int) -> int:
    """For a sparse row: entry e, from start:stop, has the bit at this offset + e."""
    if sampler.fixed or sampler.complete:
        return 0
    whole_bytes = (stop - start + 7) >> 3
    return 8 * fresh_mask(sampler, whole_bytes) - start


@inlined
def seen_bit(sampler: Sampler, bit: int) -> int:
    """1 if the entry is observed, and otherwise 0."""
    if sampler.complete:
        return 1
    byte = at(sampler.bits, bit >> 3)
    return (byte >> (bit & 7)) & 1


@inlined
def ticket_of_b(sampler: Sampler, i: int, draw: int) -> float:
    """b_i is observed if this is below q. `draw` counts the entries of b that the trial has read.

    The one number so serves curves with any q from the sampler's own up.
    """
    if sampler.q == 1:
        return 0.0
    if sampler.fixed:
        return 0.0 if at(sampler.b_seen, i) else _HIDDEN_AT_ANY_Q
    return uniform(sampler.b_key, draw)


@inlined
def b_is_seen(sampler: Sampler, i: int, draw: int) -> bool:
    return ticket_of_b(sampler, i, draw) < sampler.q
