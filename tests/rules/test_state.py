"""`setup`, and `step.state`, `step.row` and `step.rng`."""

import re
import subprocess
from pathlib import Path

import numba
import numpy as np
import pytest
from scipy import sparse

import pols
from pols.solver.sampling import rule_generator
from support.common import POLS, SMALL
from support.figures import legend_of
from support.own_rules import UNCOMPILED, A, b, with_rule


def saga(x, step):
    residuals, mean = step.state
    a, i = step.A[0], step.row
    change = a @ x - step.b[0] - residuals[i]
    x -= step.alpha * (change * a + mean)
    mean += change * a / len(residuals)
    residuals[i] += change


saga.setup = lambda data: (np.zeros(len(data.b)), np.zeros(data.A.shape[1]))


def test_saga_compiles_and_finds_the_solution_of_inconsistent_data(caplog):
    config = SMALL | {"p": 1, "q": 1, "rhs": "inconsistent", "alpha": 0.02, "iterations": 5000}
    plain, ours = pols.run(config | {"curves": {"method": ["debiased", saga]}}).error[0, :, :, -1]
    assert ours.max() < 1e-20
    assert plain.min() > 1e-4
    assert "in Python" not in caplog.text


NAMED = """\
from typing import NamedTuple
import numpy as np

class Tally(NamedTuple):
    sums: np.ndarray
    more: tuple

def rule(x, step):
    sums = step.state.sums
    sums[0] += step.rng.random()
    sums[1] += step.rng.integers(step.state.more[0])
    sums[2] += step.rng.standard_normal()
    x[0], x[1], x[2], x[3] = sums[0], sums[1], sums[2], step.state.more[1]

rule.setup = lambda data: Tally(np.zeros(3), (7, data.rng.random()))
"""


def test_compiled_draws_are_numpys_and_a_named_tuple_is_found_on_disk(cli, monkeypatch):
    config = with_rule(NAMED, "rule")
    assert "in Python" not in cli("run", config, "--no-plot", "--jobs", "3").stderr
    for trial, x in enumerate(pols.load("results/c.npz").x[0, 0]):
        rng = rule_generator(0, trial)
        in_setup = rng.random()
        draws = [(rng.random(), rng.integers(7), rng.standard_normal()) for _ in range(400)]
        np.testing.assert_allclose(x[:4], [*np.sum(draws, axis=0), in_setup], rtol=1e-12)

    monkeypatch.setenv("NUMBA_DEBUG_CACHE", "1")
    command = [*POLS, "run", config, "--no-plot", "--force", "--jobs", "1", "--out", "again"]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert re.findall(r"data (\w+) .*\.rule_", said) == ["loaded"] * 2
    np.testing.assert_array_equal(pols.load("again/c.npz").x, pols.load("results/c.npz").x)


def test_draws_disturb_neither_blocks_nor_masks():
    steps = []

    def spy(x, step, draws):
        step.rng.random(draws)
        steps.append((step.row, step.left, step.A.tolist(), step.b.tolist()))

    config = {"method": spy, "tau": 2, "trials": 1, "curves": {"params.draws": [0, 5]}}
    pols.run(SMALL | config, jobs=1)
    assert steps[:400] == steps[400:]


def test_machine_code_sees_a_global_that_the_setup_sets(cli):
    source = "level = 0.0\ndef rule(x, step):\n    x[0] = level\n"
    source += "def start(data, to):\n    global level\n    level = to\n    return ()\n"
    config = with_rule(source + "rule.setup = start\n", "rule", "curves: {params.to: [0.5, 0.25]}")
    assert "in Python" not in cli("run", config, "--no-plot").stderr
    assert pols.load("results/c.npz").x[0, :, :, 0].tolist() == [[0.5] * 3, [0.25] * 3]


def test_a_rule_that_the_user_has_compiled_keeps_its_setup():
    @numba.njit
    def rule(x, step):
        x[0] = step.state

    rule.setup = lambda data: 0.5
    assert pols.run(UNCOMPILED | {"method": rule}).x[0, 0, 0, 0] == 0.5


