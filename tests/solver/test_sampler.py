"""The order of the row blocks, as the steps of a rule show it."""

from collections import Counter

import numpy as np
import pytest
from scipy.stats import chisquare

import pols
from support.common import SMALL


def visits(sampling, m, iterations, **more):
    """Trials × steps: the first row of each block, and its first column."""
    drawn = []

    def spy(x, step):
        drawn.append((step.b[0] - 1, step.left))

    data = {"A": np.ones((m, 2)), "b": np.arange(1.0, m + 1)}
    config = {"data": data, "method": spy, "alpha": 1, "iterations": iterations, "trials": 2}
    pols.run(config | {"sampling": sampling, "tau": 1} | more, jobs=1)
    return np.array(drawn, int).T.reshape(2, 2, iterations)


def test_cyclic_sampling_takes_the_rows_in_order_and_draws_the_columns():
    rows, columns = visits("cyclic", m=7, iterations=400, ell=2)
    assert (rows == np.tile([0, 2, 4, 6], 100)).all()
    assert (
        chisquare(list(Counter(zip(rows.flat, columns.flat, strict=True)).values())).pvalue > 1e-4
    )
    assert set(columns[0, ::4]) == {0, 1}


def test_each_shuffled_pass_is_a_new_permutation_and_all_are_equally_likely():
    rows, _ = visits("shuffle", m=3, iterations=3000)
    assert not np.array_equal(*rows)
    passes = [tuple(order) for order in rows.reshape(-1, 3)]
    assert {tuple(sorted(order)) for order in passes} == {(0, 1, 2)}
    pairs = Counter(zip(passes[::2], passes[1::2], strict=True))
    assert len(pairs) == 36
    assert chisquare(list(pairs.values())).pvalue > 1e-4


@pytest.mark.parametrize("sampling", ["cyclic", "shuffle"])
def test_the_theory_says_that_it_has_no_prediction_for_passes(sampling):
    trace = pols.run(SMALL | {"sampling": sampling, "alpha": 1e-4, "theory": True, "bound": True})
    assert np.isnan([trace.expected, trace.bound]).all()
    assert np.isnan(trace.horizon).all()
    no_bound, no_prediction = trace.meta["panels"][0]["curves"][0]["notes"]
    assert sampling in no_bound
    assert sampling in no_prediction
    with pytest.raises(pols.InputError, match=f"'uniform' or 'norm', not '{sampling}'"):
        pols.theory.expected_error(np.eye(2), [1, 1], [3], alpha=0.1, sampling=sampling)
