"""The observed information of the Gaussian model, by Louis's identity.

With e a row's deviations from the mean and a 1 appended, the model's statistics are t = the upper
triangle of eeᵀ. The information on its natural parameters is Cov(t) for each row, less the
covariance of t given what the row shows. For a Gaussian with mean e and covariance C,

    Cov(t_ab, t_cd) = S[ac, bd] + S[ad, bc],   S = T + Tᵀ,   T[ab, cd] = C_ab (e_c e_d + C_cd / 2).

C is zero outside a row's holes, so a row costs little.
"""

from functools import partial

import numpy as np

from pols.compilation.jit import compiled
from pols.fit.imputation import Gaussian, complete, hole_covariance, scratch_for
from pols.fit.shrinkage import Shrinkage
from pols.fit.standardise import Table

_SCORE_ROWS = 256  # at a time, since a row's scores are many


class Information:
    """Matrices over t, without its last entry, which is always 1."""

    def __init__(self, table: Table, model: Gaussian, shrinkage: Shrinkage, rows: int) -> None:
        self._table, self._model, size = table, model, table.n + 2
        self.a, self.b = (index[:-1] for index in np.triu_indices(size))
        self._slot = np.full((size, size), len(self.a))
        self._slot[self.a, self.b] = self._slot[self.b, self.a] = np.arange(len(self.a))
        self.missing = self._covariance(np.asarray(sum(table.map_pieces(self._hole_products))))

        K, upper, y = model.precision, np.triu_indices(size), table.n

        def inverse_of(columns: list[int]) -> np.ndarray:
            C = np.zeros((size, size))
            C[np.ix_(columns, columns)] = np.linalg.inv(K[np.ix_(columns, columns)])
            return C[upper]

        Sigma, one = inverse_of([*range(y + 1)]), np.arange(len(upper[0])) == len(self.a)
        self.complete_row = self._covariance(np.outer(Sigma, one + Sigma / 2))
        self.observed = rows * self.complete_row - self.missing

        # The penalty is a sum of terms −½ log det K_SS, each with the curvature of C = K_SS⁻¹.
        joint, own = shrinkage
        terms = [(joint + own, Sigma), (own * (table.n - 1), inverse_of([y]))]
        terms += [(-joint, inverse_of([j])) for j in range(y + 1)]
        terms += [(-own, inverse_of([j, y])) for j in range(y)]
        weights, C = map(np.array, zip(*terms, strict=True))
        self.penalty = self._covariance(C.T * weights @ C / 2)

    def _covariance(self, T: np.ndarray) -> np.ndarray:
        S, slot, a, b = T + T.T, self._slot, self.a, self.b
        return S[slot[np.ix_(a, a)], slot[np.ix_(b, b)]] + S[slot[np.ix_(a, b)], slot[np.ix_(b, a)]]

    def _hole_products(self, piece: np.ndarray) -> np.ndarray:
        T = np.zeros((len(self.a) + 1,) * 2)
        self._scan(piece, T, np.empty((1, len(T))))
        return T

    def score_products(self, directions: np.ndarray) -> np.ndarray:
        """Σ ssᵀ over the rows, for s = directionsᵀ (E[t | row] − its mean over the rows)."""
        sums = sum(self._table.map_pieces(partial(self._score_sums, directions)))
        sums = np.asarray(sums)
        return sums[:-1, :-1] - np.outer(sums[-1, :-1], sums[-1, :-1]) / sums[-1, -1]

    def _score_sums(self, directions: np.ndarray, piece: np.ndarray) -> np.ndarray:
        sums = np.zeros((directions.shape[1] + 1,) * 2)
        for top in range(0, len(piece), _SCORE_ROWS):
            statistics = np.empty((len(rows := piece[top : top + _SCORE_ROWS]), len(self.a) + 1))
            self._scan(rows, np.empty((0, 0)), statistics)
            scores = np.column_stack([statistics[:, :-1] @ directions, np.ones(len(rows))])
            sums += scores.T @ scores
        return sums

    def _scan(self, piece: np.ndarray, T: np.ndarray, statistics: np.ndarray) -> None:
        e = np.column_stack([complete(piece, self._model).deviations, np.ones(len(piece))])
        missing, K = np.ascontiguousarray(np.isnan(piece)), self._model.precision
        _accumulate(
            missing, K, np.ascontiguousarray(e), self._slot, T, statistics, *scratch_for(len(K))
        )


@compiled
def _accumulate(
    missing: np.ndarray,
    K: np.ndarray,
    e: np.ndarray,
    slot: np.ndarray,
    T: np.ndarray,
    statistics: np.ndarray,
    holes: np.ndarray,
    C: np.ndarray,
    column: np.ndarray,
) -> None:
    """Add each row to T. If T is empty, write each row's E[t | row] to `statistics` instead."""
    size, adding = e.shape[1], len(T) > 0
    for i in range(len(missing)):
        k, _ = hole_covariance(missing[i], K, holes, C, column)
        if adding and k == 0:
            continue
        row = statistics[0 if adding else i]
        for a in range(size):
            part, rest = row[slot[a, a] :], e[i, a:]
            for b in range(size - a):
                part[b] = rest[0] * rest[b]
        for a in range(k):
            for b in range(a, k):
                row[slot[holes[a], holes[b]]] += C[a, b] / 2 if adding else C[a, b]
        for a in range(k if adding else 0):
            for b in range(a, k):
                weight, total = C[a, b], T[slot[holes[a], holes[b]]]
                for c in range(len(row)):
                    total[c] += weight * row[c]
