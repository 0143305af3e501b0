import pytest

from pols.runner.repeat import read_experiment
from support.common import SMALL
from support.configs import labels


@pytest.mark.parametrize(
    ("curves", "expected"),
    [
        ([{"p": 0.5}, {"p": 1}, {"p": 0.5}], ["p = 0.5", "p = 1", "p = 0.5 (2)"]),
        ([{"p": 0.5, "q": 0.5}, {"p": 1, "q": 0.7}], ["p = q = 0.5", "p = 1, q = 0.7"]),
        ([{}, {"average": True}], ["last iterate", "averaged"]),
        ([{}, {"average": True, "ell": 2}], ["ell = 1", "ell = 2, averaged"]),
        ([{}, {"decay": {"after": 9}}], ["no decay", "decay (1 + k/9)^-1"]),
        ([{"alpha": "10^-4.5"}, {"alpha": 2e-3}], ["alpha = 10^-4.5", "alpha = 2e-3"]),
    ],
)
def test_labels_show_what_differs(curves, expected):
    assert labels(SMALL | {"curves": curves}) == expected


def test_a_label_names_its_own_level_only():
    config = SMALL | {"label": "figure", "panels": [{"label": "panel"}, {"q": 0.5}]}
    experiment = read_experiment(config, {})
    assert [label.text for label in experiment.panel_labels] == ["panel", "q = 0.5"]
    assert labels(config) == ["alpha = 0.01"] * 2
