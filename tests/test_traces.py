"""Trace files, and the commands that read them."""

import csv
import io
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT, SMALL, write

import pols

LABELS = ["$\\bad{ $5", "_hidden_ 100%", "=SUM(A1)", 'a, "b"\nc']


@pytest.fixture(scope="module")
def trace():
    curves = [{"label": label, "ell": ell} for ell, label in enumerate(LABELS, 1)]
    curves[0] |= {"theory": True, "bound": True, "alpha": 1e-3}
    curves[1] |= {"mask": "fixed"}
    return pols.run(SMALL | {"label": "$x$", "panels": [{"label": "$^$"}], "curves": curves})


@pytest.fixture
def saved(trace, cli):
    trace.save("t.npz")
    return "t.npz"


def test_plain_numpy_opens_a_trace(trace, saved):
    with np.load(saved, allow_pickle=False) as file:
        assert json.loads(str(file["meta"]))["format"] == 1
        assert file["iteration"].shape == file["expected"].shape == (1, 4, 201)
        assert file["error"].shape == (1, 4, 3, 201)
        assert np.isnan(file["expected"][0, 1:]).all()
    loaded = pols.load(saved)
    assert loaded.meta == trace.meta
    np.testing.assert_array_equal(loaded.limit, trace.limit)


def test_a_format_1_trace_opens_whole(cli):
    """This file is never renewed: it stands for the traces that users already have."""
    path = ROOT / "tests/data/format1.npz"
    trace = pols.load(path)
    with np.load(path) as file:
        assert trace.meta == json.loads(str(file["meta"]))
        for name in ("iteration", "error", "expected", "bound", "limit"):
            np.testing.assert_array_equal(getattr(trace, name), file[name])
    cli("show", path)
    cli("plot", path, "--out", ".", "--format", "png")
    cli("run", path, "--no-plot")
    # The automatic step may improve between releases. Given step sizes keep their curves.
    given = [
        curve["settings"].get("alpha") != "auto" for curve in trace.meta["panels"][0]["curves"]
    ]
    again = pols.load("results/format1.npz")
    for name in ("error", "expected", "bound", "limit"):
        ours, recorded = (getattr(t, name)[:, given] for t in (again, trace))
        np.testing.assert_allclose(ours, recorded, rtol=1e-6)


@pytest.mark.parametrize("command", ["show", "plot", "run"])
def test_damaged_and_foreign_files(command, saved, cli):
    Path("cut.npz").write_bytes(Path(saved).read_bytes()[:5000])
    np.savez("foreign.npz", x=np.ones(3))
    with np.load(saved) as file:
        np.savez("newer.npz", **dict(file) | {"meta": '{"format": 2}'})
        np.savez("shape.npz", **dict(file) | {"iteration": np.arange(3)})
    for name, words in {
        "cut.npz": "truncated or damaged",
        "foreign.npz": "not a pols trace",
        write("text.npz", "hello"): "not a pols trace",
        "newer.npz": "upgrade pols",
        "shape.npz": "wrong shape",
        "absent.npz": "such file",
    }.items():
        assert words in cli(command, name, status=2).stderr


def test_check_names_curve_and_step(trace, saved, cli):
    error = trace.error * (1 + 1e-9)
    replace(trace, error=error).save("rounded.npz")
    cli("check", "rounded.npz", saved)
    for wrong in (error[0, 2, 1, 50] * 1.001, np.inf, np.nan):
        error[0, 2, 1, 50] = wrong
        replace(trace, error=error).save("other.npz")
        said = cli("check", "other.npz", saved, status=1).stdout
        assert said.startswith("curve '=SUM(A1)' in panel '$^$': at step 100, trial 1")
    pols.run(SMALL).save("small.npz")
    assert "1 × 1 × 3 × 201" in cli("check", "small.npz", saved, status=1).stdout


def test_show(trace, saved, cli):
    text = cli("show", saved).stdout
    assert f"numpy {np.__version__}" in text
    assert "each trial's limit point" in text
    results = json.loads(cli("show", saved, "--json").stdout)["results"]
    assert [r["error"] for r in results] == pytest.approx(trace.error[0, :, :, -1].mean(axis=1))


def test_csv_is_tidy_exact_and_inert(trace, saved, cli):
    rows = list(csv.DictReader(io.StringIO(cli("show", saved, "--csv").stdout)))
    assert [float(row["error"]) for row in rows] == trace.error.ravel().tolist()
    assert {row["curve"] for row in rows} == {*LABELS, "'=SUM(A1)"} - {"=SUM(A1)"}


def test_users_labels_stay_text(trace, saved, cli):
    cli("plot", saved, "--format", "png,pdf,svg", "--out", "figures")
    assert Path("figures/t.png").read_bytes().startswith(b"\x89PNG")
    assert b"/Subtype /Image" not in Path("figures/t.pdf").read_bytes()
    texts = pols.plot(trace).legends[0].get_texts()[:3]
    assert [(t.get_text(), t.get_parse_math()) for t in texts] == [(s, False) for s in LABELS[:3]]


def test_the_figure_shows_means_prediction_and_bound(trace):
    (axes,) = pols.plot(trace).axes
    mean, expected, bound, *others = axes.lines
    assert axes.get_yscale() == "log"
    np.testing.assert_array_equal(mean.get_ydata(), trace.error[0, 0].mean(axis=0))
    np.testing.assert_array_equal(expected.get_ydata(), trace.expected[0, 0])
    np.testing.assert_array_equal(bound.get_ydata(), trace.bound[0, 0])
    assert len({line.get_color() for line in (mean, *others)}) == len(axes.collections) == 4


def test_rows_read_and_style_files(trace, saved, cli):
    figure = pols.plot(saved, x="rows", style=write("wide.mplstyle", "lines.linewidth: 7"))
    last = figure.axes[0].lines[-1]
    assert (last.get_xdata()[-1], last.get_linewidth()) == (4 * 400, 7)
    assert "style" in cli("plot", saved, "--style", "absent.mplstyle", status=2).stderr
    assert "choose from" in cli("plot", saved, "--format", "gif", status=2).stderr


def test_many_curves_get_a_colour_bar():
    curves = [{"alpha": alpha, "label": f"$ {alpha} $^"} for alpha in np.geomspace(1e-3, 1e-2, 30)]
    figure = pols.plot(pols.run(SMALL | {"curves": curves}))
    figure.savefig(io.BytesIO())
    assert (len(figure.legends), len(figure.axes)) == (0, 2)
