"""Bands, labels and limits from the `figure` block, and figures of trials that stop."""

import io
import statistics
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import pols
from pols.trace.statistics import mean_interval
from support.common import SMALL, SMALL_YAML, write
from support.figures import extent_at, legend_of, lines_with_points

STOPPING = SMALL | {"stop": {"error": 0.2}, "curves": {"alpha": [1e-5, 0.01, 0.02]}}


def with_figure(trace, **block):
    return replace(trace, meta=trace.meta | {"config": trace.meta["config"] | {"figure": block}})


@pytest.mark.parametrize(("x", "at"), [("iterations", 400), ("alpha", 0.03)])
def test_bands(x, at, sweep):
    def drawn(band):
        axes = pols.plot(with_figure(sweep, band=band), x=x).axes[0]
        line = dict(axes.lines[0].get_xydata())
        return line[at], [extent_at(band, at) for band in axes.collections[:1]]

    finals = sweep.error[0, 0, :, -1]
    assert drawn("none") == (pytest.approx(finals.mean()), [])
    assert drawn("ci") == (pytest.approx(finals.mean()), [pytest.approx(mean_interval(finals))])
    lower, median, upper = statistics.quantiles(finals, method="inclusive")
    assert drawn("quartiles") == (pytest.approx(median), [pytest.approx((lower, upper))])


@pytest.mark.parametrize("x", ["iterations", "alpha"])
def test_a_vast_interval_stays_above_0_and_flattens_no_curve(x):
    trace = pols.run(SMALL | {"trials": 2, "curves": {"alpha": [0.01, 0.02]}})
    trace.error[..., 1, :] *= 1e-9
    figure = pols.plot(with_figure(trace, band="ci"), x=x)
    figure.savefig(io.BytesIO())
    (axes,) = figure.axes
    low, high = extent_at(axes.collections[0], 400 if x == "iterations" else 0.01)
    assert 0 < low < 1e-100 < 1e100 < high
    assert 1e-14 < axes.get_ylim()[0] < axes.get_ylim()[1] < 1e3


def test_labels_are_text_and_limits_hold_only_for_their_quantities():
    block = {"xlabel": "$5 or $6", "ylabel": "loss", "xlim": ["1e1", None], "ylim": [1e-3, 2]}
    trace = pols.run(SMALL | {"figure": block, "metrics": ["risk"], "panels": {"p": [0.5, 1]}})
    for axes in (*pols.plot(trace).axes, pols.plot(trace, ax=Figure().add_subplot()).axes[0]):
        assert (axes.get_xlim(), axes.get_ylim()) == ((10, 400), (1e-3, 2))
        assert axes.get_xlabel() == r"\$5 or \$6"
    axes = pols.plot(trace, x="rows").axes[0]
    assert (axes.get_xlabel(), axes.get_xlim()[0], axes.get_ylabel()) == ("rows read", 0, "loss")
    assert pols.plot(trace, y="risk").axes[0].get_ylim() != (1e-3, 2)
    with pytest.raises(pols.InputError, match="ylim: a log axis cannot show 0"):
        pols.plot(with_figure(trace, ylim=[0, 1]))


def test_a_curve_ends_with_its_last_trial():
    trace = pols.run(STOPPING | {"theory": True})
    never, _, stops, expected, *_ = pols.plot(trace).axes[0].lines
    assert never.get_xdata()[-1] == 400
    assert stops.get_xdata()[-1] == expected.get_xdata()[-1] == trace.stop_steps[0, 1].max()
    assert stops.get_ydata()[-1] == trace.error[0, 1, :, -1].mean()
    (axes,) = pols.plot(trace, x="seconds").axes
    assert axes.lines[2].get_xdata()[-1] == trace.stop_seconds[0, 1].mean()
    assert axes.get_xlabel() == "seconds (estimated)"


@pytest.mark.parametrize("y", ["steps", "seconds"])
def test_a_sweep_shows_the_cost_of_stopping(y):
    trace = pols.run(STOPPING | {"figure": {"x": "alpha", "y": y}})
    figure = pols.plot(trace)
    (line,) = lines_with_points(figure.axes[0])
    np.testing.assert_allclose(line.get_ydata(), getattr(trace, f"stop_{y}")[0].mean(axis=1))
    assert legend_of(figure)[1:] == ["does not stop"]
    assert figure.axes[0].get_ylabel() in (
        "steps to the tolerance",
        "seconds (estimated) to the tolerance",
    )


