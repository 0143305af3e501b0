"""Users' own update rules."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT, SMALL, SMALL_YAML, write
from enumeration import tiny_problem

import pols

BUNDLED = ROOT / "configs/rules.py"
SHAPES = [{"ell": ell, "tau": tau} for ell in (1, 3, "m") for tau in (1, 4, "n")]
A, b, x_star = tiny_problem(23, 11)


def assert_same_curves(rule, config):
    ours, theirs = (pols.run(config | {"method": m, "keep_x": True}) for m in ("debiased", rule))
    np.testing.assert_allclose(theirs.error, ours.error, rtol=1e-9)
    np.testing.assert_allclose(theirs.x, ours.x, rtol=1e-8, atol=1e-13)


@pytest.mark.parametrize("is_sparse", [False, True])
def test_algorithm_2_as_a_rule_gives_the_kernels_curves(is_sparse, caplog):
    variants = [{"mask": "fresh"}, {"mask": "fixed"}, {"p": 1}, {"p": 1, "mask": "fixed"}]
    variants += [{"sampling": "norm", "mask": mask} for mask in ("fresh", "fixed")]
    schedule = [{"alpha": 0.02, "iterations": 5}, {"alpha": 0.01, "iterations": 99}]
    variants += [{"schedule": schedule, "decay": {"after": 30}, "average": True, "x0": np.ones(11)}]
    config = {"data": {"A": A * (abs(A) > 0.3), "b": b, "sparse": is_sparse}, "p": 0.8, "q": 0.7}
    config |= {"alpha": 0.005, "iterations": 200, "trials": 2, "panels": variants}
    shapes = SHAPES[3:6] if is_sparse else [*SHAPES, {"ell": 2}]
    assert_same_curves(f"{BUNDLED}:algorithm2_in_loops", config | {"curves": shapes})
    assert "in Python" not in caplog.text


def test_numpy_expressions_compile(caplog):
    assert_same_curves(f"{BUNDLED}:algorithm2", SMALL | {"ell": 2})
    assert not caplog.text


def spied(config):
    """Every step of one trial, with x before it. A list keeps numba from compiling the rule."""
    steps = []

    def spy(x, step):
        steps.append((x.copy(), step))
        step.memory[3] += 1
        x[step.left : step.right] -= (
            step.alpha * (step.A.T @ (step.A @ x - step.b))[step.left : step.right]
        )

    pols.run({"data": {"A": A, "b": b}, "trials": 1, "iterations": 300, "method": spy} | config)
    return steps


@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("mask", ["fresh", "fixed"])
def test_what_a_rule_sees(mask, is_sparse, caplog):
    holed = A * (abs(A) > 0.5)
    config = {"data": {"A": holed, "b": b, "sparse": is_sparse}, "mask": mask, "ell": 5, "tau": 4}
    steps = [step for _, step in spied(config | {"p": 0.7, "q": 0.6, "alpha": 0.01})]
    assert [step.k for step in steps] == list(range(300))
    assert {(step.left, step.right) for step in steps} == {(0, 4), (4, 8), (8, 11)}
    assert (steps[-1].memory == np.outer([0, 0, 0, 300], np.ones(11))).all()
    masks = set()
    for step in steps:
        assert (step.alpha, step.p, step.q) == (0.01, 0.7, 0.6)
        blocks = (np.s_[i : i + 5] for i in range(0, 23, 5))
        assert any(
            np.array_equal(holed[rows] * step.A_seen, step.A)
            and np.array_equal(b[rows] * step.b_seen, step.b)
            for rows in blocks
            if len(b[rows]) == len(step.b)
        )
        masks.add(step.A_seen.tobytes())
    assert len(masks) == (5 if mask == "fixed" else 300)
    assert np.concatenate([step.A_seen for step in steps]).mean() == pytest.approx(0.7, abs=0.08)
    assert ["runs in Python" in message for message in caplog.messages] == [True]


@pytest.mark.parametrize(("ell", "tau"), [(1, 11), (4, 3)], ids=["Kaczmarz", "DSBGS"])
def test_sampling_by_norm_gives_the_textbook_updates(ell, tau):
    st = -(-23 // ell) * -(-11 // tau)
    config = {"ell": ell, "tau": tau, "alpha": st / np.sum(A**2), "sampling": "norm"}
    x = np.zeros(11)
    for _, step in spied(config):
        A_IJ, residual = step.A[:, step.left : step.right], step.b - step.A @ x
        x[step.left : step.right] += A_IJ.T @ residual / np.sum(A_IJ**2)
    config |= {"data": {"A": A, "b": b}, "trials": 1, "iterations": 300, "keep_x": True}
    np.testing.assert_allclose(pols.run(config).x[0, 0, 0], x, rtol=1e-9)


RULES = """\
from pathlib import Path
Path("executed").touch()

def pull():
    return 1.0

def drift(x, step, *, speed=1.0, column=0):
    step.A[:] = 1e9
    x[column] += speed * pull()
