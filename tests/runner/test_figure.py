"""The `figure` block of a config."""

from pathlib import Path

import pytest

import pols
from support.common import SMALL, SMALL_YAML, write
from support.runs import copied_trace

SWEEP = SMALL_YAML + "metrics: [risk]\ncurves: {alpha: [0.01, 0.02]}\n"


def axes_of(*traces, **options):
    (axes,) = pols.plot(traces, **options).axes
    is_risk = axes.get_ylabel().count(r"\mathbf{A}(") == 1
    return axes.get_xlabel().split()[0], "risk" if is_risk else "error", axes.get_xscale()


def test_run_draws_it_and_plot_takes_its_defaults(cli):
    config = write("c.yaml", SWEEP + "figure: {x: α, y: risk, log_x: true}")
    cli("run", config)
    drawn = Path("results/c.png").read_bytes()
    cli("plot", "results/c.npz", "--x", "alpha", "--y", "risk", "--log-x", "--out", "flags")
    cli("plot", "results/c.npz", "--out", "defaults")
    assert Path("flags/c.png").read_bytes() == Path("defaults/c.png").read_bytes() == drawn

    trace = pols.load("results/c.npz")
    assert axes_of(trace) == ("step", "risk", "log")
    assert axes_of(trace, x="rows") == ("rows", "risk", "log")
    assert axes_of(trace, y="error", log_x=False) == ("step", "error", "linear")
    said = cli("run", copied_trace(), "--no-plot", "--set", "figure.x=rows").stderr
    assert "6 of 6 pieces" in said
    assert axes_of(trace, pols.load("results/c.npz")) == ("iteration", "risk", "log")


def test_a_wide_sweep_is_logarithmic_unless_it_is_told_otherwise():
    config = SMALL | {"curves": {"alpha": [1e-4, 0.02]}}
    assert axes_of(pols.run(config), x="alpha")[2] == "log"
    assert axes_of(pols.run(config), x="alpha", log_x=False)[2] == "linear"
    assert axes_of(pols.run(config | {"figure": {"x": "alpha", "log_x": False}}))[2] == "linear"


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("figure: {x: alhpa}", "did you mean 'alpha'"),
        ("figure: {x: method}", "no numeric setting"),
        ("figure: {y: residual}", "`metrics: [residual]`"),
        ("figure: {y: rsik}", "did you mean 'risk'"),
        ("figure: {logx: true}", "did you mean 'log_x'"),
        ("figure: alpha", "write `figure: {x: alpha"),
        ("figure: {x: 1-p, log_x: true}\npanels: {p: [0.9, 1]}", "a log axis cannot show"),
        ("panels: [{figure: {x: rows}}]", "move it to the top level"),
    ],
)
def test_a_mistake_is_refused_before_any_work(line, said, cli):
    error = cli("run", write("c.yaml", SWEEP + line), status=2).stderr
    assert said in error
    assert "c.yaml:10:" in error
    assert not Path("results").exists()


def test_it_gives_way_to_an_override_that_removes_what_it_shows(cli):
    config = write("c.yaml", SWEEP + "figure: {y: risk}")
    said = cli("run", config, "--no-plot", "--set", "metrics=[residual]").stderr
    assert "the usual figure takes its place" in said
    assert axes_of("results/c.npz") == ("iteration", "error", "linear")
    cli("run", config, "--set", "figure.y=residual", status=2)
