"""The audit's verdicts, against closed forms and the tests' own enumeration."""

import json
import random
import threading

import numpy as np
import pytest

import pols
from pols.problem.gaussian import gaussian_problem
from support.common import ROOT, write
from support.enumeration import outcomes

P, Q = 0.7, 0.8
CONFIG = {"m": 300, "n": 50, "p": P, "q": Q, "alpha": 1e-3, "iterations": 100}
RULES = ROOT / "configs/rules.py"
PARTS = "A", "b", "x_star"
SMALL = gaussian_problem(0, 12, 4, "inconsistent")  # the audit's, but for its units


def result_for(method, **settings):
    (result,) = pols.audit(CONFIG | {"method": method} | settings).results
    return result


def error_of(x):
    return np.sum((x - SMALL.x_star) ** 2) / np.sum(SMALL.x_star**2)


def gradient(x, step):
    A, p, q = step.A, step.p, step.q
    return A.T @ (A @ x / p**2 - step.b / (p * q)) - (1 - p) / p**2 * (A * A).sum(axis=0) * x


def descend(x, step):
    x -= step.alpha * gradient(x, step)


@pytest.mark.parametrize("sampling", ["uniform", "norm", "cyclic"])
@pytest.mark.parametrize(("ell", "tau"), [(1, "n"), (1, 1), (2, "n"), (7, 9)])
@pytest.mark.parametrize("method", ["debiased", "skip"])
def test_the_built_in_methods_that_are_unbiased(method, ell, tau, sampling):
    result = result_for(method, ell=ell, tau=tau, sampling=sampling)
    assert (result["verdict"], result["scale"], result["floor"]) == ("unbiased", 1, 0)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("algorithm2", {"ell": 2}),
        ("algorithm2", {"tau": 1, "sampling": "norm"}),
        ("algorithm2_in_loops", {"tau": 2}),  # it uses its memory as scratch space
    ],
)
def test_algorithm_2_as_a_rule(name, settings):
    assert result_for(f"{RULES}:{name}", **settings)["verdict"] == "unbiased"


@pytest.mark.parametrize(("ell", "tau"), [(1, "n"), (2, 2)])
def test_the_naive_update_has_its_limit_in_closed_form(ell, tau):
    gram = SMALL.A.T @ SMALL.A
    limit = np.linalg.solve(P * gram + (1 - P) * np.diag(np.diag(gram)), Q * SMALL.A.T @ SMALL.b)
    result = result_for("naive", ell=ell, tau=tau)
    assert (result["verdict"], result["scale"]) == ("biased", None)
    assert result["floor"] == pytest.approx(error_of(limit), rel=1e-7)


def by_count(A_hat, b_hat, seen, x, second_weight):
    """Weights from the row's count k of observed entries."""
    a, n, k = A_hat[0], len(x), seen.sum()
    if k < 2:
        return np.zeros(n)
    first, second = k / n, second_weight(k, n)
    return a * (a @ x) / second + a * a * x * (1 / first - 1 / second) - a * b_hat[0] / (first * Q)


def rule_by_count(second_weight):
    def rule(x, step):
        x -= step.alpha * by_count(step.A, step.b, step.A_seen, x, second_weight)

    return rule


@pytest.mark.parametrize("p", [0.3, 0.7, 0.999])
def test_weights_from_a_rows_count_scale_the_step_by_the_chance_of_two_entries(p):
    result = result_for(rule_by_count(lambda k, n: k * (k - 1) / (n * (n - 1))), p=p)
    at_least_two = 1 - (1 - p) ** 4 - 4 * p * (1 - p) ** 3
    assert (result["verdict"], result["floor"]) == ("scaled", 0)
    assert 1 - result["scale"] == pytest.approx(1 - at_least_two, rel=1e-5)


def test_a_plausible_slip_has_the_floor_that_another_enumeration_finds():
    def squared_share(k, n):
        return (k / n) ** 2

    def g(A_hat, b_hat, b_seen, x, J):
        return by_count(A_hat, b_hat, A_hat != 0, x, squared_share)

    chances, matrices = outcomes(SMALL.A, SMALL.b, 1, 4, P, Q, method=g)
    mean = np.tensordot(chances, matrices, axes=1)
    limit = np.linalg.solve(mean[:, :-1], -mean[:, -1])
    result = result_for(rule_by_count(squared_share))
    assert result["verdict"] == "biased"
    assert result["floor"] == pytest.approx(error_of(limit), rel=1e-7)


def kaczmarz(x, step):
    a = step.A[0]
    x -= (a @ x - step.b[0]) / (a @ a) * a


