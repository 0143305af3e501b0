"""Trials whose steps a rule takes."""

from pathlib import Path

import pytest

import pols
from support.own_rules import with_rule


@pytest.mark.parametrize(
    ("body", "line", "words", "status"),
    [
        ("x -= = 1", 2, "SyntaxError", 2),
        ("pass\nimport not_installed", 3, "ModuleNotFoundError", 1),
        ("x -= step.i", 2, "no attribute 'i'; its fields are A, b, A_seen, b_seen, left,", 1),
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
