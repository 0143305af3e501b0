"""The observed information of the Gaussian model, by Louis's identity.

With e a row's deviations from the mean and a 1 appended, the model's statistics are t = the upper
triangle of eeᵀ. The information on its natural parameters is Cov(t) for each row, less the
covariance of t given what the row shows. For a Gaussian with mean e and covariance C,

    Cov(t_ab, t_cd) = S[ac, bd] + S[ad, bc],   S = T + Tᵀ,   T[ab, cd] = C_ab (e_c e_d + C_cd / 2).

C is zero outside a row's holes, so a row costs little.

Louis, "Finding the observed information matrix when using the EM algorithm", 1982,
https://doi.org/10.1111/j.2517-6161.1982.tb01203.x
"""

import numpy as np

from pols.compilation.jit import compiled
from pols.fit.methods.imputation import Gaussian, HoleScratch, fill_holes, hole_covariance
from pols.fit.methods.shrinkage import Shrinkage
from pols.fit.table import Table
from pols.readers.rows import zero_filled

_SCORE_ROWS = 256  # at a time, since a row's scores are many


class Information:
    """The information matrices of the statistics t, without t's last entry, which is always 1."""

    def __init__(self, table: Table, model: Gaussian, shrinkage: Shrinkage, rows: int) -> None:
        self._table = table
        self._model = model
        size = table.n + 2
        self._upper = np.triu_indices(size)
        a, b = self._upper
        self._statistics = len(a)
        self._slot = np.empty((size, size), int)  # of e_a e_b in t
        self._slot[a, b] = np.arange(self._statistics)
        self._slot[b, a] = np.arange(self._statistics)
        self.a = a[:-1]
        self.b = b[:-1]

        Sigma = self._covariance_given_the_rest(list(range(table.n + 1)))
        mean_of_t = np.zeros(self._statistics)  # of a row at the mean, without its covariance
        mean_of_t[-1] = 1
        self.complete_row = self._covariance(np.outer(Sigma, mean_of_t + Sigma / 2))
        self.missing = self._covariance(np.asarray(sum(table.map_chunks(self._hole_products))))
        self.observed = rows * self.complete_row - self.missing
        self.penalty = self._penalty(shrinkage, Sigma)

    def _covariance_given_the_rest(self, columns: list[int]) -> np.ndarray:
        """K_SS⁻¹ for these columns S, laid out like t."""
        C = np.zeros(self._slot.shape)
        block = np.ix_(columns, columns)
        C[block] = np.linalg.inv(self._model.precision[block])
        return C[self._upper]

    def _penalty(self, shrinkage: Shrinkage, Sigma: np.ndarray) -> np.ndarray:
        """The penalty's Hessian. Each of its terms, −½ log det K_SS, adds that of C = K_SS⁻¹."""
        joint, own = shrinkage.joint, shrinkage.predictors
        inverse_of = self._covariance_given_the_rest
        n = self._table.n
        target = n  # its column
        terms = [(joint + own, Sigma), (own * (n - 1), inverse_of([target]))]
        terms += [(-joint, inverse_of([j])) for j in range(n + 1)]
        terms += [(-own, inverse_of([j, target])) for j in range(n)]
        weights = np.array([weight for weight, _ in terms])
        C = np.array([inverse for _, inverse in terms])
        return self._covariance(C.T * weights @ C / 2)

    def _covariance(self, T: np.ndarray) -> np.ndarray:
        S = T + T.T
        slot = self._slot
        a = self.a
        b = self.b
        return S[slot[np.ix_(a, a)], slot[np.ix_(b, b)]] + S[slot[np.ix_(a, b)], slot[np.ix_(b, a)]]

    def _hole_products(self, chunk: np.ndarray) -> np.ndarray:
        T = np.zeros((self._statistics, self._statistics))
        self._scan(chunk, T, np.empty((1, self._statistics)))
        return T

    def linear_forms(self, chunk: np.ndarray, forms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's e with its holes filled, and E[t | row] · `forms`."""
        e = np.empty((len(chunk), len(self._slot)))
        values = np.empty((len(chunk), forms.shape[1]))
        for top in range(0, len(chunk), _SCORE_ROWS):
            rows = slice(top, top + _SCORE_ROWS)
            statistics = np.empty((len(e[rows]), self._statistics))
            e[rows] = self._scan(chunk[rows], np.empty((0, 0)), statistics)
            values[rows] = statistics @ forms
        return e, values

    def form_of(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Write (left · e)(right · e) as a linear form in t. `left` may have several rows."""
        a, b = self._upper
        return (left[..., a] * right[b] + left[..., b] * right[a]) / np.where(a == b, 2, 1)

    def _scan(self, chunk: np.ndarray, T: np.ndarray, statistics: np.ndarray) -> np.ndarray:
        """Run `_accumulate`, and return each row's e."""
        missing = np.ascontiguousarray(np.isnan(chunk))
        K = self._model.precision
        e = np.ones((len(chunk), len(self._slot)))
        e[:, :-1] = zero_filled(chunk - self._model.mean)
        _accumulate(missing, K, e[:, :-1] @ K, e, self._slot, T, statistics, HoleScratch.of(len(K)))
        return e


@compiled
def _accumulate(
    missing: np.ndarray,
    K: np.ndarray,
    pulls: np.ndarray,
    e: np.ndarray,
    slot: np.ndarray,
    T: np.ndarray,
    statistics: np.ndarray,
    scratch: HoleScratch,
) -> None:
    """Fill e, and add each row to T. If T is empty, write E[t | row] to `statistics` instead."""
    holes, C = scratch.holes, scratch.inverse
    size = e.shape[1]
    is_adding = len(T) > 0
    share_of_C = 0.5 if is_adding else 1.0
    for i in range(len(missing)):
        k, _ = hole_covariance(missing[i], K, scratch)
        if is_adding and k == 0:
            continue
        fill_holes(e, pulls, i, k, scratch)
        row = statistics[0 if is_adding else i]
        for a in range(size):
            products = row[slot[a, a] :]
            from_a = e[i, a:]
            for b in range(size - a):
                products[b] = from_a[0] * from_a[b]
        for a in range(k):
            for b in range(a, k):
                row[slot[holes[a], holes[b]]] += share_of_C * C[a, b]
        if not is_adding:
            continue
        for a in range(k):
            for b in range(a, k):
                weight = C[a, b]
                total = T[slot[holes[a], holes[b]]]
                for c in range(len(row)):
                    total[c] += weight * row[c]
