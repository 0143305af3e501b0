from pathlib import Path

import pytest

from support.common import write
from support.configs import BASE


@pytest.mark.parametrize(
    ("extra", "line", "words"),
    [
        ("m: 50", 5, "duplicate key 'm', already set at c.yaml:1"),
        ("ℓ: 2\nell: 3", 6, "duplicate key 'ell'"),
        ("l: 2", 5, "did you mean 'ell'"),
        ("trails: 3", 5, "did you mean 'trials'?"),
        ("p: 90", 5, "for 90% write 0.9"),
        ("p: 0", 5, "in (0, 1]"),
        ("p: 0,9", 5, "decimal point"),
        ("p:", 5, "has no value"),
        ("p: [0.5, 0.9]", 5, "`curves: {p: [0.5, 0.9]}`"),
        ("q: .nan", 5, "must be a number"),
        ("ell: 2.5", 5, "whole number"),
        ("ell: 41", 5, "more than m = 40"),
        ("mask: old", 5, "fresh, fixed, or your own mask"),
        ("decay: {after: 0}", 5, "greater than 0"),
        ("decay: {aftr: 9}", 5, "did you mean 'after'"),
        ("params: {beta: high}", 5, "must be a number"),
        ("points: 1", 5, "greater than or equal to 2"),
        ("points: 1e12", 5, "lower points or trials"),
        ("trials: 1e12", 5, "lower points or trials"),
        ("curves:\n  - p: 1\n  - {m: 1e9, n: 1e5}", 7, "of memory"),
        ("curves:\n  - {m: 900, n: 800, theory: true}", 6, "theory is limited"),
        ("curves:\n  - m: 3", 6, "needs m ≥ n"),
        ("curves:\n  - {m: 6, rhs: inconsistent}", 6, "square system"),
        ("curves:\n  - seed: 3", 6, "top level"),
        ("curves:\n  - alpha: 9^9^9", 6, "must be a number"),
        ("curves:\n  - alpha: 10^400", 6, "finite"),
        ("curves:\n  - alpha: __import__('os')", 6, "must be a number"),
        ("curves:\n  alpha: 1/0", 6, "finite"),
        ("curves:\n  p: {from: 0.5, to: 1}", 6, "lacks 'count'"),
        ("curves:\n  p: {from: 0.5, to: 1, cuont: 3}", 6, "did you mean 'count'"),
        ("curves:\n  p: {from: 0, to: 1, count: 3, scale: log}", 6, "positive ends"),
        ("curves:\n  p: {from: 0.5, to: 1, count: 1e12}", 6, "split the sweep"),
        (f"label: &a {'x' * 50_000}", 5, "5,000 characters"),
        (
            "panels:\n- schedule: [&s {alpha: 1, iterations: 1}" + ", *s" * 1999 + "]\n"
            "curves: {p: &r {from: 0.5, to: 1, count: 300}, q: *r}",
            6,
            "180,000,000 stages",
        ),
        ("curves: []", 5, "not empty"),
        ("curves:\n  - schedule:\n    - {alpha: 1, iteration: 2}", 7, "mean 'iterations'"),
        ("curves:\n  - schedule:\n    - {alpha: 1}", 7, "lacks 'iterations'"),
        ("curves:\n  - schedule: 3", 6, "list of stages"),
        ("schedule: [{alpha: 1, iterations: 2}]", 5, "exclude each other"),
        ("data: {A: a.npy, b: b.npy}", 5, "exclude each other"),
        ("curves:\n\t- p: 1", 6, "not tabs"),
        (f"curves:\n  p: {[1] * 400}\n  q: {[1] * 400}", 6, "split the sweep"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_mistakes_name_file_line_and_remedy(extra, line, words, cli):
    result = cli("run", write("c.yaml", BASE + extra), status=2)
    assert result.stderr.startswith(f"error: c.yaml:{line}: ")
    assert words in result.stderr
    assert len(result.stderr.splitlines()) == 1
    assert not Path("results").exists()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "key: value"),
        ("n: 3", "set m and n"),
        ("m: 9\nn: 3", "no step size"),
        ("m: 9\nn: 3\nalpha: auto", "no number of steps"),
        ("a: &a [*a]", "contains itself"),
        (f"a: &a {'x' * 4000}\nb: &b [{'*a,' * 99}]\nm: [{'*b,' * 99}]", "anchors expand"),
        ("m: \x01", "control character"),
    ],
    ids=lambda value: value[:30],
)
def test_incomplete_configs(text, words, cli):
    assert words in cli("run", write("c.yaml", text), status=2).stderr
