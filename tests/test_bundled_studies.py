"""The bundled configs, against the references, the exact theory and the paper's claims."""

from functools import cache

import numpy as np
import pytest

import pols
from pols.choices.methods import Method
from pols.trace.compare import differences
from support.common import ROOT

pytestmark = pytest.mark.slow

FIGURES = ["fig1", "fig2", "fig3"]


@cache
def figure(name):
    return pols.run(name, overrides={"theory": name in FIGURES})


def reference(name):
    return ROOT / "results" / "reference" / f"{name}.npz"


def horizons(trace):
    return trace.error[..., -20:].mean(axis=(2, 3))


def disagreements(error, expected):
    """The curves whose mean leaves the prediction by more than sampling error.

    Ratios are averaged over each tenth of the run, and tested across trials: 7 standard
    errors have a chance of 6e-5 under Student's t with 9 degrees of freedom.
    """
    ratios = error[..., 1:] / expected[:, :, None, 1:] - 1
    tenths = ratios.reshape(*ratios.shape[:3], 10, -1).mean(axis=-1)
    standard_error = tenths.std(axis=2, ddof=1) / np.sqrt(tenths.shape[2])
    return ~(abs(tenths.mean(axis=2)) < 7 * standard_error).all(axis=-1)


@pytest.mark.parametrize("name", FIGURES)
def test_matches_the_reference(name, cli):
    figure(name).save("new.npz")
    cli("check", "new.npz", reference(name))


@pytest.mark.parametrize("name", FIGURES)
def test_matches_the_exact_theory(name):
    assert not disagreements(figure(name).error, figure(name).expected).any()


def test_matches_the_exact_theory_for_another_seed():
    curves = [{"method": "naive"}, {"ell": 7, "tau": 3}, {"ell": "m", "average": True}]
    config = {"m": 120, "n": 30, "p": 0.6, "q": 0.8, "alpha": 1e-3, "iterations": 4000}
    trace = pols.run(config | {"seed": 77, "trials": 40, "theory": True, "curves": curves})
    assert not disagreements(trace.error, trace.expected).any()


def test_the_sparse_kernel_matches_the_exact_theory():
    curves = [
        {"method": "naive"},
        {"ell": 7, "tau": 13},
        {"ell": "m", "alpha": 1e-3, "average": True},
    ]
    curves += [{"method": "skip", "tau": 20}, {"sampling": "norm", "ell": 2, "average": True}]
    overrides = {"theory": True, "alpha": 0.02, "iterations": 5000, "trials": 40, "curves": curves}
    trace = pols.run("sparse", overrides=overrides)
    assert not disagreements(trace.error, trace.expected).any()


def test_what_the_comparison_with_rivals_shows():
    (debiased, skip, momentum, zero_fill), fixed, correlated = horizons(
        pols.run("rivals", overrides={"trials": 3})
    )
    assert skip < 0.5 * debiased
    assert momentum == pytest.approx(debiased, rel=0.1)
    assert skip < zero_fill < debiased
    assert fixed.argmin() == 3
    assert correlated[3] > 3 * correlated[0]


def test_what_the_tuned_comparison_shows_for_another_seed():
    table = pols.table(pols.run("rivals-tuned", overrides={"seed": 1}), baseline="Algorithm 2")
    assert "may lie beyond" not in repr(table)
    gains = np.reshape([result["gain"] for result in table.results], (3, 4))
    _, skip, momentum, (fresh, fixed, correlated) = gains.T
    assert (skip > 1.8).all()
    assert momentum == pytest.approx(1, abs=0.1)
    assert fresh == pytest.approx(1, abs=0.3)
    assert fixed > 2
    assert correlated < 0.6


def test_algorithm_2_behaves_like_dsbgs():
    algorithm2, dsbgs, _ = np.log10(figure("dsbgs").error[..., 100].mean(axis=2)).T
    np.testing.assert_allclose(algorithm2, dsbgs, rtol=0.05)