def test_kaczmarz_is_unbiased_only_if_rows_are_drawn_by_their_norms():
    assert result_for(kaczmarz, p=1, q=1, sampling="norm")["verdict"] == "unbiased"

    norms = np.linalg.norm(SMALL.A, axis=1)
    weighted = np.linalg.lstsq(SMALL.A / norms[:, None], SMALL.b / norms)[0]
    report = pols.audit(CONFIG | {"method": kaczmarz, "p": 1, "q": 1})
    assert report.results[0]["floor"] == pytest.approx(error_of(weighted), rel=1e-7)
    *_, verdict, _, _, consistent_floor = str(report).splitlines()[2].split()
    assert (verdict, consistent_floor) == ("biased", "0")


def test_a_rule_gets_the_curves_blocks():
    def mean_of_the_rows(x, step):
        x -= step.alpha * gradient(x, step) / len(step.A)

    def first_column(x, step):
        x[step.left] -= step.alpha * gradient(x, step)[step.left]

    assert result_for(mean_of_the_rows, ell=2, p=1)["scale"] == pytest.approx(1 / 2)
    assert result_for(descend, tau=10)["scale"] == pytest.approx(2)
    assert result_for(first_column, tau=1)["verdict"] == "unbiased"
    assert result_for(first_column, tau=2)["verdict"] == "biased"


def clipped(x, step, limit=50.0):
    g = gradient(x, step)
    x -= step.alpha * g * limit / max(limit, np.linalg.norm(g))


def test_a_threshold_is_met_at_the_size_of_the_configs_problem():
    def in_other_units(rng, m, n):
        """Its mean squares are exactly those that the Gaussian problem has on average, scaled."""
        return 1e-6 * rng.choice([-1, 1], (m, n)), 1e-3 * np.sqrt(n) * rng.choice([-1, 1], m)

    assert result_for(clipped)["floor"] > 1e-3
    small = result_for(clipped, problem=in_other_units, params={"limit": 50e-9})
    assert small["floor"] == pytest.approx(result_for(clipped)["floor"], rel=1e-5)


def test_a_threshold_that_acts_only_far_away_or_on_outliers_is_a_bias():
    def screened(x, step):
        if abs(step.b[0]) <= step.state:
            descend(x, step)

    def kept_in_a_ball(x, step):
        x *= min(1, 50 / np.linalg.norm(x))
        descend(x, step)

    screened.setup = lambda data, width=1: width * np.median(abs(data.b))
    for result in (
        result_for(clipped, params={"limit": 3000}),
        result_for(kept_in_a_ball),
        result_for(screened, params={"width": 10}, q=1),
    ):
        assert (result["verdict"], result["floor"]) == ("biased", 0)
    assert result_for(clipped, params={"limit": 1e9})["verdict"] == "unbiased"


def test_a_short_last_block_is_kept():
    def mean_of_the_rows(x, step):
        x -= step.alpha * gradient(x, step) / len(step.A)

    def mean_of_the_columns(x, step):
        J = slice(step.left, step.right)
        x[J] -= step.alpha * gradient(x, step)[J] / (step.right - step.left)

    A, b, x_star = (getattr(gaussian_problem(0, 11, 4, "inconsistent"), n) for n in PARTS)
    weights = np.sqrt([*[0.5] * 10, 1])
    limit = np.linalg.lstsq(weights[:, None] * A, weights * b)[0]
    result = result_for(mean_of_the_rows, ell=32, p=1)
    assert result["verdict"] == "biased"
    assert result["floor"] == pytest.approx(np.sum((limit - x_star) ** 2) / (x_star @ x_star))
    verdicts = [result_for(mean_of_the_columns, tau=tau)["verdict"] for tau in (10, 7)]
    assert verdicts == ["scaled", "biased"]
    assert "problem of 11 × 4\n" in str(pols.audit(CONFIG | {"ell": 32}))


def test_a_setup_that_learns_from_the_masks_is_checked_only_without_holes():
    by_column = f"{ROOT / 'configs/averaged_sgd.py'}:by_column"
    assert "learns from the masks" in result_for(by_column, q=1)["reason"]
    assert "learns from the masks" in result_for(by_column, p=0.9999, q=1)["reason"]
    assert result_for(by_column, p=1, q=1)["verdict"] == "unbiased"


def test_a_rule_may_spoil_its_step_and_may_take_tiny_ones():
    def rule(x, step):
        x -= 1e-7 * step.alpha * gradient(x, step)
        step.A[:] = 7
        step.A_seen[:] = False

    assert result_for(rule)["scale"] == pytest.approx(1e-7, rel=1e-6)


