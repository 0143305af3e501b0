"""The expected error at any step, without taking the steps.

Each stage's recursion is projected on a small rational Krylov space, where powers cost nothing.
The space grows until the curve stops changing.
"""

from itertools import count, pairwise

import numpy as np

from pols.errors import PolsError
from pols.solver.recipe import DIVERGED, Recipe
from pols.theory.limits import MAX_DIMENSION
from pols.theory.moments import Moments
from pols.theory.recursion import Recursion

_GROWTH = 8  # new directions between two looks at the curve
_PROBES = 64
_RTOL = 1e-7
_DEPTH = 1e-5
_FLOOR = 1e-24  # below this error the tolerance is absolute
_GOLDEN = (5**0.5 - 1) / 2


def expected_curve(moments: Moments, recipe: Recipe, steps: np.ndarray) -> np.ndarray:
    """E‖xᵏ − A†b‖² / ‖A†b‖² at the ascending `steps`; inf from where it passes `DIVERGED`."""
    assert recipe.stages is not None
    ends = np.cumsum([stage.iterations for stage in recipe.stages])
    errors = np.where(steps == 0, moments.first_error, np.inf)
    y, sums = None, np.zeros(len(moments.rates) + 2)
    for k, last in pairwise(sorted({0, recipe.tail_start, *ends.tolist()})):
        recursion = Recursion(moments, recipe.stages[np.searchsorted(ends, last)].alpha)
        while k < last:
            ahead = np.flatnonzero((k < steps) & (steps <= last))
            averaged = k - recipe.tail_start if k >= recipe.tail_start else None
            space = _Projection(recursion, recursion.start() if y is None else y, last - k)
            reach = space.converge(averaged, sums)
            ahead = ahead[steps[ahead] <= k + reach]
            curve, y, sums = space.evolve(np.append(steps[ahead] - k, reach), averaged, sums)
            errors[ahead] = np.where(curve[:-1] < DIVERGED, curve[:-1], np.inf)
            if curve[-1] >= DIVERGED:
                return errors
            k += reach
    return errors


class _Projection:
    """An orthonormal basis, and the recursion's y ↦ y − K y + forcing within its span."""

    def __init__(self, recursion: Recursion, y: np.ndarray, length: int) -> None:
        self.recursion, self.y, self.length = recursion, y, length
        self.capacity = min(MAX_DIMENSION, len(y))
        self._basis, self._images = np.empty((2, self.capacity, len(y)))
        self._K = np.empty((self.capacity, self.capacity))
        self.size = 0
        self._shifts = count()
        self._add(y)
        self._add(recursion.forcing)

    @property
    def basis(self) -> np.ndarray:
        return self._basis[: self.size]

    @property
    def K(self) -> np.ndarray:
        return self._K[: self.size, : self.size]

    def converge(self, averaged: int | None, sums: np.ndarray) -> int:
        """Grow until the curve settles. Return for how many steps it is then accurate."""
        probes = np.unique(np.geomspace(1, self.length, _PROBES).round().astype(np.int64))
        previous, agreements = np.full(len(probes), np.nan), 0
        for _ in range(2 * MAX_DIMENSION // _GROWTH):
            for _ in range(_GROWTH):
                self._grow()
            curve = self.evolve(probes, averaged, sums)[0]
            # A projection's error is absolute, so a curve that falls far must start afresh.
            fallen = (curve < _DEPTH * curve[0]) & (curve[0] > _FLOOR)
            trusted = ~np.logical_or.accumulate(fallen)
            # Where the curve explodes, its exponent is what can be known to this accuracy.
            tolerance = _RTOL * (curve * np.log(np.maximum(curve, np.e)) ** 2 + _FLOOR)
            settled = (abs(curve - previous) <= tolerance)[trusted].all()
            agreements = agreements + 1 if settled else 0
            if agreements == 2 or self.size == len(self.y):
                return int(probes[trusted][-1])
            if self.size == self.capacity:
                break
            previous = curve
        raise PolsError(f"the expected error at α = {self.recursion.alpha:g} did not converge")

    def _add(self, direction: np.ndarray) -> bool:
        for _ in range(2):  # the second pass removes what rounding left
            if not (length := np.linalg.norm(direction)):
                return False
            direction = direction / length
            direction = direction - (self.basis @ direction) @ self.basis
        if (length := np.linalg.norm(direction)) < 0.5:
            return False
        k, direction = self.size, direction / length
        self._basis[k] = direction
        self._images[k] = self.recursion.damping * direction - self.recursion.feedback(direction)
        self.size += 1
        self._K[: k + 1, k] = self.basis @ self._images[k]
        self._K[k, :k] = self._images[:k] @ direction
        return True

    def _grow(self) -> None:
        """Add the preconditioned residual of the run's z-transform at a new shift."""
        if self.size == self.capacity:
            return
        damping, index = self.recursion.damping, next(self._shifts)
        slowest = 0.5 / self.length
        fastest = max(2 * abs(damping).max(), 60 * slowest)
        shift = slowest * (fastest / slowest) ** (index * _GOLDEN % 1)
        if damping.max() > 1 and index % 2:  # modes that change sign need shifts beyond −1
            shift = -2 - shift
        rhs = self.y + self.recursion.forcing / shift
        c = np.linalg.lstsq(self.K + shift * np.eye(self.size), self.basis @ rhs)[0]
        residual = rhs - shift * (c @ self.basis) - c @ self._images[: self.size]
        if not self._add(residual / (shift + damping)):
            self._add(residual)

    def evolve(
        self, steps: np.ndarray, averaged: int | None, sums: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The errors at `steps`, and y and the running sums at the last of them.

        `averaged` counts the iterates already in the tail average, or is None before it starts.
        """
        recursion, d = self.recursion, self.size
        squares, cross = self.basis[:, recursion.diagonal].T, recursion.cross_term(self.basis)
        state = np.concatenate([self.basis @ self.y, [1.0], [] if averaged is None else sums])
        step = np.eye(len(state))
        step[:d, :d] -= self.K
        step[:d, d] = self.basis @ recursion.forcing
        if averaged is not None:
            # With S the sum of the tail's e, the sums are E[e_i S_i], E‖S‖² and 2 bias·E[S].
            new_squares, overlaps = squares @ step[:d], step[d + 1 : -2]
            overlaps *= 1 - recursion.alpha * recursion.moments.rates[:, None]
            overlaps += new_squares
            step[-2] += (2 * overlaps - new_squares).sum(axis=0)
            step[-1] += cross @ step[:d]

        with np.errstate(all="ignore"):  # an unstable step overflows
            states = _powers(step, state, steps)
            if averaged is None:
                curve = states[:, :d] @ (squares.sum(axis=0) + cross)
            else:
                curve = (states[:, -2] / (averaged + steps) + states[:, -1]) / (averaged + steps)
            curve += recursion.moments.bias @ recursion.moments.bias
            sound = np.logical_and.accumulate(abs(curve) < DIVERGED)
            y = states[-1, :d] @ self.basis
        sums = sums if averaged is None else states[-1, d + 1 :]
        return np.where(sound, np.maximum(curve, 0), DIVERGED), y, sums


def _powers(matrix: np.ndarray, state: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """matrixᵏ state for each k in `steps`, by repeated squaring."""
    states = np.tile(state, (len(steps), 1))
    for bit in range(int(steps.max()).bit_length()):
        odd = (steps >> bit) & 1 == 1
        states[odd] = states[odd] @ matrix.T
        matrix = matrix @ matrix
    return states
