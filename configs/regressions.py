"""Regressions with noise, on which no handful of complete rows gives the answer."""

import numpy as np


def tall(rng, m, n, correlation=0.8, noise=0.5):
    """Columns i and j have the correlation c^|i − j|. The noise is a share of the size of Ax."""
    x = rng.standard_normal(n)  # first, so that it is the same for every m
    distance = abs(np.arange(n) - np.arange(n)[:, None])
    A = rng.standard_normal((m, n)) @ np.linalg.cholesky(correlation**distance).T
    return A, A @ x + noise * np.std(A @ x) * rng.standard_normal(m)


def diabetes(rng, m, n):
    """The progress of diabetes, from Efron, Hastie, Johnstone and Tibshirani (2004)."""
    from sklearn.datasets import load_diabetes

    return standardized(*load_diabetes(return_X_y=True))


def wine(rng, m, n):
    """A wine's alcohol from its other measurements, from Forina's data in the UCI repository."""
    from sklearn.datasets import load_wine

    table = load_wine().data
    return standardized(table[:, 1:], table[:, 0])


def standardized(A, b):
    return (A - A.mean(axis=0)) / A.std(axis=0), b - b.mean()
