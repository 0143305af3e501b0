"""A problem that a function of the user's makes."""

import csv
import io
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import pols
from pols.config import inputs
from pols.problem import least_squares
from support.common import SMALL, SMALL_YAML, write
from support.own_rules import A, b
from support.runs import computed

STUDY = """\
import numpy as np

def noisy(rng, m, n, noise=1.0):
    open("calls.txt", "a").write("x")
    A = rng.standard_normal((m, n))
    return A, A.sum(axis=1) + noise * rng.standard_normal(m), np.ones(n)

def idle(x, step, rate=0):
    x += rate
"""
CONFIG = SMALL_YAML + "problem: study.py:noisy\n"


def calls():
    return len(Path("calls.txt").read_text())


@pytest.mark.parametrize("form", [np.array, np.ndarray.tolist, sparse.coo_array])
@pytest.mark.parametrize("x", [None, np.arange(11.0)], ids=["A†b", "own x"])
def test_it_gives_the_curves_of_the_same_data(form, x):
    data = {"A": A, "b": b, "sparse": form is sparse.coo_array} | ({} if x is None else {"x": x})
    given = pols.run(SMALL | {"keep_x": True}, overrides={"data": data})
    made = pols.run(SMALL | {"m": 23, "n": 11, "problem": lambda rng, m, n: (form(A), b, x)})
    np.testing.assert_array_equal(made.error, given.error)
    solution = np.linalg.lstsq(A, b)[0] if x is None else x
    distances = np.square(given.x - solution).sum(axis=-1) / (solution @ solution)
    np.testing.assert_allclose(made.error[..., -1], distances, rtol=1e-8)


def test_its_random_numbers_follow_the_seed_alone():
    drawn = []

    def logged(rng, m, n, shift=0):
        drawn.append((rng.random(), np.random.random()))  # noqa: NPY002
        return np.eye(m, n), np.ones(m) + shift

    for seed in (0, 1):
        grid = {"params.shift": [0, 1], "alpha": [0.1, 0.2]}
        pols.run(SMALL | {"problem": logged, "seed": seed, "curves": grid})
    assert len(drawn) == 4
    assert drawn[0] == drawn[1]
    assert len({*drawn[0], *drawn[2]}) == 4


def test_sweeps_edits_and_the_cache(cli):
    write("study.py", STUDY)
    config = write("c.yaml", CONFIG + "curves: {params.noise: [0, 2]}")
    assert "0 of 6 pieces" in cli("run", config, "--dry-run").stdout
    assert "`theory: true`" in cli("theory", config, status=2).stderr
    assert not Path("calls.txt").exists()

    cli("run", config, "--no-plot")
    trace = pols.load("results/c.npz")
    assert trace.error[0, 0, :, -1].max() < trace.error[0, 1, :, -1].min()
    assert trace.meta["problems"][0]["source"] == STUDY
    assert "problem   " in cli("show", "results/c.npz").stdout
    row = next(csv.DictReader(io.StringIO(cli("show", "results/c.npz", "--csv").stdout)))
    assert row["problem"].endswith("study.py:noisy")
    assert "at most" in cli("run", config, "--dry-run").stdout
    assert calls() == 2

    write("study.py", STUDY.replace("x += rate", "x -= rate"))
    assert "study.py has changed" in cli("run", "results/c.npz", status=2).stderr
    cli("run", config, "--no-plot")
    assert computed() == 0
    write("study.py", STUDY.replace("np.ones(n)", "np.ones(n) * 2"))
    cli("run", config, "--no-plot")
    assert computed() == 6


def test_whatever_it_reads_no_result_is_stale(cli, monkeypatch):
    source = "import os, numpy as np\ndef noisy(rng, m, n):\n"
    source += "    return np.load('A.npy'), np.arange(m) + float(os.environ['SHIFT'])\n"
    write("study.py", source)
    write("c.yaml", CONFIG)
    matrix = np.random.default_rng(0).random((40, 6))
    for factor, shift, work in ((1, "0", 3), (1, "0", 0), (1, "1", 3), (0.5, "1", 3)):
        np.save("A.npy", factor * matrix)
        monkeypatch.setenv("SHIFT", shift)
        assert "warning" not in cli("run", "c.yaml", "--no-plot").stderr
        assert computed() == work
    np.save("A.npy", 3 * matrix)
    assert "0 of 3 pieces" in cli("run", "c.yaml", "--dry-run").stdout
    assert "A.npy has changed" in cli("run", "results/c.npz", status=2).stderr


