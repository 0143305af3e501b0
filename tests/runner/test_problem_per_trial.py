"""Each trial on its own problem."""

import gc
import weakref
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import pols
from pols.problem import gaussian
from pols.problem.source import problem_generator
from pols.runner.memory import peak_bytes
from pols.runner.preview import theory_rows
from pols.runner.run import Study
from support.common import ROOT, SMALL, SMALL_YAML, write
from support.runs import computed

EACH = SMALL | {"problem_per_trial": True}
EACH_YAML = SMALL_YAML + "problem_per_trial: true\n"
SIZELESS = {key: value for key, value in EACH.items() if key not in ("m", "n")}
A = np.random.default_rng(0).standard_normal((40, 6))
IN_LOOPS = f"{ROOT}/configs/rules.py:algorithm2_in_loops"


def drawn(rng, m, n):
    return rng.standard_normal((m, n)), rng.standard_normal(m)


def drawn_globally(rng, m, n):
    return np.random.normal(size=(m, n)), np.random.normal(size=m)  # noqa: NPY002


def drawn_sparse(rng, m, n):
    return sparse.random_array((m, n), density=0.5, rng=rng), rng.standard_normal(m)


def first_of_b(x, A, b, solution):
    return b[0]


def misfit_of_the_solution(x, A, b, solution):
    return abs(A.T @ (A @ solution - b)).max()


SOURCES = {
    "gaussian": EACH,
    "inconsistent": EACH | {"rhs": "inconsistent"},
    "function": EACH | {"problem": drawn},
    "np.random": EACH | {"problem": drawn_globally},
    "sparse function": EACH | {"problem": drawn_sparse},
    "data": SIZELESS | {"data": {"A": A}},
    "deficient data": SIZELESS | {"data": {"A": A[:, [0, 1, 0]]}, "rhs": "inconsistent"},
    "sparse data": SIZELESS | {"data": {"A": A, "sparse": True}, "rhs": "inconsistent"},
    "data with x": SIZELESS | {"data": {"A": A, "x": np.ones(6)}, "rhs": "inconsistent"},
}


@pytest.mark.parametrize("name", SOURCES)
def test_each_trial_has_its_own_solved_problem_and_the_first_keeps_todays(name):
    config = SOURCES[name] | {"metrics": [first_of_b, misfit_of_the_solution]}
    config["curves"] = {"method": ["debiased", "skip"]}
    each = pols.run(config)
    of_one_curve, of_the_other = each.metrics["first_of_b"][0, :, :, 0]
    assert len(set(of_one_curve)) == 3
    np.testing.assert_array_equal(of_one_curve, of_the_other)
    assert each.metrics["misfit_of_the_solution"].max() < 1e-10

    shared = pols.run(config | {"problem_per_trial": False})
    np.testing.assert_array_equal(each.error[:, :, 0], shared.error[:, :, 0])
    more = pols.run(config | {"trials": 5}, jobs=1)
    np.testing.assert_array_equal(each.error, more.error[:, :, :3])
    reseeded = pols.run(config | {"seed": 1})
    assert set(of_one_curve).isdisjoint(reseeded.metrics["first_of_b"].flat)


def by_size(rng, A, b, p, q):
    return rng.random(A.shape) < np.where(A > 0, 0.9, 0.7), rng.random(len(b)) < q


def towards_the_setup(x, step):
    x += step.alpha * (step.state - x)


towards_the_setup.setup = lambda data: data.A.T @ data.b / len(data.b)


def test_a_trial_and_its_theory_are_those_of_its_problem_given_as_data():
    curves = [{"theory": True, "bound": True}, {"alpha": "auto"}, {"mask": by_size}]
    curves += [{"method": towards_the_setup, "compile": False}, {"sampling": "norm"}]
    settings = SIZELESS | {"alpha": 1e-3, "curves": curves, "metrics": ["risk"]}
    each = pols.run(settings | {"problem": drawn, "m": 40, "n": 6})

    configs = []
    for trial in range(3):
        A, b = drawn(problem_generator(0, trial), 40, 6)
        configs.append(settings | {"data": {"A": A, "b": b}, "problem_per_trial": False})
    alone = [pols.run(config) for config in configs]
    for trial, trace in enumerate(alone):
        np.testing.assert_array_equal(each.error[:, :, trial], trace.error[:, :, trial])
        np.testing.assert_array_equal(
            each.metrics["risk"][:, :, trial], trace.metrics["risk"][:, :, trial]
        )
    for name in ("expected", "bound", "horizon"):
        mean = np.mean([getattr(trace, name) for trace in alone], axis=0)
        assert np.isfinite(mean[0, 0]).all()
        np.testing.assert_allclose(getattr(each, name), mean, rtol=1e-12)