@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("mask", ["fresh", "fixed"])
def test_what_a_setup_is_shown(mask, is_sparse):
    shown, steps = [], []

    def spy(x, step):
        steps.append(step)

    def setup(data):
        shown.append(data)
        return ()

    spy.setup = setup
    holed = A * (abs(A) > 0.5)
    config = {"data": {"A": holed, "b": b, "sparse": is_sparse}, "mask": mask, "p": 0.7, "q": 0.6}
    config |= {"method": spy, "ell": 3, "sampling": "cyclic", "alpha": 1, "iterations": 8}
    pols.run(config | {"trials": 1})
    (data,) = shown
    assert [step.row for step in steps] == list(range(0, 23, 3))
    assert (data.p, data.q) == (0.7, 0.6)

    dense = sparse.csr_array.toarray if is_sparse else np.asarray
    A_seen, b_seen = dense(data.A_seen), data.b_seen
    in_steps = np.vstack([step.A_seen for step in steps]) & ((holed != 0) | (not is_sparse))
    assert np.array_equal(A_seen, in_steps) == (mask == "fixed")
    assert np.array_equal(b_seen, np.hstack([step.b_seen for step in steps])) == (mask == "fixed")
    assert 0.55 < A_seen[holed != 0].mean() < 0.85
    assert not b_seen.all()
    if is_sparse:
        assert data.A.nnz == A_seen.sum()
    np.testing.assert_array_equal(dense(data.A), holed * A_seen)
    np.testing.assert_array_equal(data.b, b * b_seen)
    np.testing.assert_array_equal(dense(data.A_complete), holed)
    np.testing.assert_array_equal(data.b_complete, b)
    arrays = data.A.data if is_sparse else data.A, data.b, data.b_seen, data.b_complete
    assert not any(array.flags.writeable for array in arrays)


def test_a_setup_can_estimate_p_under_fresh_masks():
    def rule(x, step):
        x[0] = step.state

    rule.setup = lambda data: data.A_seen.mean()
    shares = pols.run(UNCOMPILED | {"m": 5000, "p": 0.6, "method": rule}).x[0, 0, :, 0]
    np.testing.assert_allclose(shares, 0.6, atol=0.015)  # five standard errors
    assert len(set(shares)) == 3


def test_tables_and_legends_mark_a_rule_that_sees_the_complete_data(cli):
    def solving(setup):
        def rule(x, step):
            x[:] = step.state

        rule.setup = setup
        return rule

    fair = solving(lambda data: np.linalg.lstsq(data.A, data.b)[0])
    knowing = solving(lambda data: np.linalg.lstsq(data.A_complete, data.b_complete)[0])
    curves = [{"label": "fair", "method": fair}, {"label": "knowing", "method": knowing}]
    trace = pols.run(UNCOMPILED | {"curves": curves})
    assert trace.error[0, 1, :, -1].max() < 1e-20 < 1e-3 < trace.error[0, 0, :, -1].min()
    trace.save("t.npz")
    for text in (
        str(legend_of(pols.plot("t.npz"))),
        cli("show", "t.npz").stdout,
        cli("show", "t.npz", "--latex").stdout,
        cli("table", "t.npz", "--baseline", "knowing").stdout,
        cli("table", "t.npz", "--latex").stdout,
    ):
        assert "knowing (oracle)" in text
        assert "fair (oracle)" not in text


@pytest.mark.parametrize(
    ("ending", "line", "words"),
    [
        ("", 2, "step.state is None until you set `rule.setup = ...`"),
        ("rule.setup = lambda data: data.b", 2, "change a .copy() (in step 0"),
        ("rule.setup = lambda data: [0]", 3, "rule.setup returns a list of 1; it must return a"),
        ("rule.setup = lambda data: (1, None)", 3, "rule.setup returns None"),
        ("rule.setup = lambda data: data.x", 3, "its fields are A, b, A_seen, b_seen, p, q, rng"),
        ("rule.setup = lambda: 0", 3, "rule.setup cannot be called with (data"),
    ],
)
def test_a_mistake_in_a_setup(ending, line, words, cli):
    config = with_rule(f"def rule(x, step):\n    step.state[0] = 1\n{ending}\n", "rule")
    *_, said = cli("run", config, status=1).stderr.splitlines()
    assert said.startswith(f"error: {Path.cwd() / 'rules.py'}:{line}: ")
    assert words in said
