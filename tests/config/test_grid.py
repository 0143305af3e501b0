import pytest

import pols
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


def test_each_item_of_a_list_is_a_grid():
    items = [{"ell": [1, 2], "p": {"from": 0.5, "to": 1, "count": 2}}, {"ell": 3}]
    found = curves({"m": 9, "n": 2, "alpha": 0.1, "iterations": 9, "curves": items})
    assert [(c["ell"], c["p"]) for c in found] == [(1, 0.5), (1, 1), (2, 0.5), (2, 1), (3, 1)]


def test_an_item_with_no_choice_does_not_vanish():
    with pytest.raises(pols.InputError, match="not empty"):
        curves({"m": 9, "n": 2, "alpha": 0.1, "iterations": 9, "curves": [{}, {"p": []}]})


def test_a_tuned_param_may_have_the_name_of_a_key():
    item = {"method": lambda x, step, decay: None, "params": {"decay": {"best_of": [1, 2]}}}
    (curve,) = curves({"m": 9, "n": 2, "iterations": 9, "curves": [item]})
    assert curve["params"] == item["params"]
