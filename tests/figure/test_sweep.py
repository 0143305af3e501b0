import numpy as np
import pytest
from matplotlib.figure import Figure

import pols
from pols.runner.preview import theory_rows
from support.common import SMALL
from support.figures import SWEEP, extent_at, legend_of, lines_with_points


def exact_lines(axes):
    return [line for line in axes.lines if line.get_color() == "black"]


def test_the_final_error_against_a_setting(sweep):
    figure = pols.plot(sweep, x="α")
    assert {"debiased", "skip", "exact horizon", "diverges"} <= set(legend_of(figure))
    (axes,) = figure.axes
    mean, _ = lines_with_points(axes)
    crosses, _ = (line for line in axes.lines if line.get_marker() == "X")
    horizon, _ = exact_lines(axes)
    finals = sweep.error[0, :, :, -1].mean(axis=1)
    np.testing.assert_array_equal(
        mean.get_data(), [[0.01, 0.03, 3], [finals[1], finals[0], np.nan]]
    )
    assert crosses.get_xdata()[np.isfinite(crosses.get_ydata())].tolist() == [3]
    exact = [row["horizon"] for row in theory_rows(SWEEP, {})]
    np.testing.assert_allclose(horizon.get_ydata(), [exact[1], exact[0], np.nan])
    with pytest.raises(pols.InputError, match="did you mean 'alpha'"):
        pols.plot(sweep, x="alhpa")


def test_settings_that_move_together_across_panels_form_one_line():
    trace = pols.run(SMALL | {"panels": [{"p": p, "q": p} for p in (0.5, 0.7, 0.9)]})
    ((line,),) = map(lines_with_points, pols.plot(trace, x="p").axes)
    np.testing.assert_array_equal(line.get_ydata(), trace.error[:, 0, :, -1].mean(axis=1))


def test_a_band_runs_from_the_best_trial_to_the_worst(sweep):
    band, _ = pols.plot(sweep, x="alpha").axes[0].collections
    for curve, alpha in enumerate([0.03, 0.01]):
        finals = sweep.error[0, curve, :, -1]
        assert extent_at(band, alpha) == (finals.min(), finals.max())


@pytest.mark.parametrize(
    ("averaged", "legend"), [([False], "exact horizon"), ([False, True], "exact expectation")]
)
def test_an_average_gets_its_exact_final_error_and_no_horizon(averaged, legend):
    curves = {"average": averaged, "alpha": [0.01, 0.03]}
    trace = pols.run(SMALL | {"theory": True, "curves": curves})
    figure = pols.plot(trace, x="alpha")
    drawn = np.concatenate([line.get_ydata() for line in exact_lines(figure.axes[0])])
    np.testing.assert_array_equal(drawn, [*trace.horizon[0, :2], *trace.expected[0, 2:, -1]])
    assert legend in legend_of(figure)


def test_a_level_that_diverges_is_marked_above_the_data():
    baselines = [{"schedule": [{"alpha": alpha, "iterations": 400}]} for alpha in (3, 0.02)]
    trace = pols.run(SMALL | {"curves": [{"alpha": 0.01}, {"alpha": 0.03}, *baselines]})
    figure = pols.plot(trace, x="alpha")
    (axes,) = figure.axes
    (crosses,) = (line for line in axes.lines if line.get_marker() == "X")
    assert crosses.get_color() == figure.legends[0].legend_handles[1].get_color()
    _, height = crosses.get_transform().transform(crosses.get_xydata()[0])
    _, worst = axes.transData.transform([0.03, trace.error[0, [0, 1, 3], :, -1].max()])
    marker = crosses.get_markersize() * figure.dpi / 72
    assert worst + marker < height < axes.bbox.y1


def test_the_grid_lies_behind_the_bands(sweep):
    (axes,) = pols.plot(sweep, x="alpha").axes
    assert axes.yaxis.get_zorder() < axes.collections[0].get_zorder()


def test_a_second_sweep_in_the_same_axes_is_in_view():
    axes = Figure().add_subplot()
    for p in (0.99, 0.5):
        trace = pols.run(SMALL | {"p": p, "q": p, "curves": {"alpha": [0.01, 0.02]}})
        pols.plot(trace, x="alpha", ax=axes)
    low, high = axes.get_ylim()
    assert all(low < y < high for line in lines_with_points(axes) for y in line.get_ydata())