def test_a_study_moves_with_its_trace_and_its_file_is_executed_once(cli):
    Path("here").mkdir()
    more = "open('loads.txt', 'a').write('x')\nhide = lambda rng, A, b, p, q: (A > -1, b > -1)\n"
    write("here/study.py", STUDY + more + "size = lambda x, A, b, solution: x @ x\n")
    write("here/c.yaml", CONFIG + "mask: study.py:hide\nmetrics: [risk, study.py:size]")
    cli("run", "here/c.yaml", "--out", "here/results", "--no-plot")
    assert Path("loads.txt").read_text() == "x"
    shutil.move("here", "there")
    cli("run", "there/results/c.npz", "--no-plot")
    assert not cli("check", "results/c.npz", "there/results/c.npz").stderr


def test_large_problems_are_made_again_in_their_turn(cli, monkeypatch):
    write("study.py", STUDY)
    config = write("c.yaml", CONFIG + "curves: {params.noise: [0, 1, 2]}")
    held = pols.run(config)
    monkeypatch.setattr(inputs, "_MOST_HELD_BYTES", 1)
    np.testing.assert_array_equal(pols.run(config).error, held.error)
    assert calls() == 3 + 5
    write("study.py", STUDY.replace("A = rng", "A = np.random.default_rng()"))
    said = cli("run", config, status=1).stderr
    assert "draw from `rng`" in said
    assert "returns other numbers the second time" in said


@pytest.mark.parametrize(
    ("returned", "line", "words"),
    [
        ("A", 2, "A, b or A, b, x"),
        ("A.T, b", 2, "shape (6, 40)"),
        ("A, None", 2, "None as b"),
        ("A, b[1:]", 2, "b that noisy returns: it has shape (39,)"),
        ("A, b, b", 2, "x that noisy returns: it has shape (40,) and A has 6 columns"),
        ("A * np.nan, b", 2, "row 1, column 1 is a NaN"),
        ("A * 1j, b", 2, "must hold real numbers"),
        ("A, b, np.zeros(n)", 2, "x is 0"),
        ("A, b[m]", 4, "IndexError"),
    ],
)
def test_a_mistake_in_a_problem(returned, line, words, cli):
    source = "import numpy as np\ndef noisy(rng, m, n):\n"
    write("study.py", f"{source}    A, b = rng.random((m, n)), np.ones(m)\n    return {returned}")
    said = cli("run", write("c.yaml", CONFIG), status=1).stderr
    assert said.startswith(f"error: {Path.cwd() / 'study.py'}:{line}: ")
    assert words in said


def test_the_keys_that_go_with_it(cli):
    write("study.py", STUDY)
    config = write("c.yaml", "{alpha: 1, iterations: 1, problem: study.py:noisy}")
    assert "needs m and n" in cli("run", config, status=2).stderr
    config = write("c.yaml", CONFIG)
    assert "exclude each other" in cli("run", config, "--set", "rhs=consistent", status=2).stderr
    mixed = SMALL | {"rhs": "inconsistent", "curves": [{}, {"problem": "study.py:noisy"}]}
    labels = [curve["label"] for curve in pols.run(mixed).meta["panels"][0]["curves"]]
    assert labels == ["inconsistent", "noisy"]


def test_with_its_own_x_a_sparse_problem_need_not_be_solved(caplog, monkeypatch):
    monkeypatch.setattr(least_squares, "_ITERATION_OVERHEAD", np.inf)  # LSMR gives up early
    monkeypatch.setattr(least_squares, "_MIN_ITERATIONS", 5)
    config = SMALL | {"m": 23, "n": 11}
    with pytest.raises(pols.PolsError, match="give the solution as x"):
        pols.run(config | {"problem": lambda rng, m, n: (sparse.csr_array(A), b)})
    pols.run(config | {"problem": lambda rng, m, n: (sparse.csr_array(A), b, np.ones(n))})
    assert "errors are measured against your x" in caplog.text