def test_pols_theory_gives_the_means_over_the_problems():
    (row,) = theory_rows(EACH, {})
    matrices = [gaussian.gaussian_problem(0, 40, 6, "consistent", trial).A for trial in range(3)]
    smallest = [np.linalg.svd(A, compute_uv=False)[-1] for A in matrices]
    assert row["sigma_min"] == pytest.approx(np.mean(smallest))
    assert "these are means over 3 problems" in row["notes"]


def test_a_function_is_called_once_for_all_curves_of_a_trial():
    calls = []

    def counted(rng, m, n):
        calls.append(m)
        return drawn(rng, m, n)

    curves = [{"theory": True}, {"ell": 2}, {"method": towards_the_setup, "compile": False}]
    pols.run(EACH | {"problem": counted, "curves": curves})
    assert len(calls) == 3


@pytest.mark.parametrize(
    "curve",
    [
        {"stop": {"risk": 0.1}},
        {"alpha": "auto", "sampling": "norm"},
        {"mask": by_size},
        {"theory": True},
        {"method": IN_LOOPS},
        {"method": towards_the_setup},
        {"method": towards_the_setup, "compile": False},
    ],
    ids=["stop", "auto", "own mask", "theory", "rule", "setup", "setup in Python"],
)
def test_only_the_problems_in_use_are_held(curve, monkeypatch):
    """Without a search for cycles, which the command line puts off."""
    config = EACH | {"metrics": ["risk"], "curves": [curve, {"ell": 2}]}
    pols.run(config)  # compiling leaves cycles of its own
    matrices, held, build = [], [], gaussian.gaussian_problem

    def building(*arguments):
        held.append(sum(matrix() is not None for matrix in matrices))
        problem = build(*arguments)
        matrices.append(weakref.ref(problem.stored_A.base))
        return problem

    monkeypatch.setattr(gaussian, "gaussian_problem", building)
    gc.disable()
    try:
        pols.run(config | {"trials": 12}, jobs=2)
    finally:
        gc.enable()
    assert len(matrices) == 12
    assert max(held) <= 3  # a thread may still be dropping its last batch


def test_the_estimate_of_memory_grows_with_the_jobs_and_not_with_the_trials():
    def matrices(trials, jobs):
        (plan,) = Study([EACH | {"m": 100_000, "n": 400, "trials": trials}], {}).plans
        return peak_bytes(plan, jobs) / (8 * 100_000 * 400)

    assert matrices(500, 2) == pytest.approx(matrices(10, 2), rel=0.01)
    assert matrices(10, 6) - matrices(10, 2) == pytest.approx(4, rel=0.01)


def test_cached_trials_are_not_built_again_and_others_are_not_taken_for_them(cli, monkeypatch):
    cli("run", write("c.yaml", EACH_YAML + "theory: true"), "--no-plot")
    built, build = [], gaussian.gaussian_problem
    monkeypatch.setattr(gaussian, "gaussian_problem", lambda *a: built.append(a[-1]) or build(*a))
    assert "6 of 10 pieces" in cli("run", "c.yaml", "--dry-run", "--set", "trials=5").stdout
    cli("run", "c.yaml", "--no-plot", "--set", "trials=5")
    assert (built, computed()) == ([3, 4], 4)
    cli("run", "results/c.npz", "--no-plot", "--force", "--out", "again")
    cli("check", "again/c.npz", "results/c.npz")
    cli("run", "c.yaml", "--no-plot", "--set", "problem_per_trial=false")
    assert computed() == 4


