"""The paper's problems, and users' own A and b."""

from pathlib import Path

import numpy as np
import pytest
from conftest import write
from enumeration import tiny_problem
from scipy import io, sparse

import pols
from pols.problem.gaussian import gaussian_problem
from pols.problem.model import from_arrays
from pols.readers.matrices import read_array

A, b, x_star = tiny_problem(12, 3)
CONFIG = "data: {A: A.npy, b: b.npy}\nalpha: 0.01\niterations: 50\n"


def test_right_hand_sides():
    consistent, inconsistent = (
        gaussian_problem(4, 50, 9, k) for k in ("consistent", "inconsistent")
    )
    np.testing.assert_array_equal(consistent.A, inconsistent.A)
    for problem, residual in ((consistent, 0), (inconsistent, 50 - 9)):
        solution, squares, *_ = np.linalg.lstsq(problem.A, problem.b)
        np.testing.assert_allclose(problem.x_star, solution, rtol=1e-11)
        assert squares[0] == pytest.approx(residual)


def test_columns_of_very_different_scale_are_not_rank_deficient():
    scale = np.array([1e-12, 1, 1e12])
    np.testing.assert_allclose(from_arrays(A * scale, b).x_star, x_star / scale, rtol=1e-11)


def as_text(delimiter, mark="."):
    return "\r\n".join(delimiter.join(repr(v).replace(".", mark) for v in r) for r in A.tolist())


WRITERS = {
    "a.npy": lambda path: np.save(path, np.asfortranarray(A)),
    "both.mat": lambda path: io.savemat(path, {"A": A, "b": b}),
    "only.mat": lambda path: io.savemat(path, {"M": sparse.csc_array(A)}),
    "dense.mtx": lambda path: io.mmwrite(path, A),
    "sparse.mtx": lambda path: io.mmwrite(path, sparse.coo_array(A)),
    "plain.csv": lambda path: path.write_text(as_text(",")),
    "german.csv": lambda path: path.write_text(as_text(";", ","), "utf-8-sig"),
    "wide.tsv": lambda path: path.write_text(as_text("\t") + "\n\n", "utf-16"),
    "numpy.txt": lambda path: np.savetxt(path, A, header="a comment"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_formats(name, tmp_path):
    WRITERS[name](tmp_path / name)
    np.testing.assert_array_equal(read_array(tmp_path / name, "A"), A)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.csv", "x,y\n1,2\n", ":1: column 1 holds 'x'"),
        ("a.csv", "1,2\n#N/A,3\n", ":2: column 1 holds '#N/A'"),
        ("a.csv", "1,2\n\n3,4,5\n", ":3: 3 values"),
        ("a.csv", "0,1,2\n0.5,1,3\n", "header of column numbers"),
        ("a.tsv", "1,234\t2\n", "thousands or decimals"),
        ("a.npy", "not NumPy", "cannot read it as .npy"),
        ("a.mat", "not MATLAB", "cannot read it as .mat"),
        ("a.mtx", "%%MatrixMarket matrix coordinate real general\n9000000 9000000 0\n", "memory"),
        ("a.doc", "1", "unknown file type"),
    ],
)
def test_bad_files(name, content, words, tmp_path):
    with pytest.raises(pols.InputError, match=words):
        read_array(write(tmp_path / name, content), "A")


@pytest.mark.parametrize(
    ("matrix", "rhs", "words"),
    [
        (A[:, [0, 1, 1]], b, "rank-deficient (rank 2 of 3)"),
        (A.T, b[:3], "needs m ≥ n"),
        (A, b - A @ x_star, "A†b = 0"),
        (A, 0 * b, "A†b = 0"),
        (np.where(A[4, 1] == A, np.nan, A), b, "row 5, column 2 is a NaN"),
        (A, b[:5], "one number for each row"),
        (A * 1j, b, "real numbers"),
    ],
)
def test_problems_outside_the_method(matrix, rhs, words, cli):
    np.save("A.npy", matrix)
    np.save("b.npy", rhs)
    assert words in cli("run", write("c.yaml", CONFIG), status=2).stderr


def test_a_rerun_follows_moved_data_and_refuses_changed_data(cli):
    Path("old").mkdir()
    np.save("old/A.npy", A)
    np.save("old/b.npy", b)
    cli("run", write("old/c.yaml", CONFIG), "--out", "old/results", "--no-plot")
    Path("old").rename("new")
    cli("run", "new/results/c.npz", "--no-plot")
    cli("check", "results/c.npz", "new/results/c.npz")

    np.save("new/b.npy", b + 1)
    assert "b.npy has changed" in cli("run", "new/results/c.npz", status=2).stderr
    assert "cached" not in cli("run", "new/c.yaml", "--no-plot").stderr
    cli("check", "results/c.npz", "new/results/c.npz", status=1)
