import itertools

import numpy as np
import pytest
from scipy import sparse

from pols.choices.samplings import ByNorm
from pols.problem.chunks import Blocks, chunks_of
from pols.solver.sampling import alias_table


@pytest.mark.parametrize(("ell", "tau"), [(1, 1), (1, 7), (3, 2), (40, 7)])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_the_alias_table_gives_each_block_its_share_of_the_norm(ell, tau, form, monkeypatch):
    monkeypatch.setattr("pols.problem.chunks._CHUNK_ENTRIES", 50)
    rng = np.random.default_rng(0)
    A = rng.lognormal(sigma=2, size=(40, 7)) * (rng.random((40, 7)) < 0.6)
    table = alias_table(ByNorm().chances(chunks_of(form(A), ell), Blocks(40, 7, ell, tau)))
    corners = itertools.product(range(0, 40, ell), range(0, 7, tau))
    shares = np.array([np.sum(A[i : i + ell, j : j + tau] ** 2) for i, j in corners]) / np.sum(A**2)
    chances, stay = np.zeros(len(shares)), np.minimum(table.threshold, 1)
    np.add.at(chances, table.block, stay / len(stay))
    np.add.at(chances, table.block[table.alias], (1 - stay) / len(stay))
    np.testing.assert_allclose(chances, shares, rtol=1e-10)
    np.testing.assert_allclose(table.gain, 1 / (len(shares) * shares[table.block]))
