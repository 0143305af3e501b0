"""Update rules, written as you would write your own. A config names one as `rules.py:momentum`.

A rule changes x in place. `step` holds the rows that were drawn, with 0 in their holes.
"""

import numpy as np


def gradient(x, step):
    """Algorithm 2's estimate of the gradient, in all columns."""
    A, p, q = step.A, step.p, step.q
    return A.T @ (A @ x / p**2 - step.b / (p * q)) - (1 - p) / p**2 * (A * A).sum(axis=0) * x


def algorithm2(x, step):
    """The same steps as `method: debiased`."""
    J = slice(step.left, step.right)
    x[J] -= step.alpha * gradient(x, step)[J]


def momentum(x, step, beta=0.9):
    """Heavy ball. The velocity is a running mean, so that α keeps its meaning for every β."""
    J, velocity = slice(step.left, step.right), step.memory[0]
    velocity[J] = beta * velocity[J] + (1 - beta) * gradient(x, step)[J]
    x[J] -= step.alpha * velocity[J]


def zero_fill(x, step):
    """Common practice: put 0 in the holes of A, and drop the rows that lack b."""
    residual = np.where(step.b_seen, step.A @ x - step.b, 0.0)
    J = slice(step.left, step.right)
    x[J] -= step.alpha * (step.A.T @ residual)[J]


def algorithm2_in_loops(x, step):
    """Algorithm 2 once more. Loops make no temporary arrays, and are several times faster."""
    A, p, g = step.A, step.p, step.memory[0]
    correction = (1 - p) / p**2
    g[:] = 0
    for i in range(len(A)):
        dot = 0.0
        for j in range(len(x)):
            dot += A[i, j] * x[j]
        residual = dot / p**2 - step.b[i] / (p * step.q)
        for j in range(len(x)):
            g[j] += A[i, j] * (residual - correction * A[i, j] * x[j])
    for j in range(len(x)):
        if step.left <= j < step.right:
            x[j] -= step.alpha * g[j]
