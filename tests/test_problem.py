"""The paper's problems, and users' own A and b."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import write
from enumeration import tiny_problem
from scipy import io, sparse

import pols
from pols.problem.gaussian import gaussian_problem
from pols.problem.own import Generated, solve_own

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
    np.testing.assert_allclose(solve_own(A * scale, b).problem.x_star, x_star / scale, rtol=1e-11)


@pytest.mark.parametrize("kernel", ["dense", "sparse"])
@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        (A[:, [0, 1, 1, 2]] * [1, 30, 1, 0.1], "rank-deficient"),
        (np.column_stack([A, np.zeros(12)]), "rank-deficient"),
        (A.T * np.arange(1, 13), "wide (3×12)"),
    ],
)
def test_without_full_rank_the_target_is_the_minimum_norm_solution(matrix, words, kernel, caplog):
    rhs = b[: len(matrix)]
    config = {"data": {"A": matrix, "b": rhs, "sparse": kernel == "sparse"}, "keep_x": True}
    config |= {"alpha": "auto", "ell": "m", "iterations": 3e6, "trials": 1, "theory": True}
    trace = pols.run(config | {"curves": {"mask": ["fresh", "fixed"]}})
    np.testing.assert_allclose(trace.x[0, 0, 0], np.linalg.pinv(matrix) @ rhs, atol=1e-7)
    assert trace.error[..., -1].max() < 1e-12
    assert [words in message for message in caplog.messages] == [True]
    notes = trace.meta["panels"][0]["curves"][0]["notes"]
    assert "no prediction: the theory needs A of full column rank" in notes


@pytest.mark.parametrize("is_sparse", [False, True])
def test_a_generated_b_is_like_the_papers(is_sparse):
    consistent, inconsistent = (
        solve_own(A, Generated(rhs, 4), sparse=is_sparse).problem
        for rhs in ("consistent", "inconsistent")
    )
    np.testing.assert_allclose(A @ consistent.x_star, consistent.b, atol=1e-13)
    solution, squares, *_ = np.linalg.lstsq(A, inconsistent.b)
    np.testing.assert_allclose([inconsistent.x_star, consistent.x_star], [solution] * 2, rtol=1e-11)
    assert squares[0] == pytest.approx(12 - 3)
    with pytest.raises(pols.InputError, match="no b is inconsistent"):
        solve_own(A.T, Generated("inconsistent", 0), sparse=is_sparse)


def test_the_stated_accuracy_of_the_iterative_solution_is_honest():
    rng = np.random.default_rng(0)
    U, _, Vt = np.linalg.svd(rng.standard_normal((60, 20)), full_matrices=False)
    matrix, x = U * np.geomspace(1, 1e-7, 20) @ Vt, rng.standard_normal(20)
    solved = solve_own(matrix, matrix @ x, sparse=True)
    assert np.linalg.norm(solved.problem.x_star - x) / np.linalg.norm(x) < 10 * solved.accuracy < 1


def test_which_b_is_used(cli):
    io.savemat("own.mat", {"Problem": {"A": sparse.csc_array(A), "b": b[:, None], "id": 1}})
    np.save("A.npy", A)
    pd.DataFrame(A).add_prefix("a").assign(y=b).to_csv("table.csv.gz", index=False)

    def solution(data, **more):
        config = {"alpha": "auto", "ell": "m", "iterations": 2000, "trials": 1, "keep_x": True}
        return pols.run(config | {"data": data} | more).x[0, 0, 0]

    frame = pd.DataFrame(A).assign(y=b)
    for data in (
        {"A": "own.mat"},
        {"A": "A.npy", "b": "own.mat"},
        {"A": "table.csv.gz", "target": "y"},
        {"A": A, "b": b.tolist()},
        {"A": frame, "target": "y"},
        {"A": frame.drop(columns="y"), "b": frame["y"]},
        {"A": sparse.coo_matrix(A), "b": sparse.csr_array(b[:, None])},
    ):
        np.testing.assert_allclose(solution(data), x_star, rtol=1e-9)
    generated = solution({"A": "A.npy"})
    assert not np.allclose(generated, x_star)
    np.testing.assert_allclose(solution({"A": "own.mat"}, rhs="inconsistent"), generated)
    assert not np.allclose(solution({"A": "A.npy"}, seed=1), generated)
    with pytest.raises(pols.InputError, match="exclude each other"):
        solution({"A": A, "b": b}, curves={"rhs": ["consistent"]})


def test_a_trace_made_from_arrays_says_what_it_needs(tmp_path):
    data = {"A": A, "b": b}
    trace = pols.run({"panels": [{"data": data}], "alpha": 0.01, "iterations": 50}, cache=tmp_path)
    trace.save(tmp_path / "t.npz")
    assert [len(digest) for digest in trace.meta["digests"].values()] == [64, 64]
    with pytest.raises(pols.InputError, match=r"<array 12×3 .*'panels.0.data'"):
        pols.run(tmp_path / "t.npz")
    for given, cached in ((data, 10), ({"A": A, "b": b + 1}, 0)):
        again = pols.run(trace, overrides={"panels.0.data": given}, cache=tmp_path)
        assert again.meta["timings"]["cached"] == cached


def test_a_sparse_file_runs_dense_and_points_to_the_sparse_kernel(cli):
    io.mmwrite("A.mtx", sparse.coo_array(A))
    config = write("c.yaml", "{data: {A: A.mtx}, alpha: 0.01, p: 0.5, iterations: 50}")
    assert "`sparse: true`" in cli("run", config, "--no-plot").stderr
    dense = pols.run(config, overrides={"data.A": A})
    np.testing.assert_array_equal(pols.load("results/c.npz").error, dense.error)
    write("A.mtx", "%%MatrixMarket matrix coordinate real general\n9000000 9000000 0\n")
    assert "add `sparse: true`" in cli("run", config, status=2).stderr


@pytest.mark.parametrize(
    ("matrix", "rhs", "words"),
    [
        (0 * A, b, "every entry of A is 0"),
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
