"""The expected error at any step, without taking the steps.

Each stage's recursion is projected on a small rational Krylov space, where powers cost nothing.
The space grows until the curve stops changing.

Ruhe, "Rational Krylov sequence methods for eigenvalue computation", 1984,
https://doi.org/10.1016/0024-3795(84)90221-0
"""

import math
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from pols.choices.metrics import DIVERGED
from pols.config.settings import Settings
from pols.errors import PolsError
from pols.theory.limits import MAX_DIMENSION
from pols.theory.moments import Moments
from pols.theory.recursion import Recursion

_GROWTH = 8  # new directions between two looks at the curve
_PROBES = 64  # steps at which it is looked at, evenly spaced in the logarithm
_RTOL = 1e-7  # a tenth of what `pols check` allows
_AGREEMENTS = 2  # looks in a row that find no change: one could be a pause
_DEPTH = 1e-5  # a projection's error is absolute, so a curve that falls this far starts afresh
_FLOOR = 1e-24  # below this error, which is rounding, the tolerance is absolute
_INDEPENDENT = 0.5  # of a direction's length must survive its second orthogonalisation
_LEAST_SPAN = 60  # the ratio of the largest shift to the smallest
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread the shifts evenly, however many there are


class _Tail(NamedTuple):
    """The moments of the tail average so far. S is the sum of its iterates' errors e."""

    length: int  # iterates
    sums: np.ndarray  # E[e_i S_i] for each i, then E‖S‖² and 2 bias·E[S]


class _Evolution(NamedTuple):
    errors: np.ndarray  # at each step that was asked for
    y: np.ndarray  # at the last of them, like the tail
    tail: _Tail | None


def expected_curve(moments: Moments, settings: Settings, steps: np.ndarray) -> np.ndarray:
    """E‖xᵏ − A†b‖² / ‖A†b‖² at the ascending `steps`; inf from where it passes `DIVERGED`."""
    assert settings.stages is not None
    ends = np.cumsum([stage.iterations for stage in settings.stages])
    errors = np.where(steps == 0, moments.first_error, np.inf)
    y = None
    tail = None
    for k, last in pairwise(sorted({0, settings.tail_start, *ends.tolist()})):
        stage = settings.stages[np.searchsorted(ends, last)]
        recursion = Recursion(moments, stage.alpha)
        if y is None:
            y = recursion.start()
        if k == settings.tail_start:
            tail = _Tail(0, np.zeros(len(moments.rates) + 2))
        while k < last:
            space = _Projection(recursion, y, last - k)
            reach = space.converge(tail)
            ahead = np.flatnonzero((k < steps) & (steps <= k + reach))
            curve, y, tail = space.evolve(np.append(steps[ahead] - k, reach), tail)
            errors[ahead] = np.where(curve[:-1] < DIVERGED, curve[:-1], np.inf)
            if curve[-1] >= DIVERGED:
                return errors
            k += reach
    return errors


