"""Headers, indices and triplets in text, which must not pass for entries."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.linalg import hankel, toeplitz

import pols
from pols.readers.matrices.contents import TextFormat
from pols.readers.matrices.files import read_matrix
from support.matrices import A, b

WHOLE = np.random.default_rng(0).integers(0, 200, (12, 4))
t = np.arange(8)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.csv"


@pytest.mark.parametrize("sep", [",", "\t", " "])
@pytest.mark.parametrize("values", [A, WHOLE, A[:, :2], b[:, None]])
def test_the_defaults_of_pandas_are_read(values, sep, path):
    pd.DataFrame(values, index=np.arange(12)[::-1]).to_csv(path, sep=sep)
    np.testing.assert_array_equal(read_matrix(path, "A").values, values)


def test_a_hole_under_the_header_of_pandas_is_found_where_it_is(path):
    rows = pd.DataFrame(np.where(A[4, 1] == A, np.nan, A)).to_csv()
    path.write_text(f"My matrix\n{rows}", newline="")
    with pytest.raises(pols.InputError, match="row 7, column '1' has no number"):
        read_matrix(path, "A")


@pytest.mark.parametrize("values", [A, WHOLE, A[:, :2], A[:3]])
@pytest.mark.parametrize("label", ["header", "index"])
def test_a_header_or_an_index_alone_is_refused(label, values, path):
    pd.DataFrame(values).to_csv(path, header=label == "header", index=label == "index")
    with pytest.raises(pols.InputError, match=f"as the {label} that pandas writes"):
        read_matrix(path, "A")


@pytest.mark.parametrize(
    "values",
    [
        np.arange(12).reshape(4, 3),
        toeplitz(t),
        hankel(t, t + 7),
        np.column_stack([t, t**0]),
        np.column_stack([t, t**2, t**3]),
        np.array([[0, 1], [5, 3], [7, 7]]),
    ],
)
def test_a_matrix_that_may_count_by_itself_is_read_in_silence(values, path):
    np.savetxt(path, values, fmt="%d")
    contents = read_matrix(path, "A")
    np.testing.assert_array_equal(contents.values, values)
    assert contents.notices == ()


@pytest.mark.parametrize("written", [{}, {"fmt": "%g", "header": "t u v w", "comments": ""}])
def test_floats_or_names_show_that_a_counting_column_is_data(written, path):
    values = np.column_stack([np.arange(12), WHOLE[:, :3]])
    np.savetxt(path, values, **written)
    np.testing.assert_array_equal(read_matrix(path, "A").values, values)


def triplets(m, n, density):
    matrix = sparse.random_array((m, n), density=density, rng=np.random.default_rng(0))
    return np.column_stack([matrix.row, matrix.col, matrix.data])


@pytest.mark.parametrize("first_index", [0, 1])
@pytest.mark.parametrize("order", ["rows", "columns", "none", "with the size"])
def test_triplets_are_refused(order, first_index, path):
    lines = triplets(200, 30, 0.1 if order == "none" else 0.02)
    lines[:, :2] += first_index
    if order != "none":
        lines = lines[np.lexsort(lines.T[:2] if order == "columns" else lines.T[1::-1])]
    if order == "with the size":
        lines = np.vstack([[200, 30, len(lines)], lines])
    np.savetxt(path, lines)
    with pytest.raises(pols.InputError, match="triplets"):
        read_matrix(path, "A")


def test_a_few_triplets_are_told_by_their_values_or_their_header(path):
    lines = triplets(6, 3, 0.6)
    np.savetxt(path, lines)
    with pytest.raises(pols.InputError, match=r"(?s)triplets.*as_is: true"):
        read_matrix(path, "A")
    np.testing.assert_array_equal(read_matrix(path, "A", TextFormat(as_is=True)).values, lines)

    lines[:, 2] = np.ceil(9 * lines[:, 2])
    np.savetxt(path, lines)
    np.testing.assert_array_equal(read_matrix(path, "A").values, lines)
    pd.DataFrame(lines, columns=["row", "col", "value"]).to_csv(path, index=False)
    with pytest.raises(pols.InputError, match="triplets"):
        read_matrix(path, "A")


@pytest.mark.parametrize(
    "columns",
    [
        [np.ones(12), np.arange(12)],
        [np.repeat([2020, 2021, 2022], 4), np.tile([1, 2, 3, 4], 3)],
        [np.repeat([-1, 0, 1], 4), np.tile([1, 2, 3, 4], 3)],
        [np.repeat([1, 2, 3], 4), np.tile([1, 1, 2, 2], 3)],
        [np.repeat([1, 2, 3], 4), np.tile([0.5, 1, 1.5, 2], 3)],
    ],
)
def test_other_matrices_of_three_columns_are_read_in_silence(columns, path):
    np.savetxt(path, np.column_stack([*columns, b]))
    assert read_matrix(path, "A").notices == ()
