import re

import numpy as np
import pytest

import pols
from support.common import SMALL, SMALL_YAML, write
from support.runs import final_errors


@pytest.mark.parametrize("mask", ["fresh", "fixed"])
def test_badly_scaled_columns_are_named(mask, caplog):
    A = np.random.default_rng(0).standard_normal((40, 3)) * [1, 1e5, 1]
    final_errors(A, A.sum(axis=1), p=0.9, mask=mask)
    assert "badly scaled: column 2 is up to" in caplog.text


def test_a_curve_that_ends_above_its_start_is_reported(caplog):
    pols.run({"m": 30, "n": 4, "q": 0.1, "alpha": 0.1, "iterations": 1e4, "trials": 400})
    assert "above its starting error of 1" in caplog.text
    assert "scaled" not in caplog.text


def test_a_diverging_curve_is_a_result(cli):
    result = cli("run", write("c.yaml", SMALL_YAML + "theory: true\ncurves: {alpha: [0.01, 3]}"))
    assert "warning: c: curve 'alpha = 3': 3 of 3 trials diverged" in result.stderr
    assert "unstable" in result.stdout
    trace = pols.load("results/c.npz")
    assert np.isfinite(trace.error[0, 0]).all()
    assert np.isinf(trace.error[0, 1, :, -1]).all()
    assert np.isinf(trace.expected[0, 1, -1])
    assert "diverges" in [text.get_text() for text in pols.plot(trace).legends[0].get_texts()]


def test_an_end_just_above_the_start_is_shown_to_differ(caplog):
    def backwards(x, step):
        x += 1e-6 * step.A[0] * (step.A[0] @ x - step.b[0])

    trace = pols.run({"m": 30, "n": 4, "alpha": 1, "iterations": 8, "method": backwards})
    (end,) = re.findall(r"it ends at (\S+), above its starting error of 1\n", caplog.text)
    assert float(end) - 1 == pytest.approx(trace.error[..., -1].mean() - 1, rel=0.5)


def test_divergence_is_reported_once_with_advice_on_alpha(cli):
    result = cli("run", write("c.yaml", SMALL_YAML), "--set", "alpha=3", "--no-plot")
    assert result.output.count("diverged") == 1
    assert "alpha = 3 is probably too large" in result.stderr
    assert "3 of 3 trials diverged" in cli("show", "results/c.npz").stdout


def test_no_smaller_alpha_is_advised_where_none_would_help(caplog):
    def ignores_alpha(x, step):
        x += 1 + abs(x)

    pols.run(SMALL | {"method": ignores_alpha, "compile": False})
    pols.run(SMALL | {"m": 20, "n": 15, "mask": "fixed", "p": 0.2})
    assert "diverged" in caplog.messages[0]
    assert "leaves no limit point in 3 of 3 trials" in caplog.messages[1]
    assert "too large" not in caplog.text


def two_thirds_of_A(rng, A, b, p, q):
    return np.arange(A.size).reshape(A.shape) % 3 > 0, np.ones(len(b), bool)


def whole_rows(rng, A, b, p, q):
    return np.broadcast_to(rng.random((len(b), 1)) < p, A.shape), rng.random(len(b)) < q


def about_masks(caplog):
    return [message for message in caplog.messages if "its mask observes" in message]


@pytest.mark.parametrize(
    ("shares", "words"),
    [
        ({"p": 1, "q": 1}, "0.67 of A, but the method assumes p = 1; set `p: 0.67`"),
        ({"p": 0.9, "q": 0.5}, "0.67 of A and 1 of b, but the method assumes p = 0.9 and q = 0.5"),
    ],
)
def test_an_own_masks_shares_stand_beside_those_assumed(shares, words, caplog, tmp_path):
    config = SMALL | shares | {"mask": two_thirds_of_A, "curves": {"method": ["debiased", "skip"]}}
    for _ in ("computed", "cached"):
        caplog.clear()
        pols.run(config, cache=tmp_path)
        (warning,) = about_masks(caplog)
        assert "curve 'debiased' and 1 more" in warning
        assert words in warning


def test_shares_that_differ_by_chance_or_are_not_used_pass(caplog):
    def ignores_p(x, step):
        x += step.alpha * step.b[0] * step.A[0]

    for seed in range(10):
        pols.run(SMALL | {"mask": whole_rows, "seed": seed})
    unused = {"p": 1, "q": 1, "iterations": 8, "curves": {"method": ["naive", ignores_p]}}
    pols.run(SMALL | {"mask": two_thirds_of_A} | unused)
    assert not about_masks(caplog)