def test_a_wrong_sign_and_a_missing_floor_are_pointed_out():
    def climbs(x, step):
        x += step.alpha * gradient(x, step)

    def drifts(x, step):
        x += 1

    report = pols.audit(CONFIG | {"curves": {"method": [climbs, drifts]}})
    assert [result["floor"] for result in report.results] == [0, None]
    assert "'climbs': its scale is negative" in report.notes[0]
    assert "'drifts': the search" in report.notes[1]


def counts_in_memory(x, step):
    step.memory[1, 0] += 1
    if not step.memory[1, 0] > 1e7:
        descend(x, step)


def compares_with_memory(x, step):
    if not abs(step.b[0]) < step.memory[0, 0]:
        descend(x, step)
    step.memory[0, 0] = abs(step.b[0])


def counts_in_state(x, step):
    step.state[0] += 1
    descend(x, step)


def has_a_random_setup(x, step):
    x -= step.state * step.alpha * gradient(x, step)


def counts_in_a_default(x, step, calls=np.zeros(1)):  # noqa: B008
    calls += 1
    descend(x, step)


def rarely_stands_still(x, step):
    if step.k % 1000 != 500:
        descend(x, step)


def is_rare(block):
    return block.k == 10**7


def asks_a_helper(x, step):
    if not is_rare(step):
        descend(x, step)


def has_an_alias(x, step):
    s = step if len(x) else None
    if s.k != 10**7:
        descend(x, s)


def rarely_draws_nothing(x, step):
    if random.random() > 1e-9:
        descend(x, step)


def holds_a_lock(x, step, lock=threading.Lock()):  # noqa: B008
    descend(x, step)


counts_in_state.setup = lambda data: np.zeros(1)
has_a_random_setup.setup = lambda data: data.rng.random()


@pytest.mark.parametrize(
    ("rule", "reason"),
    [
        (f"{RULES}:momentum", "in its memory"),
        (counts_in_memory, "in its memory"),
        (compares_with_memory, "in its memory"),
        (counts_in_state, "changes its state"),
        (counts_in_a_default, "changes a variable"),
        (holds_a_lock, "of type lock"),
        (lambda x, step: descend(x, step._replace(alpha=step.rng.random())), "random numbers"),
        (rarely_draws_nothing, "random numbers"),
        (has_a_random_setup, "random numbers"),
        (rarely_stands_still, "reads step.k"),
        (asks_a_helper, "reads step.k"),
        (has_an_alias, "reads step.k"),
        (lambda x, step: None if step[6] % 10 == 5 else descend(x, step), "another step"),
        (lambda x, step: descend(x, step._replace(alpha=1 / (1 + step[6]))), "another step"),
        (lambda x, step: x.put(10, 1.0), "test_audit.py:"),
        (lambda x, step: x - gradient(x, step), "returns a value"),
        (lambda x, step: None, "does not move x"),
        (kaczmarz, "makes x NaN"),
    ],
)
def test_a_rule_that_cannot_be_judged(rule, reason):
    result = result_for(rule)
    assert (result["verdict"], result["scale"], result["floor"]) == ("not checked", None, None)
    assert reason in result["reason"]


def test_each_candidate_of_a_param_is_audited_once():
    tuned = {"alpha": {"best_of": [0.1, 0.2]}, "params": {"limit": {"best_of": [10, 1e9]}}}
    curves = [{"label": "own", "method": clipped}, {"label": "built in"}]
    results = pols.audit(CONFIG | tuned | {"curves": curves}).results
    assert [(result["curve"], result["verdict"]) for result in results] == [
        ("own, limit = 10", "biased"),
        ("own, limit = 1e+09", "unbiased"),
        ("built in", "unbiased"),
    ]


def test_a_huge_gaussian_problem_is_not_built():
    assert result_for("skip", m=1e9, n=1e5)["verdict"] == "unbiased"


def test_the_command(cli):
    write("loud.py", "print('loading')\ndef loud(x, step):\n    print(x)\n    x -= step.k\n")
    config = write(
        "c.yaml",
        "m: 40\nn: 6\nalpha: 0.01\niterations: 9\npanels: {q: [0.5, 1]}\n"
        "curves: {method: [naive, 'loud.py:loud']}",
    )
    biased, unchecked, unbiased, _ = json.loads(cli("audit", config, "--json").stdout)["results"]
    assert biased == {
        "panel": "q = 0.5",
        "curve": "naive",
        "verdict": "biased",
        "scale": None,
        "floor": pytest.approx(0.5**2),
        "reason": None,
    }
    assert (unchecked["verdict"], unbiased["verdict"]) == ("not checked", "unbiased")

    text = cli("audit", config).stdout
    for words in ("small problem", "fresh masks", "\nbiased: the mean step", "1 hides no entry"):
        assert words in text
    assert "`mask` was not used" not in text
    assert "`mask` was not used" in cli("audit", config, "--set", "mask=fixed").stdout
