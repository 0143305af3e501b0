"""Users' own A and b."""

import os

import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

import pols
from pols.problem import least_squares
from support.common import write
from support.matrices import CONFIG, A, b, x_star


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
    assert any("full column rank" in note for note in notes)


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


@pytest.mark.parametrize("rhs", ["consistent", "inconsistent"])
def test_a_generated_b_comes_from_the_given_x(rhs, cli):
    A = np.random.default_rng(0).standard_normal((30, 3))
    np.savez("both.npz", A=A, x=[1.0, 2.0, 3.0])
    settings = f"ell: m, alpha: 0.01, iterations: 500, keep_x: true, rhs: {rhs}"
    config = write("c.yaml", f"{{data: {{A: both.npz, x: both.npz}}, {settings}}}")
    cli("run", config, "--no-plot")
    np.testing.assert_allclose(pols.load("results/c.npz").x[0, 0, 0], [1, 2, 3])

    write("x.csv", "weight\n1\n2\n4\n")
    cli("run", config, "--no-plot", "--set", "data.x=x.csv")
    np.testing.assert_allclose(pols.load("results/c.npz").x[0, 0, 0], [1, 2, 4])
    write("x.csv", "1\n2\n")
    assert "x.csv has changed" in cli("run", "results/c.npz", status=2).stderr
    assert "A has 3 columns" in cli("run", config, "--set", "data.x=x.csv", status=2).stderr


@pytest.mark.parametrize(
    ("keys", "said", "rhs"),
    [
        ("data: {A: A.npy}", "A.npy; b was generated (rhs: consistent)", "consistent"),
        ("data: {A: own.mat}", "own.mat (variable A); b was read from its variable b", "file"),
        (
            "data: {A: own.mat}, rhs: inconsistent",
            "own.mat (variable A); b was generated (rhs: inconsistent), in place of its variable b",
            "inconsistent",
        ),
        (
            "data: {A: A.npy, b: own.mat, x: x.npy}",
            "A.npy; b was read from own.mat (variable b); x was read from x.npy",
            "file",
        ),
        (
            "data: {A: A.npy}, x0: x.npy",
            "A.npy; b was generated (rhs: consistent)\nnote: x0 was read from x.npy",
            "consistent",
        ),
    ],
)
def test_a_run_says_what_it_has_read(keys, said, rhs, cli, tmp_path):
    io.savemat("own.mat", {"A": A, "b": b})
    np.save("A.npy", A)
    np.save("x.npy", x_star)
    config = write("c.yaml", f"{{{keys}, alpha: 0.01, iterations: 50}}")
    for flag in ("--no-plot", "--no-plot", "--dry-run"):  # the second run is cached
        result = cli("run", config, flag)
        stderr = result.stderr.replace(f"{tmp_path}{os.sep}", "")
        assert stderr.startswith(f"note: A is 12×3, read from {said}\n")
    assert f" {rhs} " in result.stdout


def test_a_variable_that_may_be_b_is_not_passed_over_in_silence(cli):
    np.savez("own.npz", A=A, y=b, x=x_star)
    config = write("c.yaml", "{data: {A: own.npz}, alpha: 0.01, iterations: 50}")
    assert "though the file also holds y;" in cli("run", config, "--dry-run").stderr
    for remedy in ("rhs=consistent", "data.b=own.npz:y"):
        assert "warning" not in cli("run", config, "--dry-run", "--set", remedy).stderr


def test_a_vector_with_a_header_from_pandas_is_told_so(cli):
    np.save("A.npy", A)
    pd.Series(b).to_csv("b.csv", index=False)
    said = cli("run", write("c.yaml", CONFIG), "--set", "data.b=b.csv", status=2).stderr
    assert "without a header or an index" in said


def test_a_slow_lsmr_says_so_and_its_ways_forward_work(cli, monkeypatch):
    monkeypatch.setattr(least_squares, "_ITERATION_OVERHEAD", 1e8)  # as for a huge matrix
    monkeypatch.setattr(least_squares, "_MIN_ITERATIONS", 1)
    fourth_difference = sparse.diags_array(
        [1.0, -4, 6, -4, 1], offsets=range(-2, 3), shape=(300, 300)
    )
    sparse.save_npz("A.npz", fourth_difference)
    np.save("x.npy", np.arange(300))
    config = write("c.yaml", "{data: {A: A.npz, sparse: true}, alpha: 0.001, iterations: 50}")
    note, error = cli("run", config, status=2).stderr.splitlines()
    assert "gives up at 99" in note
    assert "`x: FILE`" in error
    for remedy in ("data.x=x.npy", "data.sparse=false"):
        assert "LSMR" not in cli("run", config, "--no-plot", "--set", remedy).stderr
