import numpy as np
import pytest
from scipy import io, sparse

import pols
from pols.readers.matrices.files import read_matrix
from support.common import write
from support.matrices import BANNER, A, dense


@pytest.mark.parametrize("form", [np.asarray, sparse.coo_array])
@pytest.mark.parametrize("symmetry", ["symmetric", "skew-symmetric"])
def test_matrix_market_symmetries(form, symmetry, tmp_path):
    matrix = A[:3] + (1 if symmetry == "symmetric" else -1) * A[:3].T
    io.mmwrite(tmp_path / "a.mtx", form(matrix), symmetry=symmetry)
    np.testing.assert_array_equal(dense(read_matrix(tmp_path / "a.mtx", "A").values), matrix)


def test_a_matrix_market_pattern_is_ones(tmp_path):
    text = BANNER.replace("real", "pattern") + "% a comment\n2 2 2\n1 2\n2 1\n"
    values = read_matrix(write(tmp_path / "a.mtx", text), "A").values
    assert values.toarray().tolist() == [[0, 1], [1, 0]]


def test_a_vector_is_named_as_the_cause(tmp_path):
    path = write(tmp_path / "b.mtx", "%%MatrixMarket vector array real general\n2\n1\n2\n")
    with pytest.raises(pols.InputError, match=r"`vector`.*one column"):
        read_matrix(path, "b")
