from itertools import pairwise

import numpy as np
import pytest

import pols
from support.common import SMALL


def labels_of(key, values, x=None, **more):
    trace = pols.run(SMALL | {"iterations": 5, "trials": 1, "curves": {key: values}} | more)
    figure = pols.plot(trace, x=x or key, log_x=True)
    figure.draw_without_rendering()
    return [label for label in figure.axes[0].get_xticklabels(which="both") if label.get_text()]


@pytest.mark.parametrize(
    ("key", "values", "x", "texts"),
    [
        ("p", [0.95, 0.9, 0.8], "1-p", ["0.05", "0.1", "0.2"]),
        ("ell", [1, 3, 10, 30], None, ["1", "3", "10", "30"]),
        ("p", [0.9991, 0.9999], None, ["0.999", "1"]),
        ("p", [0.9991, 0.9992], None, ["0.9991", "0.9992"]),
        ("alpha", [1e-5, 3e-5], None, ["$10^{-5}$", r"$3{\times}10^{-5}$"]),
    ],
)
def test_a_short_log_axis_labels_the_swept_values(key, values, x, texts):
    assert [label.get_text() for label in labels_of(key, values, x)] == texts


@pytest.mark.parametrize("panels", [[{}], {"q": [0.5, 0.7, 0.9]}])
def test_the_labels_of_many_values_do_not_touch(panels):
    values = np.geomspace(2e-5, 1e-3, 12).tolist()
    labels = labels_of("alpha", values, panels=panels)
    assert len(labels) > 2
    assert {label.get_position()[0] for label in labels} <= set(values)
    boxes = [label.get_window_extent() for label in labels]
    assert all(left.x1 < right.x0 for left, right in pairwise(boxes))
