import numpy as np
import pytest

from pols.rules.verify import differ

X = np.array([0.3, -0.7, 0.3, 2.0])


def do_differ(first, second):
    ways = [([step(X)], lambda perturb, step=step: [step(perturb(X))]) for step in (first, second)]
    with np.errstate(all="ignore"):
        return differ([X], *ways)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (lambda x: x + 0.1, lambda x: np.nextafter(x + 0.1, 9)),
        (lambda x: x + (x > 0.3), lambda x: x + (x >= 0.3)),
        (lambda x: x + np.inf, lambda x: x + np.nan),
    ],
    ids=["last digit", "threshold", "not finite"],
)
def test_rounding_is_no_difference(first, second):
    assert not do_differ(first, second)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (lambda x: x + 1e-12, lambda x: x + 1e-11),
        (lambda x: x + 1, lambda x: x + 1 + 1e-7),
        (lambda x: x + (x > 2), lambda x: x + (x >= 2)),
        (lambda x: x + (x[0] > x[2]), lambda x: x + (x[0] >= x[2])),
        (lambda x: x, lambda x: x + np.nan),
    ],
    ids=["tiny step", "seventh digit", "count", "tie", "NaN"],
)
def test_anything_else_is(first, second):
    assert do_differ(first, second)
