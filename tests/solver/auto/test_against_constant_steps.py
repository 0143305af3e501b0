"""`alpha: auto` ends within three times the error of the best constant step."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import block_diag

from support.family import member, outcome
from support.runs import final_errors

pytestmark = pytest.mark.slow

WITHIN = 3
SAMPLE = range(2000, 2030)


def config_of(A, **settings):
    b = A @ np.random.default_rng(1).standard_normal(A.shape[1])
    data = {"A": A, "b": b, "sparse": sparse.issparse(A)}
    return {"data": data, "points": 2, "average": True} | settings


def assert_near_the_best(config):
    result = outcome(config)
    assert result.counts
    assert result.ratio < WITHIN


def test_a_sample_of_the_family():
    """A few problems in a hundred miss, as docs/benchmarks.md says."""
    results = [outcome(member(seed, most_columns=100, most_work=3e5).config) for seed in SAMPLE]
    assert all(result.automatic < np.exp(2) * max(result.start, 1) for result in results)
    ratios = np.sort([result.ratio for result in results if result.counts])
    assert len(ratios) >= len(SAMPLE) / 4
    assert np.median(ratios) < 1.1
    assert ratios[-2] < WITHIN
    assert ratios[-1] < 2 * WITHIN


@pytest.mark.parametrize("average", [False, True])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array], ids=["dense", "sparse"])
def test_the_longest_row_need_not_lie_in_the_longest_block(average, form):
    A = form(block_diag([[2.0]], np.ones((30, 1))))
    assert_near_the_best(config_of(A, ell=31, iterations=1000, average=average))


@pytest.mark.parametrize("sampling", ["uniform", "norm", "shuffle"])
@pytest.mark.parametrize("ell", [8, 200])
def test_random_blocks_of_rows_that_point_one_way(ell, sampling):
    rng = np.random.default_rng(0)
    A = (rng.standard_normal((200, 10)) + 1) * np.geomspace(1, 10, 200)[:, None]
    settings = {"blocks": "random", "sampling": sampling, "ell": ell, "p": 0.8}
    assert_near_the_best(config_of(A, **settings, iterations=2000))


def test_a_far_start():
    A = np.random.default_rng(0).standard_normal((200, 20))
    assert_near_the_best(config_of(A, p=0.9, x0=np.full(20, 1000.0), iterations=2e4))


def test_a_wide_sparse_matrix_whose_null_space_gathers_noise():
    rng = np.random.default_rng(0)
    A = sparse.random_array((60, 1200), density=0.03, rng=rng, data_sampler=rng.standard_normal)
    assert_near_the_best(config_of(A.tocsr(), p=0.7, q=0.7, iterations=2e4))


def test_whole_steps_on_complete_data_expect_no_noise():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((13, 500)) * np.geomspace(1, 10, 13)[:, None]
    assert_near_the_best(config_of(A, ell=13, iterations=300, average=False))


def test_the_naive_update_takes_steps_that_make_up_for_its_holes():
    """Its mean step is p² times as long as Algorithm 2's, so a far start needs longer ones."""
    A = np.random.default_rng(0).standard_normal((200, 20))
    settings = {"p": 0.3, "q": 0.3, "method": "naive", "x0": np.full(20, 1000.0)}
    assert_near_the_best(config_of(A, **settings, iterations=1000, average=False))


@pytest.mark.parametrize("short", [1, 5])
def test_a_fixed_mask_makes_up_no_weight_for_a_short_column(short):
    """The limit point does, and steps of the column's own would lead there."""
    A = np.random.default_rng(0).standard_normal((200, 10))
    A[:, :short] *= 1e-4
    errors = final_errors(A, A.sum(axis=1), p=0.9, q=0.9, mask="fixed", iterations=1e4, trials=30)
    assert errors.max() < 1


def test_a_column_that_only_looks_short_gets_no_long_step():
    """A fixed mask hides the one large entry of a few columns."""
    beside = sum(np.eye(200, k=offset) for offset in (1, 2, 4, 8))
    A = np.diag(np.linspace(2, 2000, 200)) + beside + beside.T
    assert final_errors(A, p=0.97, mask="fixed").max() < 1


def test_a_fixed_mask_with_hardly_a_hole_leaves_the_null_space_alone():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((30, 60)) * (rng.random((30, 60)) < 0.1)
    assert_near_the_best(config_of(A, p=0.9999, mask="fixed", iterations=3e4))


def test_skipped_rows_make_no_noise_even_if_the_weights_nearly_cancel():
    A = np.random.default_rng(0).standard_normal((60, 10)) + 5
    settings = {"q": 0.9, "mask": "fixed", "method": "skip", "average": False}
    assert final_errors(A, A @ np.tile([1.0, -1.0], 5), **settings).max() < 1e-12


def test_one_more_column_changes_little():
    """With one large entry in each row, masks of A leave the solution where it is."""

    def tridiagonal(n):
        return sparse.diags_array([1.0, 100.0, 1.0], offsets=[-1, 0, 1], shape=(n, n))

    settings = {"p": 0.3, "iterations": 2e5, "average": False, "trials": 4}
    smaller, larger = (
        final_errors(None, data={"A": tridiagonal(n), "sparse": True}, **settings).mean()
        for n in (1000, 1001)
    )
    assert smaller < 1e-4
    assert smaller == pytest.approx(larger, rel=0.3)
