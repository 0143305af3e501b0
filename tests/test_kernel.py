"""The compiled kernel against the plain NumPy form, and its random numbers."""

import itertools
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from conftest import ROOT
from enumeration import tiny_problem
from scipy import stats

from pols.compilation.jit import compiled
from pols.compilation.layout import padded, vectors
from pols.solver.descent import make_sampler
from pols.solver.masks import Mask, TrialSeeds
from pols.solver.recipe import Recipe, Stage
from pols.solver.reference import algorithm2, gradient
from pols.solver.streams import draw_mask, uniform
from pols.solver.trial import plan_steps, run_trial
from pols.theory import expected_error

SEEDS = TrialSeeds.of(3, 1)


def splitmix(key, k):
    z = (int(key) + k * 0x9E3779B97F4A7C15) % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return z ^ z >> 31


def xoshiro(s):
    """One output of each of the eight generators in s, which is 4×8."""
    output = ((s[0] + s[3]) << 23 | (s[0] + s[3]) >> 41) + s[0]
    shifted = s[1] << 17
    s[2] ^= s[0]
    s[3] ^= s[1]
    s[1] ^= s[2]
    s[0] ^= s[3]
    s[2] ^= shifted
    s[3] = s[3] << 45 | s[3] >> 19
    return output


def bernoulli_512(state, p):
    seen, undecided = np.zeros(512, bool), np.ones(512, bool)
    for k in itertools.count(1):
        tails = np.unpackbits(xoshiro(state).view(np.uint8), bitorder="little") == 1
        seen[undecided & ~tails] = int(p * 2**k) % 2
        undecided &= tails
        if k >= 12 and k % 4 == 0 and not undecided.any():
            return seen


def replay(A, b, recipe):
    """Every reported iterate of the NumPy form, fed with the kernel's random numbers."""
    (m, n), ell, tau, p, q = A.shape, recipe.ell, recipe.tau, recipe.p, recipe.q
    (s, t), width = recipe.blocks(m, n), 8 * vectors(n)
    sampler, fixed = make_sampler(SEEDS.kernel, n), Mask.draw(m, n, p, q, SEEDS.fixed_mask)
    state, stock = sampler.state.reshape(4, 8), []

    def draw(key, k):
        return (splitmix(key, k) >> 11) / 2**53

    def fresh(height):
        """Each pair of rows takes its mask from the end of the stock."""
        nonlocal stock
        pairs = []
        for top in range(0, height, 2):
            size = min(2, height - top) * width
            if len(stock) < size:
                stock = np.concatenate([bernoulli_512(state, p) for _ in sampler.bits[::64]])
            stock, bits = stock[:-size], stock[-size:]
            pairs.append(bits.reshape(-1, width)[:, :n])
        return np.vstack(pairs)

    x, path = np.zeros(n), [np.zeros(n)]
    for k, alpha in enumerate(a for a, length in recipe.stages for _ in range(length)):
        i, j = int(draw(sampler.block_key, 2 * k) * s), int(draw(sampler.block_key, 2 * k + 1) * t)
        rows, J = slice(i * ell, (i + 1) * ell), slice(j * tau, (j + 1) * tau)
        if recipe.mask == "fixed":
            seen = np.unpackbits(fixed.A_bits[rows], axis=1, count=n, bitorder="little")
            b_seen = fixed.b_seen[rows]
        else:
            seen = fresh(len(b[rows])) if p < 1 else 1
            b_seen = [draw(sampler.b_key, k * ell + r) < q for r in range(len(b[rows]))]
        shares = (p, q) if recipe.method == "debiased" else (1, 1)
        x[J] -= alpha * gradient(A[rows] * seen, b[rows] * b_seen, x, J, *shares)
        path.append(x.copy())
    path, start = np.array(path), recipe.tail_start + 1
    path[start:] = path[start:].cumsum(axis=0) / np.arange(1, len(path) - start + 1)[:, None]
    return path


def assert_kernel_matches(m, n, recipe):
    A, b, x_star = tiny_problem(m, n)
    errors = run_trial(padded(A), b, x_star, recipe, SEEDS, np.arange(recipe.iterations + 1))
    expected = np.square(replay(A, b, recipe) - x_star).sum(axis=1) / (x_star @ x_star)
    assert abs(expected[-1] - 1) > 1e-6
    np.testing.assert_allclose(errors, expected, rtol=1e-11)


@pytest.mark.parametrize("ell", [1, 2, 3, 4, 7, 23])
@pytest.mark.parametrize("tau", [1, 3, 8, 10, 19])
@pytest.mark.parametrize("mask", ["fresh", "fixed"])
@pytest.mark.parametrize("p", [0.7, 1.0])
def test_every_block_shape(ell, tau, mask, p):
    stages = (Stage(0.02, 15), Stage(0.004, 25))
    assert_kernel_matches(23, 19, Recipe(ell, tau, p, 0.85, 40, stages, mask))


