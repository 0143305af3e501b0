"""Refusing a rule that cannot follow its curve's settings, which would spoil a comparison."""

import io
from contextlib import redirect_stdout
from dataclasses import replace

import numpy as np
from numpy.linalg import norm

from pols.choices.masks import observe
from pols.config.settings import Settings
from pols.errors import InputError, SettingError
from pols.problem.model import Problem
from pols.runner.plan import Curve, Plan
from pols.runner.work import Task
from pols.usercode.calls import Calls
from pols.usercode.function import UserCodeError, UserFunction

_NEGLIGIBLE_GAIN = 0.01  # with the blocks' gains so near 1, step.alpha is the config's alpha
_PROBES = 3  # problems, since a rule may pass over a block
_BLOCKS = 4  # of each, so that a rule which scales by its past gradients has some
_SMALL_B = 1e-4  # so that no gradient is clipped
_SAME = 1e-4  # relative: it admits a guard such as a @ a + 1e-8


def require_fitting_rules(plan: Plan) -> None:
    """Check all curves and candidates whose rules are loaded."""
    candidates = (curve for own in plan.candidates.values() for curve in own)
    probed = set()
    for curve in (*plan.curves, *candidates):
        settings = curve.settings
        rule = settings.rule
        if not (rule and rule.loaded):
            continue
        with curve.written.placing_errors():
            if settings.tau < curve.source.n and not rule.may_read("left", "right"):
                raise SettingError(
                    f"tau is {settings.tau}, but {rule.title} never reads step.left or step.right, "
                    "and so would move all columns; change only x[step.left:step.right], or give "
                    "its curve `tau: n`",
                    key="tau",
                )
            if settings.has_random_blocks:
                _require_random_rows_followed(rule, settings)
                continue
            asked = replace(settings, alpha=None, schedule=None), curve.source
            if settings.sampling.has_equal_chances or asked in probed:
                continue
            probed.add(asked)
            if rule.may_read("alpha") and _divides_by_norms(curve) and _has_unequal_gains(curve):
                raise SettingError(
                    f"the step of {rule.title} does not grow with a row's norm, but with "
                    f"`sampling: {settings.sampling.name}` step.alpha is divided by that norm's "
                    "square; take a fixed factor, such as Kaczmarz's relaxation, from `params`",
                    key="sampling",
                )


def _require_random_rows_followed(rule: UserFunction, settings: Settings) -> None:
    if settings.ell > 1 and rule.may_read("row") and not rule.may_read("rows"):
        raise SettingError(
            f"{rule.title} reads step.row, but the rows of a random block do not follow that one; "
            "take their indices from step.rows",
            key="blocks",
        )
    is_weighted = not settings.sampling.has_equal_chances
    if is_weighted and rule.may_read("alpha") and not rule.may_read("weights"):
        raise SettingError(
            f"{rule.title} never reads step.weights, and so would be biased when random blocks "
            "draw each row by its norm; multiply each row's term by its weight, or take a fixed "
            "factor, such as Kaczmarz's relaxation, from `params` in place of step.alpha",
            key="blocks",
        )


def _has_unequal_gains(curve: Curve) -> bool:
    source, settings = curve.source, curve.settings
    if not source.is_held or settings.has_fixed_holes:
        return True
    blocks = settings.partition(source.m, source.n)
    chances = settings.sampling.chances(observe(source.build().A, None, settings.ell), blocks)
    return bool(chances and (abs(chances.gains - 1) > _NEGLIGIBLE_GAIN).any())


def _divides_by_norms(curve: Curve) -> bool:
    """Whether a step depends on its block, and yet stays the same if A and b are doubled."""

    def changes(A_factor: float | np.ndarray, b_factor: float) -> np.ndarray:
        return np.array([_last_change(curve, seed, A_factor, b_factor) for seed in range(_PROBES)])

    try:
        with redirect_stdout(io.StringIO()):
            plain = changes(1, 1)
            doubled = changes(2, 2)
            mirrored = changes((-1.0) ** np.arange(curve.source.n), -1)
    except UserCodeError:  # it needs its own problem, and the trials report any real fault
        return False
    return bool(norm(doubled - plain) < _SAME * norm(mirrored - plain))


def _last_change(
    curve: Curve, seed: int, A_factor: float | np.ndarray, b_factor: float
) -> np.ndarray:
    """Take a step on each block of a small problem, whose last block is multiplied by the factors.

    The setup sees them too, since it may work out the rows' norms beforehand.
    """
    from scipy.sparse import csr_array

    from pols.rules.state import data_of, set_up
    from pols.rules.step import MEMORY_ROWS, Step

    settings = curve.settings
    assert settings.rule
    ell, n, p, q = settings.ell, curve.source.n, settings.p, settings.q
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((_BLOCKS * ell, n))
    b = _SMALL_B * rng.standard_normal(len(A))
    A[-ell:] *= A_factor
    b[-ell:] *= b_factor
    problem = Problem(A if curve.source.nonzeros is None else csr_array(A), b, np.zeros(n))

    calls = Calls(dict(settings.params or ()), entropy=[seed])
    rule = calls.callee(settings.rule)
    rule.instance.logs = []  # these steps are of no trial
    setup = calls.setup_of(settings.rule)
    state = set_up(setup, data_of(problem, None, p, q, rng))[0] if setup else None
    x = np.zeros(n)
    memory = np.zeros((MEMORY_ROWS, n))
    for k, row in enumerate(range(0, len(A), ell)):
        block = A[row : row + ell].copy(), b[row : row + ell].copy()
        seen = np.ones((ell, n), bool), np.ones(ell, bool)
        rows = np.arange(row, row + ell), np.ones(ell)
        step = Step(*block, *seen, 0, settings.tau, k, 1 / n, p, q, memory, row, rng, state, *rows)
        before = x.copy()
        rule(x, step, when="in a test")
    return x - before


def automatic_rules(plan: Plan) -> dict[str, Curve]:
    """The first curve on each problem whose rule takes its step size from `alpha: auto`."""
    curves: dict[str, Curve] = {}
    for curve in plan.curves:
        rule = curve.settings.rule
        if rule and curve.settings.stages is None and rule.may_read("alpha"):
            curves.setdefault(curve.source.identity, curve)
    return curves


def unequal_steps(curve: Curve, built_in: Task) -> InputError:
    """The error for such a curve, beside a method that has got a step size for each column."""
    assert curve.settings.rule
    return curve.written.place_of("alpha").error(
        f"`alpha: auto` gives {built_in.name} a step size for each column, since their norms "
        f"differ, but {curve.settings.rule.title} gets only one; scale A's columns to equal norms, "
        "or set `alpha` to a number or a best_of"
    )
