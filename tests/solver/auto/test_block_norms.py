"""What is estimated of the blocks of A, against the blocks themselves."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import block_diag

from pols.solver.auto.block_norms import RowBlocks, coherence, kept_share
from support.plans import observed_of

both_forms = pytest.mark.parametrize(
    "form", [np.asarray, sparse.csr_array], ids=["dense", "sparse"]
)


def uneven_matrix():
    rng = np.random.default_rng(0)
    return rng.standard_normal((100, 12)) * (rng.random((100, 12)) < 0.5) * rng.lognormal(size=12)


@both_forms
@pytest.mark.parametrize("ell", [1, 2, 7, 70, 100])
def test_the_largest_block_and_its_longest_column(form, ell):
    A = uneven_matrix()
    A[-1] *= 3  # in the block of the rows that are left
    blocks = np.split(A, range(ell, len(A), ell))
    estimates = RowBlocks(form(A), ell)
    largest = max(np.linalg.norm(block, 2) for block in blocks)
    longest = max(np.linalg.norm(block, axis=0).max() for block in blocks)
    assert estimates.largest_square() == pytest.approx(largest**2, rel=0.01)
    assert estimates.largest_column_square() == pytest.approx(longest**2)


@both_forms
def test_blocks_with_their_own_columns_are_coherent_and_shuffled_rows_are_not(form):
    rng = np.random.default_rng(0)
    A = block_diag(*rng.standard_normal((40, 10, 3)))
    assert coherence(observed_of(form(A), ell=10)) == pytest.approx(1)
    assert coherence(observed_of(form(rng.permutation(A)), ell=10)) < 0.1


@both_forms
def test_the_share_of_products_that_a_block_of_columns_keeps(form):
    A = uneven_matrix()
    products = (A**2).T @ A**2
    np.fill_diagonal(products, 0)
    block = np.arange(12) // 5
    kept = products[block[:, None] == block].sum() / products.sum()
    assert kept_share(observed_of(form(A), tau=5)) == pytest.approx(kept)
