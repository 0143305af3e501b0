"""A seeded family of problems, on which `alpha: auto` meets the best constant step.

A seed draws each trait independently, so a few hundred seeds cross every pair of them.
`benchmarks/auto_family.py` runs that many, and the tests run a few small ones.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

import pols

TRAITS = {
    "shape": ("tall", "square", "wide"),
    "rank": ("full", "deficient"),
    "pattern": ("dense", "correlated", "sparse", "banded", "block-diagonal"),
    "rows": ("even", "uneven"),
    "columns": ("even", "uneven"),
    "weights": ("random", "equal", "inverse to columns"),
    "b": ("consistent", "noisy"),
    "ell": ("1", "1", "few", "many", "m"),
    "tau": ("n", "n", "some", "1"),
    "p": (1.0, 1.0, 0.9, 0.7, 0.5, 0.3),
    "q": (1.0, 1.0, 0.9, 0.7, 0.3),
    "mask": ("fresh", "fresh", "fixed"),
    "start": ("zero", "zero", "near", "far"),
    "budget": ("short", "medium", "long"),
    "method": ("debiased", "debiased", "skip", "naive"),
    "sampling": ("uniform", "uniform", "norm", "cyclic", "shuffle"),
    "average": (True, False),
}
NEGLIGIBLE = 1e-8  # smaller errors count as equal

_PASSES = {"short": 10, "medium": 150, "long": 3000}
_MOST_DENSE_COLUMNS = 400
_LEAST_STEPS = 100
_STEP_OVERHEAD = 30  # in entries
_SPARSE_ENTRY_COST = 4


class Member(NamedTuple):
    traits: dict
    config: dict  # for `pols.run`, without a step size


class Outcome(NamedTuple):
    """Mean errors of the trials."""

    start: float
    automatic: float
    best_constant: float

    @property
    def counts(self):
        return self.best_constant <= self.start / 2

    @property
    def ratio(self):
        return max(self.automatic, NEGLIGIBLE) / max(self.best_constant, NEGLIGIBLE)


def member(seed, most_columns=5000, most_work=3e7):
    """`most_work` limits the entries that a trial reads."""
    rng = np.random.default_rng([seed, 0xA07])
    traits = {name: options[rng.integers(len(options))] for name, options in TRAITS.items()}
    is_sparse = traits["pattern"] not in ("dense", "correlated")
    if not is_sparse:
        most_columns = min(most_columns, _MOST_DENSE_COLUMNS)
    n = round(_log_uniform(rng, 2, most_columns))
    tallness = {"tall": _log_uniform(rng, 1.5, 20), "square": 1, "wide": rng.uniform(0.2, 0.8)}
    m = max(1, round(n * tallness[traits["shape"]]))

    A = _matrix(rng, m, n, traits)
    x = _weights(rng, A, traits["weights"])
    b = A @ x
    if traits["b"] == "noisy":
        b += 0.3 * np.sqrt(np.mean(b**2)) * rng.standard_normal(m)

    ell = min(
        m, {"1": 1, "few": int(rng.integers(2, 9)), "many": 1 + m // 5, "m": m}[traits["ell"]]
    )
    tau = {"n": n, "some": 1 + n // 4, "1": 1}[traits["tau"]]
    steps_in_a_pass = np.ceil(m / ell) * np.ceil(n / tau)
    row_cost = _STEP_OVERHEAD + (_SPARSE_ENTRY_COST * A.nnz / m if is_sparse else n)
    steps = min(_PASSES[traits["budget"]] * steps_in_a_pass, most_work / (ell * row_cost))

    config = {key: traits[key] for key in ("p", "q", "mask", "method", "sampling", "average")}
    config |= {"ell": ell, "tau": tau, "iterations": max(int(steps), _LEAST_STEPS), "points": 2}
    config["data"] = {"A": A if is_sparse else A.toarray(), "b": b, "sparse": is_sparse}
    size = np.sqrt(np.mean(x**2))
    if traits["start"] == "near":
        config["x0"] = x * (1 + 0.1 * rng.standard_normal(n))
    if traits["start"] == "far":
        config["x0"] = np.full(n, 1000 * size)
    return Member(traits | {"m": m, "n": n}, config)


def outcome(config):
    errors = pols.run(config | {"alpha": "auto"}).error[0, 0].mean(axis=0)
    return Outcome(errors[0], errors[-1], best_constant(config))


def best_constant(config):
    """The least final error on a grid with four steps to a decade, searched coarsely at first."""
    A = sparse.csr_array(config["data"]["A"])
    typical_step = A.shape[0] / (A.data**2).sum()

    def final_errors(exponents):
        trace = pols.run(config | {"curves": {"alpha": typical_step * 10**exponents}})
        return trace.error[0, :, :, -1].mean(axis=1)

    decades = np.arange(-7.0, 3.0)
    coarse = final_errors(decades)
    # Of negligible errors, none is better than another.
    centre = decades[np.maximum(coarse, NEGLIGIBLE).argmin()]
    fine = final_errors(centre + np.array([-3, -2, -1, 1, 2, 3]) / 4)
    return min(coarse.min(), fine.min())


def _matrix(rng, m, n, traits):
    A = sparse.csr_array(_PATTERNS[traits["pattern"]](rng, m, n))
    if traits["rank"] == "deficient":  # some columns repeat others
        kept = max(1, int(n * rng.uniform(0.6, 0.99)))
        A = A[:, np.append(np.arange(kept), rng.integers(kept, size=n - kept))]
    if traits["rows"] == "uneven":
        A = sparse.diags_array(_uneven(rng, m, spread=10)) @ A
    if traits["columns"] == "uneven":
        A = A @ sparse.diags_array(_uneven(rng, n, spread=30))
    return sparse.csr_array(A * _log_uniform(rng, 1e-3, 1e3))


def _dense(rng, m, n):
    return rng.standard_normal((m, n))


def _correlated(rng, m, n):
    """Columns with a common factor, or with a mean that was not taken off."""
    common = rng.standard_normal((m, 1)) if rng.random() < 0.5 else 1.0
    return _dense(rng, m, n) + rng.uniform(0.5, 3) * common


def _sparse(rng, m, n):
    count = int(m * min(n, rng.uniform(1, 10)))
    places = rng.integers(m, size=count), rng.integers(n, size=count)
    values = rng.standard_normal(count) if rng.random() < 0.5 else np.ones(count)
    return sparse.coo_array((values, places), shape=(m, n)) + 2 * _slant(m, n)


def _banded(rng, m, n):
    beside = _slant(m, n, shift=1) + _slant(m, n, shift=-1)
    return _log_uniform(rng, 2.1, 100) * _slant(m, n) + rng.choice([-1, 1]) * beside


def _slant(m, n, shift=0):
    """Ones along the diagonal from corner to corner, in every row and every column."""
    along = np.arange(max(m, n))
    places = along * m // len(along), (along * n // len(along) + shift) % n
    return sparse.csr_array((np.ones(len(along)), places), shape=(m, n))


def _block_diagonal(rng, m, n):
    """Blocks of unequal shapes and sizes, some of them with a mean."""
    count = min(m, n, max(2, int(n / rng.uniform(2, 20))))
    heights = 1 + rng.multinomial(m - count, rng.dirichlet(np.full(count, 5)))
    widths = 1 + rng.multinomial(n - count, rng.dirichlet(np.full(count, 5)))
    blocks = [
        _log_uniform(rng, 1, 4) * (_dense(rng, height, width) + rng.choice([0, 2]))
        for height, width in zip(heights, widths, strict=True)
    ]
    return sparse.block_diag([sparse.coo_array(block) for block in blocks])


_PATTERNS = {
    "dense": _dense,
    "correlated": _correlated,
    "sparse": _sparse,
    "banded": _banded,
    "block-diagonal": _block_diagonal,
}


def _uneven(rng, count, spread):
    """Norms that rise steadily, or are log-normal, or are even but for a few."""
    rising = np.geomspace(1, spread, count)
    scattered = rng.lognormal(sigma=np.log(spread) / 4, size=count)
    outlying = np.ones(count)
    outlying[rng.integers(count, size=2)] = spread
    return (rising, scattered, outlying)[rng.integers(3)]


def _weights(rng, A, kind):
    n = A.shape[1]
    if kind == "equal":
        return np.ones(n)
    x = rng.standard_normal(n)
    return x if kind == "random" else x / np.sqrt((A * A).sum(axis=0))


def _log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))
