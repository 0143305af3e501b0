from dataclasses import replace

import numpy as np
import pytest

import pols
from pols.trace.curves import CurveView


def test_rows_read_allow_for_a_short_last_block(trace):
    blocks_of_three = CurveView(trace, (0, 2))  # 40 rows make 13 of them, and one of one row
    assert blocks_of_three.rows_read(400) == pytest.approx(400 * (13 * 3 + 1) / 14)


@pytest.mark.parametrize(
    ("means", "verdict"),
    [
        (np.geomspace(1, 50, 201), "diverging"),
        (np.geomspace(1, 1e-9, 201), None),
        (np.r_[1, np.full(200, 50)], None),  # high, but level
        (np.r_[1, np.geomspace(1e-9, 1e-3, 200)], None),  # rising, but far below the start
        (np.r_[np.ones(120), 1e5, np.ones(80)], "unstable"),
    ],
)
def test_what_counts_as_divergence(means, verdict, trace):
    shaped = replace(trace, error=np.broadcast_to(means, trace.error.shape))
    divergence = CurveView(shaped, (0, 0)).divergence
    assert (divergence and divergence.partition(":")[0]) == verdict


@pytest.mark.parametrize("ell", [100, 55])
def test_rows_read_follow_the_chances_of_the_blocks(ell):
    A = np.ones((110, 2)) * np.linspace(1, 3, 110)[:, None]
    heights = []

    def count(x, step):
        heights.append(len(step.b))
        x[step.left] += 1e-9

    config = {"data": {"A": A}, "ell": ell, "tau": 1, "sampling": "norm", "method": count}
    curve = CurveView(pols.run(config | {"iterations": 20_000, "trials": 1}), (0, 0))
    assert curve.rows_read(20_000) == pytest.approx(sum(heights), rel=0.015)
    earlier = CurveView(replace(curve.trace, rows_per_step=None), (0, 0))
    assert earlier.rows_read(2200) == pytest.approx(202_000 if ell == 100 else 121_000)
