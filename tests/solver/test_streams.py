import numpy as np
import pytest
from scipy import stats

from pols.compilation.jit import compiled
from pols.solver.sampling import draw_mask, kernel_seed, make_sampler, uniform
from support.replay import splitmix, xoshiro


@compiled
def fill(state, digits, bits, key, uniforms):
    draw_mask(state, digits, bits)
    for k in range(len(uniforms)):
        uniforms[k] = uniform(key, k)


def sample(p, trial=0):
    sampler = make_sampler(kernel_seed(0, trial), 1, p=p)
    bits, uniforms = np.empty(64 * 20_000, np.uint8), np.empty(200_000)
    fill(sampler.state, sampler.digits, bits, sampler.block_key, uniforms)
    return np.unpackbits(bits).reshape(-1, 512), uniforms


def test_the_generators_give_their_published_outputs():
    assert splitmix(1234567, 1) == 6457827717110365317
    assert splitmix(1234567, 2) == 3203168211198807973
    state = np.repeat(np.arange(1, 5, dtype=np.uint64)[:, None], 8, axis=1)
    assert [xoshiro(state)[0] for _ in range(3)] == [41943041, 58720359, 3588806011781223]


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
