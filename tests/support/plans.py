"""A problem as the automatic step meets it, with fresh masks and blocks of equal chances."""

import numpy as np
from scipy import sparse

from pols.problem.solve import solve_own
from pols.solver.auto.observed import Observed
from support.replay import settings_for


def observed_of(A, b=None, **written):
    b = np.ones(A.shape[0]) if b is None else b
    problem = solve_own(A, b, sparse=sparse.issparse(A)).problem
    settings = settings_for(A, alpha="auto", iterations=1, **written)
    return Observed.of(problem, settings, observation=None, chances=None)
