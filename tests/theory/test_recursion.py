import numpy as np
import pytest

from pols.problem.solve import solve_own
from pols.theory.moments import Moments
from pols.theory.recursion import Recursion
from support.enumeration import (
    relative_error,
    second_moment_step,
)
from support.outcomes import both_samplings, enumerated, every_method, every_shape
from support.replay import settings_for


@every_shape
@every_method
@both_samplings
def test_horizon_and_stability(shape, method, sampling):
    A, b, x_star, settings, chances, G = enumerated(shape, method, sampling)
    resolved = settings_for(A, **settings, method=method, sampling=sampling)
    moments = Moments(solve_own(A, b).problem, resolved)
    verdicts = set()
    for alpha in np.geomspace(1e-3, 10, 25):
        step = second_moment_step(chances, G, alpha)
        stable = abs(np.linalg.eigvals(step[:-1, :-1])).max() < 1
        horizon = Recursion(moments, alpha).horizon()
        assert (horizon is not None) == stable
        verdicts.add(stable)
        if stable:
            fixed = np.linalg.solve(np.eye(len(step) - 1) - step[:-1, :-1], step[:-1, -1])
            assert horizon == pytest.approx(relative_error(np.append(fixed, 1), x_star), rel=1e-7)
    assert verdicts == {True, False}