"""


def with_rule(source, name, more=""):
    write("rules.py", source)
    return write("c.yaml", f"{SMALL_YAML}keep_x: true\nmethod: rules.py:{name}\n{more}")


def test_params_edits_and_reruns(cli):
    config = with_rule(RULES, "drift", "params: {column: 1}\ncurves: {params: {speed: [1, 0.5]}}")
    assert "in Python" not in cli("run", config, "--no-plot").stderr
    trace = pols.load("results/c.npz")
    assert trace.x[0, :, 0, :2].tolist() == [[0, 400], [0, 200]]
    assert [c["label"] for c in trace.meta["panels"][0]["curves"]] == ["speed = 1", "speed = 0.5"]
    assert trace.meta["rules"][0]["source"] == RULES
    assert "6 of 6 pieces" in cli("run", "results/c.npz", "--no-plot").stderr
    dotted = pols.run(config, overrides={"curves": {"params.speed": [2]}, "params.column": 0})
    assert dotted.x[0, 0, 0, :2].tolist() == [800, 0]

    Path("executed").unlink()
    for call in (
        "show results/c.npz",
        "plot results/c.npz",
        "theory c.yaml",
        "run c.yaml --dry-run",
    ):
        cli(*call.split())
    cli("check", "results/c.npz", "results/c.npz")
    write("rules.py", RULES.replace("return 1.0", "return 3.0"))
    assert "rules.py has changed" in cli("run", "results/c.npz", status=2).stderr
    replace(trace, meta=trace.meta | {"digests": {}}).save("stripped.npz")
    cli("run", "stripped.npz", status=2)
    assert not Path("executed").exists()
    cli("run", config, "--no-plot")
    assert pols.load("results/c.npz").x[0, 0, 0, 1] == 1200


def test_a_function_is_cached_by_what_it_refers_to(tmp_path):
    def run(source):
        exec(f"{source}\ndef rule(x, step): x[0] += pull()", names := {})
        trace = pols.run(SMALL | {"method": names["rule"], "keep_x": True}, cache=tmp_path)
        return trace, (trace.x[0, 0, 0, 0] / 400, trace.meta["timings"]["cached"])

    assert run("SIZE = 1.0\ndef pull(): return SIZE")[1] == (1, 0)
    assert run("SIZE = 2.0\ndef pull(): return SIZE")[1] == (2, 0)
    trace, outcome = run("SIZE = 1.0\ndef pull(): return SIZE")
    assert outcome == (1, 3)
    with pytest.raises(pols.InputError, match="<function rule>, given in Python"):
        pols.run(trace)


@pytest.mark.parametrize(
    ("body", "line", "words", "status"),
    [
        ("x -= = 1", 2, "SyntaxError", 2),
        ("pass\nimport not_installed", 3, "ModuleNotFoundError", 1),
        ("x -= step.alfa", 2, "no attribute 'alfa'", 1),
        ("x += step.b", 2, "broadcast", 1),
        ("x[0] = 1\n    x[step.k // 50] += 1", 3, "index 6 is out of bounds", 1),
        ("if step.k == 99:\n        raise ValueError(f'at {step.k}')", 3, "at 99 (in step 99", 1),
        ("helper(x)\ndef helper(x):\n    raise SystemExit(3)", 4, "SystemExit", 1),
        ("if step.k > 99:\n        x += step.b", 3, "shapes (6,) (2,)", 1),
        ("return x + 1", 1, "change x in place", 1),
    ],
)
def test_an_error_names_the_file_and_line_once(body, line, words, status, cli):
    config = with_rule(f"def rule(x, step):\n    {body}\n", "rule", "ell: 2")
    (message,) = [
        m for m in cli("run", config, status=status).stderr.splitlines() if "compiling" not in m
    ]
    assert message.startswith(f"error: {Path.cwd() / 'rules.py'}:{line}: ")
    assert words in message


def test_mistakes_in_the_config(cli):
    assert "did you mean 'drift'" in cli("run", with_rule(RULES, "drfit"), status=2).stderr
    result = cli("run", with_rule(RULES, "drift", "params: {sped: 1}"), status=1)
    assert "no parameter 'sped'; did you mean 'speed'" in result.stderr
    assert "no curve has one" in cli("run", "c.yaml", "--set", "method=skip", status=2).stderr
    assert "FILE.py:NAME" in cli("run", "c.yaml", "--set", "method=drift", status=2).stderr


def test_a_rule_in_python_has_one_notice_and_its_trials_stay_apart(cli):
    source = "calls = []\ndef rule(x, step):\n    calls.append(1)\n    x[0] = len(calls)\n"
    said = cli("run", with_rule(source, "rule", "curves: {p: [0.5, 1]}"), "--no-plot").stderr
    assert said.count("runs in Python") == 1
    assert "line 3" in said
    assert (pols.load("results/c.npz").x[..., 0] == 400).all()


def test_a_rule_that_diverges_or_stands_still(cli):
    source = "def rule(x, step, rate):\n    x[0] = rate * (1 + 1e30 * float(x[0])) ** 2\n"
    said = cli(
        "run", with_rule(source, "rule", "curves: {params.rate: [0, 1]}"), "--no-plot"
    ).stderr
    assert "never moved x" in said
    assert "3 of 3 trials diverged" in said


def test_theory_says_where_it_does_not_apply(cli):
    curves = "[{method: skip}, {sampling: norm}, {decay: {after: 9}}, {method: rules.py:drift}]"
    write("rules.py", RULES)
    rows = json.loads(
        cli("theory", write("c.yaml", f"{SMALL_YAML}curves: {curves}"), "--json").stdout
    )
    assert [row["horizon"] is not None for row in rows] == [True, True, False, False]
    assert [row["bound_horizon"] for row in rows] == [None] * 4
    assert all(row["notes"] for row in rows)
