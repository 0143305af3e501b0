"""Expectations by brute force: every block, and every mask of its rows."""

from itertools import product

import numpy as np

from pols.solver.reference import gradient, skip_gradient


def tiny_problem(m=4, n=3, seed=0):
    rng = np.random.default_rng(seed)
    A, b = rng.standard_normal((m, n)), rng.standard_normal(m)
    return A, b, np.linalg.lstsq(A, b)[0]


def outcomes(A, b, ell, tau, p, q, method="debiased", sampling="uniform"):
    """Probabilities, and the matrices G with g(x) = G (x, 1)."""
    m, n = A.shape
    row_starts, column_starts = range(0, m, ell), range(0, n, tau)
    st, chances, matrices = len(row_starts) * len(column_starts), [], []

    def g(A_hat, b_hat, b_seen, x, J):
        if callable(method):
            return method(A_hat, b_hat, b_seen, x, J)
        if method == "skip":
            return skip_gradient(A_hat, b_hat, b_seen, x, J, p, q)
        return gradient(A_hat, b_hat, x, J, *((p, q) if method == "debiased" else (1, 1)))

    for i in row_starts:
        block = np.column_stack([A, b])[i : i + ell]
        rates = np.broadcast_to([p] * n + [q], block.shape)
        for bits in product([0, 1], repeat=block.size):
            seen = np.reshape(bits, block.shape)
            A_hat, b_hat = (block * seen)[:, :n], (block * seen)[:, n]
            chance = np.where(seen, rates, 1 - rates).prod()
            for j in column_starts:
                J, G = slice(j, j + tau), np.zeros((n, n + 1))
                G[J, n] = g(A_hat, b_hat, seen[:, n] == 1, np.zeros(n), J)
                for k in range(n):
                    G[J, k] = g(A_hat, 0 * b_hat, seen[:, n] == 1, np.eye(n)[k], J)
                pi = np.sum(A[i : i + ell, J] ** 2) / np.sum(A**2) if sampling == "norm" else 1 / st
                chances.append(chance * pi)
                matrices.append(G / (st * pi))
    return np.array(chances), np.array(matrices)


def random_outcomes(A, b, ell, tau, p, q, method, sampling):
    """The same for `blocks: random`, from those of each choice of ℓ weighted rows."""
    squares = np.sum(A**2, axis=1) if sampling == "norm" else np.ones(len(A))
    pi, chances, matrices = squares / squares.sum(), [], []
    for rows in map(list, product(range(len(A)), repeat=ell)):
        roots = (len(A) * pi[rows]) ** -0.5
        own, G = outcomes(roots[:, None] * A[rows], roots * b[rows], ell, tau, p, q, method)
        chances.append(own * pi[rows].prod())
        matrices.append(G)
    return np.concatenate(chances), np.concatenate(matrices)


def second_moment_step(chances, matrices, alpha):
    """The matrix that takes vec E[zzᵀ] one step on, for z = (x, 1)."""
    size = matrices.shape[2]
    steps = np.eye(size) - alpha * np.pad(matrices, ((0, 0), (0, 1), (0, 0)))
    return np.einsum("o,oab,ocd->acbd", chances, steps, steps).reshape(size**2, size**2)


def relative_error(vec_Z, x_star):
    F = np.column_stack([np.eye(len(x_star)), -x_star])
    return np.trace(F @ vec_Z.reshape(len(F) + 1, -1) @ F.T) / (x_star @ x_star)


def expected_errors(chances, matrices, schedule, x_star, x0=None):
    """The expected relative error at every step of a schedule of (α, iterations)."""
    z = np.append(0 * x_star if x0 is None else x0, 1)
    vec_Z = np.outer(z, z).ravel()
    errors = [relative_error(vec_Z, x_star)]
    for alpha, length in schedule:
        step = second_moment_step(chances, matrices, alpha)
        for _ in range(length):
            vec_Z = step @ vec_Z
            errors.append(relative_error(vec_Z, x_star))
    return np.array(errors)
