"""`alpha: auto` against the asymptotic limit of averaging, tr(H⁻¹ Σ H⁻¹) / k."""

from collections.abc import Iterator

import numpy as np
from measure import print_table

import pols
from pols.config.inputs import Inputs, Scope
from pols.config.settings import Settings
from pols.problem.gaussian import gaussian_problem
from pols.problem.solve import solve_own
from pols.theory.moments import Moments

M, N = 1000, 200
PAPER = gaussian_problem(0, M, N, "consistent")
rng = np.random.default_rng(1)
lags = abs(np.subtract.outer(range(N), range(N)))

# The matrix, and what differs from Figure 3's settings.
CASES: dict[str, tuple[np.ndarray, dict[str, float]]] = {
    "Figure 3's problem": (PAPER.A, {}),
    "A × 10⁶": (PAPER.A * 1e6, {}),
    "A × 10⁻⁶": (PAPER.A * 1e-6, {}),
    "column norms over a range of 100": (PAPER.A * np.geomspace(0.1, 10, N), {}),
    "row norms over a range of 10": (PAPER.A * np.geomspace(0.3, 3, M)[:, None], {}),
    "row norms over a range of 100": (PAPER.A * np.geomspace(0.1, 10, M)[:, None], {}),
    "log-normal row norms": (PAPER.A * rng.lognormal(size=(M, 1)), {}),
    "neighbouring columns correlated 0.8": (PAPER.A @ np.linalg.cholesky(0.8**lags).T, {}),
    "p = q = 0.5": (PAPER.A, {"p": 0.5, "q": 0.5}),
    "p = q = 0.3": (PAPER.A, {"p": 0.3, "q": 0.3}),
    "(i) ℓ = 1, τ = 1": (PAPER.A, {"ell": 1, "tau": 1, "iterations": 20_000_000}),
    "(i), on a short budget": (PAPER.A, {"ell": 1, "tau": 1}),
    "(ii) ℓ = 1, τ = n": (PAPER.A, {"ell": 1}),
    "(iii) ℓ = m, τ = 1": (PAPER.A, {"ell": M, "tau": 1, "iterations": 80_000}),
    "(iv) ℓ = m, τ = n": (PAPER.A, {"ell": M, "iterations": 400}),
    "ℓ = 7, τ = 13": (PAPER.A, {"ell": 7, "tau": 13}),
}


def row(name: str) -> list[str]:
    A, changes = CASES[name]
    b = A @ PAPER.x_star
    settings = {"ell": 2, "tau": N, "p": 0.9, "q": 0.9, "iterations": 200_000} | changes
    data = {"A": A, "b": b}
    trace = pols.run(
        settings | {"data": data, "alpha": "auto", "curves": {"average": [True, False]}}
    )
    averaged, last = trace.error[0, :, :, -1].mean(axis=1)

    moments = Moments(solve_own(A, b).problem, Settings.of(settings, Scope(M, N, Inputs())))
    noise = moments.noise(np.diag([*np.zeros(N), 1.0]))
    limit = (np.diag(noise) / moments.rates**2).sum() / settings["iterations"]
    errors = [f"{limit:.2e}", f"{averaged:.2e}", f"{averaged / limit:.2f}", f"{last / limit:.2f}"]
    return [name, f"{settings['iterations']:,}", *errors]


def by_method() -> Iterator[list[str]]:
    """The final error of `auto` with averaging, after 4·10⁵ single rows."""
    one_long = np.where(np.arange(M) == 0, 100.0, 1.0)[:, None]
    matrices = {
        "even": PAPER.A,
        "log-normal, σ = 1": CASES["log-normal row norms"][0],
        "one row 100× longer": PAPER.A * one_long,
    }
    config = {"p": 0.9, "q": 0.9, "iterations": 4e5, "alpha": "auto", "average": True}
    curves = {"sampling": ["uniform", "norm"], "method": ["debiased", "skip"]}
    for name, A in matrices.items():
        trace = pols.run(config | {"data": {"A": A, "b": A @ PAPER.x_star}, "curves": curves})
        yield [name, *(f"{error:.2e}" for error in trace.error[0, :, :, -1].mean(axis=1))]


if __name__ == "__main__":
    header = ["problem", "steps", "limit", "averaged", "÷ limit", "not averaged, ÷ limit"]
    print_table(header, map(row, CASES))
    print_table(["row norms", "`debiased`", "`skip`", "`norm`", "`norm` and `skip`"], by_method())