class _Projection:
    """An orthonormal basis, and the recursion's y ↦ y − K y + forcing within its span."""

    def __init__(self, recursion: Recursion, y: np.ndarray, length: int) -> None:
        self.recursion = recursion
        self.y = y
        self.length = length
        self.size = 0
        self.capacity = min(MAX_DIMENSION, len(y))
        self._basis = np.empty((self.capacity, len(y)))
        self._images = np.empty((self.capacity, len(y)))
        self._K = np.empty((self.capacity, self.capacity))
        self._shifts = count()
        self._add(y)
        self._add(recursion.forcing)

    @property
    def basis(self) -> np.ndarray:
        return self._basis[: self.size]

    @property
    def K(self) -> np.ndarray:
        return self._K[: self.size, : self.size]

    def converge(self, tail: _Tail | None) -> int:
        """Grow until the curve settles. Return for how many steps it is then accurate."""
        probes = np.unique(np.geomspace(1, self.length, _PROBES).round().astype(np.int64))
        previous = np.full(len(probes), np.nan)
        agreements = 0
        most_looks = 2 * MAX_DIMENSION // _GROWTH  # not every attempt adds a direction
        for _ in range(most_looks):
            for _ in range(_GROWTH):
                self._grow()
            curve = self.evolve(probes, tail).errors
            has_fallen = (curve < _DEPTH * curve[0]) & (curve[0] > _FLOOR)
            trusted = ~np.logical_or.accumulate(has_fallen)
            # Where the curve explodes, its exponent is what can be known to this accuracy.
            exponent = np.log(np.maximum(curve, math.e))
            tolerance = _RTOL * (curve * exponent**2 + _FLOOR)
            is_settled = (abs(curve - previous) <= tolerance)[trusted].all()
            agreements = agreements + 1 if is_settled else 0
            if agreements == _AGREEMENTS or self.size == len(self.y):
                return int(probes[trusted][-1])
            if self.size == self.capacity:
                break
            previous = curve
        raise PolsError(f"the expected error at α = {self.recursion.alpha:g} did not converge")

    def _add(self, direction: np.ndarray) -> bool:
        for _ in range(2):  # the second pass removes what rounding left
            length = np.linalg.norm(direction)
            if length == 0:
                return False
            direction = direction / length
            direction = direction - (self.basis @ direction) @ self.basis
        length = np.linalg.norm(direction)
        if length < _INDEPENDENT:
            return False
        direction = direction / length

        k = self.size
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
        shift = self._next_shift()
        rhs = self.y + self.recursion.forcing / shift
        c, *_ = np.linalg.lstsq(self.K + shift * np.eye(self.size), self.basis @ rhs)
        residual = rhs - shift * (c @ self.basis) - c @ self._images[: self.size]
        if not self._add(residual / (shift + self.recursion.damping)):
            self._add(residual)

    def _next_shift(self) -> float:
        """A rate between the slowest that the run can show and the fastest that there is."""
        damping = self.recursion.damping
        index = next(self._shifts)
        slowest = 0.5 / self.length
        fastest = max(2 * abs(damping).max(), _LEAST_SPAN * slowest)
        shift = slowest * (fastest / slowest) ** (index * _GOLDEN % 1)
        if damping.max() > 1 and index % 2:  # modes that change sign need shifts beyond −1
            return -2 - shift
        return shift

    def evolve(self, steps: np.ndarray, tail: _Tail | None) -> _Evolution:
        """Run the projected recursion, on y's coordinates, a constant 1, and the tail's sums."""
        recursion = self.recursion
        d = self.size
        squares = self.basis[:, recursion.diagonal].T
        cross = recursion.cross_term(self.basis)
        state = np.concatenate([self.basis @ self.y, [1.0], [] if tail is None else tail.sums])
        step = np.eye(len(state))
        step[:d, :d] -= self.K
        step[:d, d] = self.basis @ recursion.forcing
        if tail is not None:
            new_squares = squares @ step[:d]
            overlaps = step[d + 1 : -2]  # a view
            overlaps *= 1 - recursion.alpha * recursion.moments.rates[:, None]
            overlaps += new_squares
            step[-2] += (2 * overlaps - new_squares).sum(axis=0)
            step[-1] += cross @ step[:d]

        with np.errstate(all="ignore"):  # an unstable step overflows
            states = _powers(step, state, steps)
            if tail is None:
                curve = states[:, :d] @ (squares.sum(axis=0) + cross)
            else:
                averaged = tail.length + steps
                curve = (states[:, -2] / averaged + states[:, -1]) / averaged
                tail = _Tail(int(averaged[-1]), states[-1, d + 1 :])
            curve += recursion.moments.bias @ recursion.moments.bias
            is_sound = np.logical_and.accumulate(abs(curve) < DIVERGED)
            y = states[-1, :d] @ self.basis
        return _Evolution(np.where(is_sound, np.maximum(curve, 0), DIVERGED), y, tail)


def _powers(matrix: np.ndarray, state: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """matrixᵏ state for each k in `steps`, by repeated squaring."""
    states = np.tile(state, (len(steps), 1))
    for bit in range(int(steps.max()).bit_length()):
        has_bit = ((steps >> bit) & 1) == 1
        states[has_bit] = states[has_bit] @ matrix.T
        matrix = matrix @ matrix
    return states