@pytest.mark.parametrize(
    "change",
    [
        {"method": "naive"},
        {"average": True},
        {"p": 1.0},
        {"q": 1.0},
        {"p": 1.0, "q": 1.0},
        {"mask": "fixed"},
    ],
    ids=str,
)
@pytest.mark.parametrize(("m", "n", "ell"), [(9, 1, 2), (40, 21, 2), (30, 16, 5), (301, 300, 3)])
def test_every_variant(change, m, n, ell):
    settings = {"ell": ell, "tau": n, "p": 0.6, "q": 0.8, "iterations": 30} | change
    assert_kernel_matches(m, n, Recipe(**settings, stages=(Stage(0.1 / n, 30),)))


def test_the_numpy_loop_has_the_predicted_mean():
    A, b, x_star = tiny_problem(7, 3)
    settings = {"ell": 2, "tau": 2, "p": 0.7, "q": 0.9, "alpha": 0.05}
    rng = np.random.default_rng(0)
    ends = np.array([algorithm2(A, b, **settings, iterations=30, rng=rng) for _ in range(600)])
    errors = np.square(ends - x_star).sum(axis=1) / (x_star @ x_star)
    assert abs(errors.mean() - expected_error(A, b, 30, **settings)) < 4 * stats.sem(errors)


def test_the_generators_give_their_published_outputs():
    assert splitmix(1234567, 1) == 6457827717110365317
    assert splitmix(1234567, 2) == 3203168211198807973
    state = np.repeat(np.arange(1, 5, dtype=np.uint64)[:, None], 8, axis=1)
    assert [xoshiro(state)[0] for _ in range(3)] == [41943041, 58720359, 3588806011781223]


@compiled
def fill(state, digits, bits, key, uniforms):
    draw_mask(state, digits, bits)
    for k in range(len(uniforms)):
        uniforms[k] = uniform(key, k)


def sample(p, trial=0):
    sampler = make_sampler(TrialSeeds.of(0, trial).kernel, 1, p=p)
    bits, uniforms = np.empty(64 * 20_000, np.uint8), np.empty(200_000)
    fill(sampler.state, sampler.digits, bits, sampler.block_key, uniforms)
    return np.unpackbits(bits).reshape(-1, 512), uniforms


@pytest.mark.parametrize("p", [0.001, 0.3, 0.5, 0.9, 0.9999])
def test_masks_have_rate_p(p):
    seen = sample(p)[0]
    assert stats.binomtest(int(seen.sum()), seen.size, p).pvalue > 1e-4


@pytest.mark.parametrize("p", [0.3, 0.9])
def test_mask_bits_are_independent(p):
    z, other = ((sample(p, trial)[0] - p) / np.sqrt(p * (1 - p)) for trial in (0, 1))
    within = (z.T @ z)[np.triu_indices(512, 1)]
    for products in (within, z[1:].T @ z[:-1], z.T @ other, z.sum(axis=0)):
        scores = products.ravel() / np.sqrt(len(z))
        assert abs(scores).max() < 6
        assert stats.chi2.sf(scores @ scores, len(scores)) > 1e-4


def test_blocks_are_uniform_and_independent():
    pairs = (sample(0.5)[1] * 20).astype(int).reshape(-1, 2) @ [20, 1]
    assert stats.chisquare(np.bincount(pairs, minlength=400)).pvalue > 1e-4


def test_the_automatic_step_never_sees_hidden_entries():
    A = tiny_problem(60, 9)[0]
    recipe = Recipe(3, 4, 0.6, 0.6, 5000, None, "fixed", average=True)
    mask = Mask.draw(60, 9, 0.6, 0.6, SEEDS.fixed_mask)
    holed = np.where(np.unpackbits(mask.A_bits, axis=1, count=9, bitorder="little"), A, np.nan)
    plan, blind = (plan_steps(matrix, recipe, mask, SEEDS.pilot) for matrix in (A, holed))
    assert plan.stages == blind.stages
    np.testing.assert_array_equal(plan.column_scale, blind.column_scale)


def test_compiled_code_is_cached_and_works_with_nowhere_to_cache(tmp_path):
    """A file in place of each cache folder stops even the superuser."""
    shutil.copytree(ROOT / "pols", tmp_path / "pols", ignore=shutil.ignore_patterns("__pycache__"))
    (blocker := tmp_path / "pols/solver/__pycache__").touch()
    (tmp_path / "c.yaml").write_text("{m: 9, n: 2, alpha: 0.01, iterations: 9}")

    def compiles(home):
        environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA")}
        environment |= {"HOME": str(home), "XDG_CACHE_HOME": str(home)}
        command = [sys.executable, "-m", "pols", "run", "c.yaml", "--no-plot", "--force"]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True
        )
        return "compiling" in done.stderr

    assert compiles(home=blocker)
    assert compiles(home=tmp_path)
    assert not compiles(home=tmp_path)
