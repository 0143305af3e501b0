"""`average: {after: K}` and `spacing: log`."""

import csv
import io
import re

import numpy as np
import pytest

import pols
from pols.trace.curves import curves_of
from support.common import SMALL, SMALL_YAML, write
from support.configs import curves
from support.runs import copied_trace


def count(x, step):
    x[0] = step.k + 1


@pytest.mark.parametrize(
    "more", [{}, {"alpha": "auto"}, {"alpha": "auto", "mask": "fixed"}], ids=str
)
def test_the_average_begins_after_the_given_step(more):
    afters = [0, 3, 399, 400, 1000]
    config = {"method": count, "keep_x": True, "curves": {"average.after": afters}}
    means = pols.run(SMALL | config | more).x[0, :, 0, 0]
    assert means.tolist() == [200.5, 202, 400, 400, 400]


def test_an_average_that_never_begins_gets_a_warning(caplog):
    trace = pols.run(SMALL | {"curves": {"average": [False, {"after": 400}]}})
    np.testing.assert_array_equal(*trace.error[0])
    (warning,) = caplog.messages
    assert re.search("after step 400.*before its average", warning)


def test_the_forms_of_an_average():
    def values(key, grid):
        return [curve[key] for curve in curves(SMALL | {"curves": grid})]

    mixed = values("average", {"average": ["no", "true", {"after": "1e2"}]})
    assert mixed == [False, True, {"after": 100}]
    thirds = {"from": 1, "to": 5, "count": 4}
    for grid in ({"average.after": thirds}, {"average": {"after": thirds}}):
        assert [average["after"] for average in values("average", grid)] == [1, 2, 4, 5]
    assert values("decay", {"decay": {"after": thirds}})[1]["after"] == pytest.approx(7 / 3)
    assert len(values("data", {"data.A": ["a.npy", "b.npy"]})) == 2
    own = {"method": count, "params": {"average": thirds, "after": thirds}}
    assert values("params", own)[5] == pytest.approx({"average": 7 / 3, "after": 7 / 3})


@pytest.mark.parametrize(
    ("value", "words"),
    [
        ("100", "write `average: true`, or `average: {after: 1000}`"),
        ("{after: -1}", "after: -1 is not valid"),
        ("{after: 0.5}", "whole number"),
        ("{aftr: 5}", "did you mean 'after'"),
        ("{}", "average lacks 'after'"),
    ],
)
def test_a_mistaken_average(value, words, cli):
    said = cli("run", write("c.yaml", f"{SMALL_YAML}average: {value}"), status=2).stderr
    assert "c.yaml:8" in said
    assert words in said


def test_a_burn_in_is_set_swept_exported_and_repeated(cli):
    config = write("c.yaml", SMALL_YAML + "average: true\nspacing: log\npoints: 2")
    sweep = "curves=[{}, {average.after: 50}, {average: true}]"
    cli("run", config, "--set", "average.after=7", "--set", sweep, "--no-plot")
    rows = csv.DictReader(io.StringIO(cli("show", "results/c.npz", "--csv").stdout))
    cells = {(row["average"], row["average.after"], row["iteration"]) for row in rows}
    assert cells == {("True", after, k) for after in ("7", "50", "") for k in ("0", "400")}
    line = pols.plot("results/c.npz", x="average.after").axes[0].lines[0]
    assert line.get_xdata().tolist() == [7, 50]
    assert "9 of 9 pieces" in cli("run", copied_trace(), "--no-plot").stderr


def test_logarithmic_records_are_some_of_the_steps_of_the_same_curves():
    config = SMALL | {"iterations": 1000, "theory": True, "average": {"after": 0}}
    config["curves"] = [{}, {"method": count}]
    every_step = pols.run(config | {"points": 1001})
    spaced = pols.run(config | {"points": 11, "spacing": "log"})
    steps = [0, 1, 2, 5, 10, 22, 46, 100, 215, 464, 1000]
    assert spaced.iteration[0, 0].tolist() == steps
    np.testing.assert_array_equal(spaced.error, every_step.error[..., steps])
    np.testing.assert_allclose(spaced.expected, every_step.expected[..., steps], rtol=1e-6)


def test_a_slow_climb_to_a_high_horizon_is_no_divergence_at_any_spacing():
    def climb(x, step):
        x[0] = min(step.k, 150)

    for spacing in ("linear", "log"):
        (curve,) = curves_of(pols.run(SMALL | {"method": climb, "spacing": spacing}))
        assert curve.divergence is None
