"""What the kernel is handed."""

from typing import NamedTuple

import numpy as np


class System(NamedTuple):
    """The data and the weights of g. Arrays of length n are laid out by `layout.padded`."""

    A: np.ndarray
    b: np.ndarray
    n: int
    ell: int
    tau: int
    weight_A: float  # 1/p²
    weight_b: float  # 1/(pq)
    correction: np.ndarray  # c


class Sampler(NamedTuple):
    """Where blocks and masks come from."""

    block_key: np.uint64
    in_order: bool  # sweep the row blocks of a shuffled A instead of drawing them
    complete: bool  # nothing of A is hidden, and `bits` is not read
    bits: np.ndarray  # A's mask, a byte for each vector: that of all rows, or a stock of fresh bits
    fixed: bool  # `bits` holds all rows
    digits: np.int64  # the binary digits of p for fresh masks
    state: np.ndarray  # of the mask generators
    unused: np.ndarray  # its one entry counts the stock's unused bytes
    b_key: np.uint64
    q: float  # for fresh masks of b; 1 leaves b alone


class Iterate(NamedTuple):
    x: np.ndarray
    x_next: np.ndarray  # gathers a block's update; the same array as x when ℓ ≤ 2
    tail_sum: np.ndarray  # the sum of the iterates after step `tail_start`
    tail_start: int