@pytest.mark.parametrize("fault", ["step 5% off", "no diagonal correction"])
def test_both_checks_catch(fault, monkeypatch):
    if fault == "step 5% off":
        wrong = pols.run("fig1", overrides={"alpha": 1.05e-4})
    else:
        weights = Method.weights
        with monkeypatch.context() as patch:
            patch.setattr(Method, "weights", lambda *a: weights(*a)._replace(correction=0.0))
            wrong = pols.run("fig1")
    assert len(list(differences(wrong, pols.load(reference("fig1"))))) >= 6
    assert disagreements(wrong.error, figure("fig1").expected).any()


def test_complete_consistent_data_converge():
    mean = figure("fig1").error[0, 0].mean(axis=0)
    assert mean[-1] < 1e-11
    assert (np.diff(mean) < 0).all()


def test_the_horizon_grows_as_p_and_q_fall():
    assert (np.diff(np.log(horizons(figure("fig1")))) > np.log(1.5)).all()


def test_the_horizon_is_proportional_to_alpha():
    per_alpha = horizons(figure("fig2")) / [1e-4, 10**-4.5, 1e-5]
    np.testing.assert_allclose(per_alpha / per_alpha[:, :1], 1, rtol=0.1)


def test_the_schedule_needs_far_fewer_steps_than_any_constant_step():
    final = figure("fig3").error[:, 3, :, -1].mean(axis=1)
    constant = figure("fig2")
    reached = constant.error.mean(axis=2) <= final[:, None, None]
    assert reached.any()
    assert constant.iteration[reached].min() > 2 * 200_000


def test_the_automatic_step_beats_the_schedule():
    final = figure("auto").error[..., -1].mean(axis=2)
    assert (final[:, 2] < 2.4e-4).all()
    assert (final[:, 2] < final[:, 0]).all()
    assert (final[:, 1] < 1.3 * final[:, 0]).all()


def test_the_naive_update_is_biased():
    debiased, naive = horizons(figure("naive")).T
    assert (naive > 20 * debiased).all()


def test_all_special_cases_converge():
    assert (horizons(figure("special-cases")) < 0.01).all()


def test_a_fixed_mask_leads_to_its_own_limit():
    trace = figure("masks")
    assert np.isnan(trace.limit[0]).all()
    assert (horizons(trace)[1] > 20 * horizons(trace)[0]).all()
    np.testing.assert_allclose(trace.error[1, 0, :, -50:].mean(axis=1), trace.limit[1, 0], rtol=0.1)


def test_the_bundled_horizon_is_proportional_to_alpha_until_it_is_unstable():
    trace = pols.run("horizon", overrides={"curves.p": [0.9], "trials": 2})
    alphas = [curve["settings"]["alpha"] for curve in trace.meta["panels"][0]["curves"]]
    per_alpha = trace.horizon[0] / alphas
    np.testing.assert_allclose(per_alpha[:7], per_alpha[0], rtol=0.05)
    assert np.isinf(per_alpha[-1])


def test_on_a_tall_table_algorithm_2_lies_between_mean_filling_and_the_default_fit():
    curves = [{}, {"estimator": ["mean_fill", "auto"]}]
    tall = {"problem": f"{ROOT / 'configs/regressions.py'}:tall", "m": 20000, "n": 20}
    trace = pols.run("estimators", overrides={"p": 0.9, "panels": [tall], "curves": curves})
    algorithm2, mean_fill, auto = np.median(trace.error[0, :, :, -1], axis=1)
    assert 3 * auto < algorithm2 < mean_fill / 10


def test_on_a_real_table_the_default_fit_predicts_best_if_holes_are_few():
    shares = {"curves.0.p": 0.9, "curves.1.p": 0.9}
    trace = pols.run("estimators-real", overrides=shares)
    *others, auto = np.median(trace.metrics["risk"][0, :, :, -1], axis=1)  # of diabetes
    assert 1.5 * auto < min(others)
