"""Regressions with noise, on which no handful of complete rows gives the answer."""

import numpy as np


def tall(rng, m, n, correlation=0.8, noise=0.5):
    """Columns i and j have the correlation c^|i − j|. The noise is a share of the size of Ax."""
    x = rng.standard_normal(n)  # first, so that it is the same for every m
    distance = abs(np.arange(n) - np.arange(n)[:, None])
    A = rng.standard_normal((m, n)) @ np.linalg.cholesky(correlation**distance).T
    return A, A @ x + noise * np.std(A @ x) * rng.standard_normal(m)


def diabetes(rng, m, n):
    """The table of Efron, Hastie, Johnstone and Tibshirani (2004), standardized."""
    from sklearn.datasets import load_diabetes

    A, b = load_diabetes(return_X_y=True)
    return (A - A.mean(axis=0)) / A.std(axis=0), b - b.mean()
