import numpy as np
import pandas as pd
import statsmodels.api as sm

from support.fits import table, with_ones


def test_the_figure_gets_comparable_weights_their_intervals_and_the_holes(cli, monkeypatch):
    drawn = []
    monkeypatch.setattr(
        "pols.figure.weights.save_weights", lambda weights, path: drawn.append(weights)
    )
    _, b, A, _ = table(50, 2)
    frame = pd.DataFrame({"u": A[:, 0], "same": 1.0, "v": A[:, 1], "y": b})
    frame.to_csv("t.csv", index=False)
    cli("fit", "t.csv", "--target", "y", "--plot", "weights.png")

    (weights,) = drawn
    theirs = sm.OLS(b, with_ones(A), missing="drop").fit(cov_type="HC3", use_t=True)
    ours = np.column_stack([weights.value, weights.low, weights.high])
    deviations = A[~np.isnan(b)].std(axis=0)[:, None]
    expected = np.column_stack([theirs.params, theirs.conf_int()])[:2] * deviations
    np.testing.assert_allclose(ours[[0, 2]], expected)
    assert np.isnan(ours[1]).all()
    np.testing.assert_array_equal(weights.holes, frame.isna().T)
