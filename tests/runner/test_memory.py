import numpy as np
import pytest

from pols.runner.memory import peak_bytes
from pols.runner.run import Study
from support.common import SMALL


def estimate(config, workers=1):
    (plan,) = Study([config], {}).plans
    return peak_bytes(plan, workers)


def test_the_theory_needs_room_on_every_worker():
    config = SMALL | {"m": 5000, "n": 100, "theory": True}
    one_matrix = 8 * 5000 * 100
    assert estimate(config, workers=3) - estimate(config, workers=2) > 10 * one_matrix


def test_all_own_matrices_are_held_at_once_and_generated_ones_in_turn():
    matrices = np.random.default_rng(0).standard_normal((4, 4000, 32))
    steps = {"alpha": 0.01, "iterations": 10, "trials": 1}
    own = steps | {"curves": [{"data": {"A": A}} for A in matrices]}
    generated = steps | {"n": 32, "curves": {"m": [4000, 4001, 4002, 4003]}}
    assert estimate(own) > matrices.nbytes > 2 * estimate(generated)


def test_the_automatic_step_needs_a_copy_of_A_and_with_fixed_masks_two_on_every_worker():
    given = SMALL | {"m": 100_000, "n": 400}
    one_matrix = 8 * 100_000 * 400
    for mask, copies in [("fresh", 1), ("fixed", 6)]:
        config = given | {"mask": mask}
        more = estimate(config | {"alpha": "auto"}, workers=3) - estimate(config, workers=3)
        assert more / one_matrix == pytest.approx(copies, rel=0.05)
