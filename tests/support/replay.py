"""The kernels' random numbers in plain Python, and the NumPy form of the method fed with them."""

import itertools

import numpy as np
from scipy import sparse

from pols.choices.masks import Fixed
from pols.compilation.layout import vectors
from pols.config.inputs import Inputs, Scope
from pols.config.settings import Settings
from pols.readers.references import InMemory
from pols.solver.reference import gradient, skip_gradient
from pols.solver.sampling import kernel_seed, make_sampler, mask_generator
from pols.solver.trial import Simulation, prepare
from pols.usercode.calls import Calls

TRIAL = 1


def settings_for(A, **written):
    """Config keys, resolved for a problem with this matrix."""
    if "x0" in written:
        written["x0"] = InMemory.of_array(written["x0"])
    return Settings.of(written, Scope(*A.shape, Inputs()))


def simulate(*cases, after=()):
    """One trial of these curves together, perhaps after others. Each is a problem and settings."""
    simulation = Simulation(cases)
    calls = [Calls(params={}, entropy=[0]) for _ in cases]
    for number in after:
        simulation.run(simulation.start(number, calls))
    return simulation.run(simulation.start(TRIAL, calls))


def stages(*pairs):
    return [{"alpha": alpha, "iterations": length} for alpha, length in pairs]


def splitmix(key, k):
    z = (int(key) + k * 0x9E3779B97F4A7C15) % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return z ^ z >> 31


def xoshiro(s):
    """One output of each of the eight generators in s, which is 4×8."""
    output = ((s[0] + s[3]) << 23 | (s[0] + s[3]) >> 41) + s[0]
    shifted = s[1] << 17
    s[2] ^= s[0]
    s[3] ^= s[1]
    s[1] ^= s[2]
    s[0] ^= s[3]
    s[2] ^= shifted
    s[3] = s[3] << 45 | s[3] >> 19
    return output


def bernoulli_512(state, p):
    seen, undecided = np.zeros(512, bool), np.ones(512, bool)
    for k in itertools.count(1):
        tails = np.unpackbits(xoshiro(state).view(np.uint8), bitorder="little") == 1
        seen[undecided & ~tails] = int(p * 2**k) % 2
        undecided &= tails
        if k >= 12 and k % 4 == 0 and not undecided.any():
            return seen


def draw(key, k):
    return (splitmix(key, k) >> 11) / 2**53


def shuffled(key, number, s):
    order = list(range(s))
    for i in range(s):
        j = int(draw(key, 2 * (number * s + i)) * (i + 1))
        order[i], order[j] = order[j], order[i]
    return order


