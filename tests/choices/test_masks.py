"""A mask of the user's own."""

import json
from pathlib import Path

import numpy as np
import pytest

import pols
from support.common import SMALL, SMALL_YAML, write
from support.own_rules import A, b


def largest_hidden(rng, A, b, p, q):
    """It depends on the values, and on neither p nor q."""
    return np.asfortranarray(A < 1), (b < 0.5).astype(int)


@pytest.mark.parametrize(("p", "q"), [(1, 1), (0.8, 0.7)])
@pytest.mark.parametrize("ell", [1, 2, 23])
def test_the_steps_see_the_mask_and_assume_p_and_q(p, q, ell):
    A_hat, b_hat = A * (A < 1), b * (b < 0.5)
    x = np.zeros(11)
    for k in range(30):
        rows = slice(first := k % -(-23 // ell) * ell, first + ell)
        block = A_hat[rows]
        g = block.T @ (block @ x / p**2 - b_hat[rows] / (p * q))
        x -= 0.01 * (g - (1 - p) / p**2 * (block**2).sum(axis=0) * x)
    config = {"data": {"A": A, "b": b}, "mask": largest_hidden, "p": p, "q": q, "ell": ell}
    config |= {"sampling": "cyclic", "alpha": 0.01, "iterations": 30, "keep_x": True, "trials": 1}
    np.testing.assert_allclose(pols.run(config).x[0, 0, 0], x, rtol=1e-10)


def test_the_iterates_go_to_the_limit_point_and_the_theory_predicts_nothing():
    config = {"data": {"A": A, "b": b}, "mask": largest_hidden, "ell": "m", "theory": True}
    trace = pols.run(config | {"alpha": 0.02, "iterations": 2e4, "trials": 1})
    assert trace.limit.item() > 0.01
    np.testing.assert_allclose(trace.error[..., -1], trace.limit, rtol=1e-8)
    assert np.isnan(trace.expected).all()


@pytest.mark.parametrize("generator", ["rng", "np.random"])
def test_curves_share_a_trials_mask_and_trials_and_seeds_do_not(generator):
    drawn = []

    def logged(rng, A, b, p, q):
        source = rng if generator == "rng" else np.random
        drawn.append(source.random())
        return A > 0, b > 0

    config = SMALL | {"mask": logged, "curves": {"ell": [1, 2]}}  # which cannot advance together
    for seed, jobs in ((0, 1), (0, 3), (1, 1)):
        pols.run(config | {"seed": seed}, jobs=jobs)
    assert drawn[:3] == drawn[3:6]
    assert sorted(drawn[:6]) == sorted(drawn[6:12])
    assert len(set(drawn)) == 6


@pytest.mark.parametrize(
    ("body", "line", "words"),
    [
        ("return A > 0", 1, "return A_seen, b_seen"),
        ("return A[0] > 0, b > 0", 1, "shape (40, 6)"),
        ("return A > 0, True", 1, "shape (40,)"),
        ("return A * 0 + 0.5, b > 0", 1, "returns 0.5 in A_seen"),
        ("return A > 0, b * float('nan')", 1, "returns nan in b_seen"),
        ("A[A > 1] = 0", 2, "read-only"),
    ],
)
def test_a_mistake_in_a_mask(body, line, words, cli):
    write("mine.py", f"def hide(rng, A, b, p, q):\n    {body}\n")
    said = cli("run", write("c.yaml", SMALL_YAML + "mask: mine.py:hide"), status=1).stderr
    assert said.startswith(f"error: {Path.cwd() / 'mine.py'}:{line}: ")
    assert words in said
    (row,) = json.loads(cli("theory", "c.yaml", "--json").stdout)  # which does not execute it
    assert ["fresh masks" in note for note in row["notes"]] == [True]


def test_a_sparse_matrix_is_refused():
    with pytest.raises(pols.InputError, match="needs a dense A"):
        pols.run("sparse", overrides={"mask": largest_hidden})
