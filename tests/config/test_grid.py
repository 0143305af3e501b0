import pytest

from support.common import SMALL
from support.configs import curves, labels


def test_a_grid_runs_its_last_key_fastest():
    assert labels(SMALL | {"curves": {"p": [1, 0.5], "ell": [1, "m"]}}) == [
        "ell = 1, p = 1",
        "ell = m, p = 1",
        "ell = 1, p = 0.5",
        "ell = m, p = 0.5",
    ]


@pytest.mark.parametrize(
    ("key", "choices", "values"),
    [
        ("alpha", {"from": "1e-5", "to": "1e-3", "count": 3, "scale": "log"}, [1e-5, 1e-4, 1e-3]),
        ("p", {"from": 0.1, "to": 0.5, "count": 5}, [0.1, 0.2, 0.3, 0.4, 0.5]),
        ("ell", [{"from": 1, "to": 4, "count": 6, "scale": "log"}, "m"], [1, 2, 3, 4, "m"]),
    ],
)
def test_a_range_stands_for_a_list(key, choices, values):
    assert [c[key] for c in curves(SMALL | {"curves": {key: choices}})] == values
