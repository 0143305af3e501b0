"""The automatic step does not depend on the units of A and b, and scales to many columns."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse

import pols
from pols.problem.model import Problem
from pols.solver.trial import prepare
from support.family import member
from support.replay import settings_for


@pytest.mark.parametrize("seed", range(2100, 2112))
def test_the_curves_are_the_same_in_any_units(seed):
    config = member(seed, most_columns=100, most_work=3e5).config
    config |= {"alpha": "auto", "points": 10, "trials": 3}
    data = config["data"]

    def errors(factor):
        in_units = data | {"A": factor * data["A"], "b": factor * data["b"]}
        return pols.run(config | {"data": in_units}).error

    for factor in (1e-30, 1e30):
        np.testing.assert_allclose(errors(factor), errors(1.0), rtol=1e-4, atol=1e-16)


@pytest.mark.parametrize("blocks", [{}, {"ell": 5000}, {"ell": 5000, "tau": 1}], ids=str)
def test_a_sparse_plan_forms_no_dense_square(blocks):
    n = 5000
    A = sparse.diags_array([1.0, 3.0, 1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    case = (
        Problem(A, A @ np.ones(n), np.ones(n)),
        settings_for(A, p=0.9, alpha="auto", iterations=1000, **blocks),
    )
    tracemalloc.start()
    prepare([case], None)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8 * n**2 / 2
