"""The first two moments of a step with fresh masks, in closed form.

docs/theory.md derives the formulas, in the same letters.
"""

import numpy as np

from pols.choices.metrics import relative_error
from pols.config.settings import Settings
from pols.problem.chunks import chunks_of, row_blocks
from pols.problem.model import Problem
from pols.problem.solve import least_squares_of


class Moments:
    """A step is e ← e − α g, where e is x less the point that its mean tends to.

    Lengths are in units of the solution's. The public side works in the eigenbasis of the mean
    step, where E[g] = λ e entry by entry, on Z = E[zzᵀ] with z = (e, 1).
    """

    def __init__(self, problem: Problem, settings: Settings) -> None:
        unit = np.linalg.norm(problem.x_star)
        A = np.ascontiguousarray(problem.A)
        b = problem.b / unit
        x_star = problem.x_star / unit
        x0 = settings.start(problem.n)
        method = settings.method
        p = settings.p
        q = settings.q
        kappa, kappa_b, gamma = method.mean_factors(p, q)
        self._blocks = settings.partition(*A.shape)

        squares = A**2
        # The singular values of a square root keep the small eigenvalues accurate.
        root = np.vstack([np.sqrt(kappa) * A, np.diag(np.sqrt(gamma * squares.sum(axis=0)))])
        _, singular, Vt = np.linalg.svd(np.linalg.qr(root, mode="r"))
        if gamma:
            centre = Vt.T @ (Vt @ (kappa_b * A.T @ b) / singular**2)
        else:
            centre = least_squares_of(problem) / unit * (kappa_b / kappa)

        self.rates = singular**2 / self._blocks.st  # λ
        self.start = Vt @ (x0 / unit - centre)  # e at step 0
        self.first_error = relative_error(x0, problem)
        self.bias = Vt @ (centre - x_star)

        self._A = A
        self._squares = squares
        self._V = Vt.T
        self._centre = centre
        self._kappa = kappa
        self._gamma = gamma
        self._v = (1 - p) / p
        self._row_share = method.row_share(q)
        self._target_noise = method.target_variance(q) * (kappa_b * b) ** 2
        self._residual_map = np.column_stack([kappa * A, kappa * A @ centre - kappa_b * b])
        self._prepare_block_sums(settings)

    def _prepare_block_sums(self, settings: Settings) -> None:
        """The sums over the blocks, each with its gain 1/(stπ), that do not depend on Z."""
        A = self._A
        squares = self._squares
        m, n = A.shape
        ell = self._blocks.drawn.ell
        chances = settings.sampling.chances(chunks_of(A, ell), self._blocks)
        gains = chances.gains_at(np.arange(m)[:, None], np.arange(n)) if chances else 1.0
        self._gained_A = gains * A
        self._gained_squares = gains * squares
        self._fourth = self._gained_squares.T @ squares / self._row_share

        block_squares = row_blocks(squares, ell).sum(axis=1)
        gained_block_squares = row_blocks(self._gained_squares, ell).sum(axis=1)
        self._block_fourth = gained_block_squares.T @ block_squares
        if self._gamma:
            # A row that is used with chance q meets itself 1/q times as strongly as the others.
            excess = (1 / self._row_share - 1) * squares
            self._own_block_squares = np.repeat(block_squares, ell, axis=0)[:m] + excess
            self._block_fourth += self._gained_squares.T @ excess
        column_block = np.arange(n) // self._blocks.tau
        self._same_block = column_block[:, None] == column_block

    def noise(self, Z: np.ndarray) -> np.ndarray:
        """The covariance of g given z, averaged over z: linear in Z, and n×n."""
        V = self._V
        mean = V @ Z[:-1, -1]
        original = np.block([[V @ Z[:-1, :-1] @ V.T, mean[:, None]], [mean, Z[-1, -1]]])
        squared_mean = self.rates[:, None] * Z[:-1, :-1] * self.rates
        second = self._second_moment(original)
        if self._blocks.is_random:  # two of a step's rows are independent, so their means multiply
            share = self._blocks.t * (1 - 1 / self._blocks.ell)
            second += share * self._same_block * (V @ squared_mean @ V.T)
        return V.T @ second @ V - squared_mean

    def _second_moment(self, Z: np.ndarray) -> np.ndarray:
        """E[ggᵀ] in the original coordinates, but no product of two rows that are drawn apart."""
        A = self._A
        squares = self._squares
        centre = self._centre
        kappa, gamma, v = self._kappa, self._gamma, self._v

        # Moments of x = e + centre and of the rows' mean residuals r.
        zx = Z[:, :-1] + np.outer(Z[:, -1], centre)
        xx = zx[:-1] + np.outer(centre, zx[-1])
        x2 = np.diag(xx)
        rz = self._residual_map @ Z
        rx = rz[:, :-1] + np.outer(rz[:, -1], centre)
        r2 = np.einsum("ij,ij->i", rz, self._residual_map)

        # If a row is used with chance q, its covariance grows by 1/q, and by (1/q − 1) r² aaᵀ.
        q = self._row_share
        shift = gamma - kappa
        omega = v * kappa**2 * (squares @ x2) / q + self._target_noise * Z[-1, -1]
        h = squares * (rx + shift * x2 * A) / q
        along_rows = omega + (1 / q - 1) * r2
        half = 0.5 * (self._block_part(rz) + along_rows[:, None] * A) + v * kappa * h
        if gamma:
            half += gamma * rx * self._own_block_squares
        moment = self._gained_A.T @ half
        moment += moment.T + (gamma**2 * self._block_fourth + (v * kappa) ** 2 * self._fourth) * xx
        moment[np.diag_indices_from(moment)] += v * (
            (r2 / q + omega) @ self._gained_squares
            + 2 * shift * np.einsum("ij,ij->j", h, self._gained_A)
            - (shift**2 + 2 * v * kappa**2) * np.diag(self._fourth) * x2
        )
        return np.where(self._same_block, moment, 0.0) / self._blocks.st

    def _block_part(self, rz: np.ndarray) -> np.ndarray:
        """E[r_I r_Iᵀ] A_I for each block of rows, multiplied in the cheaper order."""
        m, n = self._A.shape
        ell = self._blocks.drawn.ell
        left = row_blocks(rz, ell)
        middle = row_blocks(self._residual_map, ell).transpose(0, 2, 1)
        A = row_blocks(self._A, ell)
        product = (left @ middle) @ A if ell <= n else left @ (middle @ A)
        return product.reshape(-1, n)[:m]