def test_an_own_metric_may_be_called_steps():
    def steps(x, A, b, solution):
        return 7

    trace = pols.run(SMALL | {"metrics": [steps], "figure": {"y": "steps"}})
    assert set(pols.plot(trace).axes[0].lines[0].get_ydata()) == {7}
    assert pols.table(trace).results[0]["mean"] == 7


@pytest.mark.parametrize("y", ["error", "own"])
@pytest.mark.parametrize("x", ["iterations", "alpha"])
def test_zero_is_marked_below_the_data_and_is_no_plateau(x, y):
    trace = pols.run(SMALL | {"points": 4, "curves": {"alpha": [0.01, 0.02]}})
    values = np.zeros_like(trace.error) + np.array([[[1, 1e-13, 0, 0]], [[1, 1, 0.1, 1e-9]]])
    figure = pols.plot(replace(trace, error=values, metrics={"own": values}), x=x, y=y)
    (axes,) = figure.axes
    assert (axes.get_yscale(), legend_of(figure)[-1]) == ("log", "exactly 0")
    assert not axes.lines[0].get_ydata()[0 if x == "alpha" else -1] > 0
    assert axes.get_ylim()[0] > 1e-15
    (zeros,) = (line for line in axes.lines if line.get_marker() == "$0$")
    marked = zeros.get_xdata()[np.isfinite(zeros.get_ydata())]
    assert marked.tolist() == ([0.01] if x == "alpha" else [267, 400])


@pytest.mark.filterwarnings("error", "ignore::DeprecationWarning")
@pytest.mark.parametrize("x", ["iterations", "alpha"])
@pytest.mark.parametrize("start", [0, 1])
def test_nothing_but_zeros(x, start, sweep):
    error = np.zeros_like(sweep.error)
    error[..., 0] = start
    pols.plot(
        replace(sweep, error=error, expected=None, horizon=None), x=x
    ).draw_without_rendering()


def test_math_stands_beside_a_label_at_every_level():
    curves = [{"label": "a$", "math": r"\alpha_k", "alpha": alpha} for alpha in (0.01, 0.02)]
    config = {"math": "$T$", "panels": [{"label": "p", "math": "P"}], "curves": [*curves, {"p": 1}]}
    trace = pols.run(SMALL | config)
    figure = pols.plot(trace)
    assert (figure.get_suptitle(), figure.axes[0].get_title()) == ("$T$", "$P$")
    assert legend_of(figure)[1:] == [r"$\alpha_k$", r"$p = 1$, $\alpha = 0.01$"]
    assert legend_of(pols.plot(trace, x="alpha"))[0] == r"$\alpha_k$"
    assert pols.table(trace).results[0]["curve"] == "a$"


@pytest.mark.parametrize(
    ("line", "said"),
    [
        (r"curves: [{math: '\alhpa'}]", r"Unknown symbol: \alhpa"),
        (r"math: '\frac{1}'", r"cannot parse it"),
        (r"math: 'a_{'", "cannot parse it"),
        (r"math: ''", "it is empty"),
        (r'math: "\alpha"', "single quotes"),
        (r"math: 'step $\alpha$'", "without dollar signs"),
        (r"math: '\text{\input{x}}'", "LaTeX cannot print"),
        ("figure: {band: wide}", "'range', 'ci', 'quartiles' or 'none'"),
        ("figure: {xlim: 5}", "xlim"),
        ("figure: {xlim: [1, 1]}", "two different numbers"),
        ("figure: {ylim: [1, top]}", "must be a number"),
        ("figure: {x: m, y: steps}", "has no `stop`"),
        ("figure: {y: seconds}\nstop: {error: 1}", "only against a swept setting"),
    ],
)
def test_a_mistake_is_refused_before_any_work(line, said, cli):
    error = cli("run", write("c.yaml", SMALL_YAML + line), status=2).stderr
    assert said in error
    assert "c.yaml:8:" in error
    assert not Path("results").exists()
