import numpy as np
import pytest

from pols.choices.masks import Fixed
from pols.compilation.layout import padded
from pols.problem.model import Problem
from pols.solver.preparation import Case, prepare
from support.enumeration import tiny_problem
from support.replay import settings_for

AUTOMATIC = {"ell": 3, "tau": 4, "p": 0.6, "q": 0.6, "iterations": 5000}
AUTOMATIC |= {"alpha": "auto", "average": True}


@pytest.mark.parametrize("sampling", ["uniform", "norm"])
def test_with_a_fixed_mask_nothing_hidden_is_read(sampling):
    A, b, x_star = tiny_problem(60, 9)
    settings = settings_for(A, **AUTOMATIC, mask="fixed", sampling=sampling)
    mask = Fixed().draw(
        Problem(padded(A), b, x_star), 0.6, 0.6, np.random.default_rng(0), calls=None
    )
    holed = np.where(np.unpackbits(mask.A_bits, axis=1, count=9, bitorder="little"), A, np.nan)
    seeing = prepare([Case(Problem(padded(A), b, x_star), settings)], mask)
    blind = prepare([Case(Problem(padded(holed), np.nan * b, np.nan * x_star), settings)], mask)
    np.testing.assert_equal(seeing, blind)


def test_the_automatic_step_never_reads_the_solution():
    A, b, x_star = tiny_problem(60, 9)
    settings = settings_for(A, **AUTOMATIC)
    plans = (
        prepare([Case(Problem(padded(A), b, x), settings)], None) for x in (x_star, np.nan * x_star)
    )
    np.testing.assert_equal(*plans)


@pytest.mark.parametrize("mask", ["fresh", "fixed"])
def test_the_automatic_step_makes_up_for_the_naive_updates_short_steps(mask):
    """On Â and not Â/p, its mean step is p² times as long as Algorithm 2's."""
    A, b, x_star = tiny_problem(60, 9)
    problem = Problem(padded(A), b, x_star)
    plans = {}
    for method in ("debiased", "naive"):
        settings = settings_for(A, **AUTOMATIC, method=method, mask=mask)
        observation = settings.mask.draw(problem, 0.6, 0.6, np.random.default_rng(0), calls=None)
        plans[method] = prepare([Case(problem, settings)], observation).plans[0]
    assert plans["naive"].stages == plans["debiased"].stages
    np.testing.assert_allclose(plans["naive"].column_scale, plans["debiased"].column_scale / 0.36)
