"""A run is refused if the arrays that it must hold at once do not fit the machine."""

import numpy as np
import pytest

import pols
from pols.host import machine

M, N = 4000, 64
OF_A = 8 * M * N  # bytes
RUN = {"alpha": 1e-3, "iterations": 10, "trials": 6, "points": 2}
GAUSSIAN = RUN | {"m": M, "n": N}


@pytest.fixture
def fits(monkeypatch):
    def runs_in(size, config, jobs=1):
        monkeypatch.setattr(machine, "memory_limit", lambda: machine.MemoryLimit(size, "there are"))
        try:
            pols.run(config, jobs=jobs)
        except pols.InputError as error:
            assert "of memory" in str(error)
            return False
        return True

    return runs_in


def test_A_must_fit(fits):
    assert not fits(OF_A, GAUSSIAN)
    assert fits(2 * OF_A, GAUSSIAN)


def test_the_trace_must_fit(fits):
    errors = {"points": 1000, "trials": OF_A // 8 // 1000 * 2}
    assert not fits(2 * OF_A, GAUSSIAN | errors)


def test_all_own_matrices_are_held_at_once_and_generated_ones_in_turn(fits):
    matrices = np.random.default_rng(0).standard_normal((4, M, N))
    own = RUN | {"curves": [{"data": {"A": A}} for A in matrices]}
    generated = RUN | {"n": N, "curves": {"m": [M, M + 1, M + 2, M + 3]}}
    assert not fits(matrices.nbytes, own)
    assert fits(matrices.nbytes, generated)


@pytest.mark.parametrize(
    "more",
    [
        {"problem_per_trial": True},
        {"mask": "fixed", "p": 0.9, "alpha": "auto"},
        {"mask": "fixed", "p": 0.9, "estimator": "mean_fill"},
    ],
    ids=repr,
)
def test_threads_that_each_need_a_matrix_add_up(more, fits):
    assert fits(6 * OF_A, GAUSSIAN | more, jobs=1)
    assert not fits(6 * OF_A, GAUSSIAN | more, jobs=6)


def test_threads_share_A(fits):
    assert fits(2 * OF_A, GAUSSIAN, jobs=6)


def test_the_theory_needs_further_copies_of_A(fits):
    assert not fits(2 * OF_A, GAUSSIAN | {"theory": True})
