"""The study of `edits.py` as a researcher would write it without pols, figure included."""

import matplotlib.pyplot as plt
import numpy as np

m, n, ell, p, q, alpha = 300, 50, 2, 0.9, 0.9, 1e-3
trials, iterations, every = 10, 20_000, 100

rng = np.random.default_rng(0)
A = rng.standard_normal((m, n))
solution = rng.standard_normal(n)
b = A @ solution

errors = np.ones((trials, iterations // every + 1))
for trial in range(trials):
    x = np.zeros(n)
    for k, i in enumerate(ell * rng.integers(m // ell, size=iterations), 1):
        A_hat = A[i : i + ell] * (rng.random((ell, n)) < p)
        b_hat = b[i : i + ell] * (rng.random(ell) < q)
        correction = (1 - p) / p**2 * (A_hat * A_hat).sum(axis=0) * x
        x -= alpha * (A_hat.T @ (A_hat @ x / p**2 - b_hat / (p * q)) - correction)
        if k % every == 0:
            errors[trial, k // every] = np.sum((x - solution) ** 2) / np.sum(solution**2)

steps = np.arange(0, iterations + 1, every)
plt.semilogy(steps, errors.mean(axis=0))
plt.fill_between(steps, errors.min(axis=0), errors.max(axis=0), alpha=0.2)
plt.xlabel("step")
plt.ylabel("relative squared error")
plt.savefig("script.png", dpi=200)
plt.savefig("script.pdf")