FROM_FILES = """
from pathlib import Path

def problem(rng, m, n, scale=1.0):
    A = rng.standard_normal((m, n))
    b = rng.standard_normal(m)
    if A[0, 0] == {corner!r}:
        b[0] = scale * float(Path("first.txt").read_text())
    return A, b
"""


@pytest.fixture
def differing_in_trial_1(cli):
    corner = float(problem_generator(0, 1).standard_normal())
    write("p.py", FROM_FILES.format(corner=corner))
    write("first.txt", "1")
    return write("c.yaml", EACH_YAML + "problem: p.py:problem\n")


def test_a_change_to_one_trials_problem_is_noticed(cli, differing_in_trial_1):
    def errors():
        cli("run", differing_in_trial_1, "--no-plot")
        return pols.load("results/c.npz").error[0, 0, :, -1]

    before = errors()
    assert str(Path("first.txt").absolute()) in pols.load("results/c.npz").meta["digests"]
    assert (errors() == before).all()
    assert computed() == 0
    write("first.txt", "50")
    assert (errors() == before).tolist() == [True, False, True]
    assert computed() == 1


def test_problems_that_agree_in_the_first_trial_are_not_taken_for_one(differing_in_trial_1):
    trace = pols.run(differing_in_trial_1, overrides={"curves": {"params.scale": [1, 50]}})
    one, other = trace.error[0, :, :, -1]
    assert (one == other).tolist() == [True, False, True]


def test_a_failure_names_its_trial_and_keeps_the_earlier_ones(cli, differing_in_trial_1):
    write("first.txt", "one")
    said = cli("run", "c.yaml", "--no-plot", "--jobs", 1, status=1).stderr
    assert "p.py:8: ValueError" in said
    assert "the problem of trial 1" in said
    write("first.txt", "1")
    cli("run", "c.yaml", "--no-plot")
    assert computed() == 2


@pytest.mark.parametrize(
    ("data", "said"),
    [
        ("{A: A.npy, b: b.npy}", "A and b are both given"),
        ("{A: both.npz}", "A and b are both given"),
        ("{A: A.npy, x: x.npy}", "A and x are given and b is Ax"),
    ],
)
def test_a_problem_without_chance_is_refused(data, said, cli):
    np.savez("both.npz", A=A, b=A[:, 0])
    for name, array in {"A": A, "b": A[:, 0], "x": A[0]}.items():
        np.save(name, array)
    write("c.yaml", f"problem_per_trial: true\ndata: {data}\nalpha: 0.01\niterations: 10")
    error = cli("run", "c.yaml", status=2).stderr
    assert f"c.yaml:2: problem_per_trial has nothing to draw, since {said}" in error


def test_summaries_and_tables_say_whether_the_trials_share_their_problem(cli):
    cli("run", write("each.yaml", EACH_YAML), write("one.yaml", SMALL_YAML), "--no-plot")
    phrases = {"each": "3 trials, each on its own problem", "one": "3 trials, all on one problem"}
    for name, phrase in phrases.items():
        for command in ("show", "show --latex", "table", "table --json"):
            assert phrase in cli(*command.split(), f"results/{name}.npz").stdout
    both = cli("table", "results/each.npz", "results/one.npz").stdout
    assert "but all on one in one" in both
    assert "all on one problem" in cli("table", ROOT / "tests/data/format1.npz").stdout


def test_a_function_that_ignores_its_generator_is_found_out(caplog):
    trace = pols.run(EACH | {"problem": lambda rng, m, n: (A, A[:, 0])})
    assert "from `rng`" in caplog.text
    assert "all on one problem" in pols.table(trace).notes[0]


def test_a_note_is_given_once_though_its_numbers_differ_between_the_problems():
    config = EACH | {"alpha": 0.1, "bound": True, "trials": 5}
    stored = pols.run(config).meta["panels"][0]["curves"][0]["notes"]
    (row,) = theory_rows(config, {})
    for notes in (stored, row["notes"]):
        (note,) = (note for note in notes if note.startswith("no bound"))
        assert note.endswith("(the numbers differ between the problems)")
