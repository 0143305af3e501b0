import numpy as np
import pytest

import pols
from pols.fit.methods import sgd
from pols.readers import rows
from support.fits import METHODS, table


@pytest.mark.parametrize("method", METHODS)
def test_streaming_a_sorted_table_gives_the_same_answer(method, monkeypatch):
    A, b, *_ = table(6000)
    whole, order = pols.solve(A, b, method=method, intercept=True), np.argsort(b)
    monkeypatch.setattr(rows, "CHUNK_ENTRIES", 2500)
    monkeypatch.setattr("pols.fit.table._KEPT_ENTRIES", 0)
    monkeypatch.setattr(sgd, "_BUFFER_ENTRIES", 10_000)
    streamed = pols.solve(A[order], b[order], method=method, intercept=True)
    np.testing.assert_allclose(streamed.x, whole.x, rtol=5e-3 if method == "sgd" else 1e-6)