def observations(problem, settings):
    """Each step's rows, columns, masks of A and b, and 1/(stπ) for the block or for each row."""
    A = problem.densified().A
    m, n = A.shape
    ell, tau, p, q = settings.ell, settings.tau, settings.p, settings.q
    s, t = -(-m // ell), -(-n // tau)
    fixed = Fixed().draw(problem, p, q, mask_generator(settings.seed, TRIAL), calls=None)
    sampler = make_sampler(kernel_seed(settings.seed, TRIAL), np.count_nonzero(A, axis=1).max())
    state, stock = sampler.state.reshape(4, 8), []
    all_seen = np.unpackbits(fixed.A_bits, axis=1, bitorder="little")
    if problem.is_sparse:
        stored = all_seen.ravel()[: problem.A.nnz], problem.A.indices, problem.A.indptr
        all_seen = sparse.csr_array(stored, shape=(m, n)).toarray()
    all_seen, is_fixed = all_seen[:, :n], settings.has_fixed_holes
    _, table = prepare([(problem, settings)], fixed if is_fixed else None)
    visible = A * all_seen if is_fixed else A

    def take(size):
        """Bits come from the end of the stock, in whole bytes."""
        nonlocal stock
        if len(stock) < size:
            stock = np.concatenate([bernoulli_512(state, p) for _ in sampler.bits[::64]])
        stock, bits = stock[: len(stock) - size], stock[len(stock) - size :]
        return bits

    def fresh(rows):
        seen = np.zeros((len(rows), 8 * vectors(n)), bool)
        if problem.is_sparse:
            for mask, row in zip(seen, rows, strict=True):
                columns = np.flatnonzero(row)
                mask[columns] = take(8 * vectors(len(columns)))[: len(columns)]
        else:
            for pair in np.split(seen, range(2, len(rows), 2)):
                pair.flat = take(pair.size)
        return seen[:, :n]

    def contiguous_block(k):
        first, second = draw(sampler.block_key, 2 * k), draw(sampler.block_key, 2 * k + 1)
        i, j, gain = int(first * s), int(second * t), 1.0
        if settings.sampling.name == "cyclic":
            i = k % s
        if settings.sampling.name == "shuffle":
            i = shuffled(sampler.block_key, k // s, s)[k % s]
        if settings.sampling.name == "norm":
            i, j = divmod(from_the_table(k), t)
        rows, J = slice(i * ell, (i + 1) * ell), slice(j * tau, (j + 1) * tau)
        if settings.sampling.name == "norm":
            gain = np.sum(visible**2) / (s * t * np.sum(visible[rows, J] ** 2))
        return rows, J, gain

    def random_block(k):
        key, draws = sampler.block_key, range(k * ell, (k + 1) * ell)
        rows = [int(draw(key, 2 * d) * m) for d in draws]
        j, gains = int(draw(key, 2 * draws[0] + 1) * t), 1.0
        if settings.sampling.name == "shuffle":
            rows = [shuffled(key, d // m, m)[d % m] for d in draws]
        if settings.sampling.name == "norm":
            rows, j = list(map(from_the_table, draws)), int(draw(~key, draws[0]) * t)
            gains = np.sum(visible**2) / (m * np.sum(visible[rows] ** 2, axis=1))
        return rows, slice(j * tau, (j + 1) * tau), gains

    def from_the_table(k):
        slot = int(draw(sampler.block_key, 2 * k) * len(table.block))
        stays = draw(sampler.block_key, 2 * k + 1) < table.threshold[slot]
        return table.block[slot if stays else table.alias[slot]]

    for k in range(settings.iterations):
        rows, J, gain = random_block(k) if settings.blocks == "random" else contiguous_block(k)
        if is_fixed:
            yield rows, J, all_seen[rows], fixed.b_seen[rows], gain
        else:
            b_seen = [draw(sampler.b_key, k * ell + r) < q for r in range(len(A[rows]))]
            yield rows, J, fresh(A[rows]) if p < 1 else 1, np.array(b_seen), gain


def replay(problem, settings):
    """Every reported iterate."""
    A, b, p, q = problem.densified().A, problem.b, settings.p, settings.q
    x, (after, power) = settings.start(A.shape[1]).copy(), settings.decay or (1, 0)
    path, alphas = [x.copy()], [a for a, length in settings.stages for _ in range(length)]
    for k, (rows, J, seen, b_seen, gain) in enumerate(observations(problem, settings)):
        roots = np.sqrt(gain) * np.ones(len(b_seen))  # g is a sum of each row's squares
        A_hat, b_I = roots[:, None] * A[rows] * seen, roots * b[rows]
        if settings.method.name == "skip":
            g = skip_gradient(A_hat, b_I, b_seen, x, J, p, q)
        else:
            shares = (1, 1) if settings.method.name == "naive" else (p, q)
            g = gradient(A_hat, b_I * b_seen, x, J, *shares)
        x[J] -= alphas[k] * (1 + k / after) ** -power * g
        path.append(x.copy())
    path, start = np.array(path), settings.tail_start + 1
    path[start:] = path[start:].cumsum(axis=0) / np.arange(1, len(path) - start + 1)[:, None]
    return path
