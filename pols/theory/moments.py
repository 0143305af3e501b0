"""The first two moments of a step with fresh masks, in closed form.

docs/theory.md derives the formulas, in the same letters.
"""

import numpy as np

from pols.problem.model import Problem
from pols.solver.masks import observe
from pols.solver.recipe import Recipe


def row_blocks(matrix: np.ndarray, ell: int) -> np.ndarray:
    """The s blocks of ℓ rows, the last filled up with zeros."""
    if short := -len(matrix) % ell:
        matrix = np.pad(matrix, ((0, short), (0, 0)))
    return matrix.reshape(-1, ell, matrix.shape[1])


class Moments:
    """A step is e ← e − α g, where e is x less the point that its mean tends to.

    Lengths are in units of ‖A†b‖. The public side works in the eigenbasis of the mean step, where
    E[g] = λ e entry by entry, on Z = E[zzᵀ] with z = (e, 1).
    """

    def __init__(self, problem: Problem, recipe: Recipe) -> None:
        unit = np.linalg.norm(problem.x_star)
        A, b, x_star = np.ascontiguousarray(problem.A), problem.b / unit, problem.x_star / unit
        m, n = A.shape
        p, q, is_naive = recipe.p, recipe.q, recipe.method == "naive"
        kappa, kappa_b, gamma = (p * p, p * q, p - p * p) if is_naive else (1.0, 1.0, 0.0)
        s, t = recipe.blocks(m, n)

        squares = A**2
        # The singular values of a square root keep the small eigenvalues accurate.
        root = np.vstack([np.sqrt(kappa) * A, np.diag(np.sqrt(gamma * squares.sum(axis=0)))])
        _, singular, Vt = np.linalg.svd(np.linalg.qr(root, mode="r"))
        centre = x_star * (kappa_b / kappa)
        if gamma:
            centre = Vt.T @ (Vt @ (kappa_b * A.T @ b) / singular**2)

        self.rates = singular**2 / (s * t)  # λ
        self.start = Vt @ (recipe.x0(n) / unit - centre)  # e at step 0
        self.first_error = recipe.first_error(problem.x_star)
        self.bias = Vt @ (centre - x_star)

        self._A, self._squares, self._V, self._centre = A, squares, Vt.T, centre
        self._kappa, self._gamma, self._v = kappa, gamma, (1 - p) / p
        self._ell, self._st = recipe.ell, s * t
        self._row_share = recipe.row_share
        self._target_noise = (recipe.method != "skip") * (1 - q) / q * (kappa_b * b) ** 2
        gains = np.ones((1, 1))  # 1/(stπ) of each entry's block
        if recipe.sampling == "norm":
            from pols.solver.block_norms import BlockNorms  # which imports numba

            norms = BlockNorms(observe(A, None, recipe.ell), m, n, recipe.ell, recipe.tau)
            gains = norms.gains(np.arange(m)[:, None], np.arange(n))
        self._gained_A, self._gained_squares = gains * A, gains * squares
        self._residual_map = np.column_stack([kappa * A, kappa * A @ centre - kappa_b * b])
        block_squares = row_blocks(squares, recipe.ell).sum(axis=1)
        self._own_block_squares = np.repeat(block_squares, recipe.ell, axis=0)[:m] if gamma else 0.0
        self._fourth = self._gained_squares.T @ squares / recipe.row_share
        self._block_fourth = (
            row_blocks(self._gained_squares, recipe.ell).sum(axis=1).T @ block_squares
        )
        column_block = np.arange(n) // recipe.tau
        self._same_block = column_block[:, None] == column_block

    def noise(self, Z: np.ndarray) -> np.ndarray:
        """The covariance of g given z, averaged over z: linear in Z, and n×n."""
        V = self._V
        mean = V @ Z[:-1, -1]
        original = np.block([[V @ Z[:-1, :-1] @ V.T, mean[:, None]], [mean, Z[-1, -1]]])
        second = V.T @ self._second_moment(original) @ V
        return second - self.rates[:, None] * Z[:-1, :-1] * self.rates

    def _second_moment(self, Z: np.ndarray) -> np.ndarray:
        """E[ggᵀ], in the original coordinates."""
        A, squares, centre = self._A, self._squares, self._centre
        kappa, gamma, v = self._kappa, self._gamma, self._v

        # Moments of x = e + centre and of the rows' mean residuals r.
        zx = Z[:, :-1] + np.outer(Z[:, -1], centre)
        xx = zx[:-1] + np.outer(centre, zx[-1])
        x2 = np.diag(xx)
        rz = self._residual_map @ Z
        rx = rz[:, :-1] + np.outer(rz[:, -1], centre)
        r2 = np.einsum("ij,ij->i", rz, self._residual_map)

        # `skip` keeps a row with chance q: its covariance grows by 1/q, and by (1/q − 1) r² aaᵀ.
        q, shift = self._row_share, gamma - kappa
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
        return moment * self._same_block / self._st

    def _block_part(self, rz: np.ndarray) -> np.ndarray:
        """E[r_I r_Iᵀ] A_I for each block of rows, multiplied in the cheaper order."""
        m, n = self._A.shape
        left, A = row_blocks(rz, self._ell), row_blocks(self._A, self._ell)
        middle = row_blocks(self._residual_map, self._ell).transpose(0, 2, 1)
        product = (left @ middle) @ A if self._ell <= n else left @ (middle @ A)
        return product.reshape(-1, n)[:m]
