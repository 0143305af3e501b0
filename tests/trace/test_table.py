import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import pols
from pols.trace.table import _with_error
from support.common import ROOT, SMALL

NAN = np.nan
STEPS = [[[700, 720, 740], [80, 90, 800]], [[600, 610, 620], [70, NAN, 90]]]
RULE = f"{ROOT}/configs/rules.py:algorithm2"


@pytest.fixture(scope="module")
def by_hand():
    curves = [{"label": "RK"}, {"label": "=G_K", "math": r"\alpha_k", "alpha": 0.02}]
    config = {"stop": {"error": 0.5}, "iterations": 1000, "panels": {"m": [40, 50]}}
    trace = pols.run(SMALL | config | {"curves": curves})
    steps = np.array(STEPS)
    elapsed = np.zeros_like(trace.error) + steps[..., None] / 1000
    return replace(trace, stop_steps=steps, stop_seconds=steps / 1000, elapsed=elapsed)


@pytest.fixture
def path(by_hand, cli):
    by_hand.save("t.npz")
    return "t.npz"


def test_the_numbers(path, cli):
    results = json.loads(cli("table", path, "--json", "--baseline", "RK").stdout)["results"]
    assert [r["quantity"] for r in results] == ["steps", "seconds"] * 4
    baseline, seconds, greedy, _, _, _, short, short_seconds = results
    assert (baseline["gain"], baseline["wins"], seconds["mean"]) == (1, 0, pytest.approx(0.72))

    theirs, ours = np.array(STEPS[0])
    paired = stats.ttest_rel(np.log(theirs), np.log(ours)).confidence_interval()
    gain = stats.gmean(theirs / ours)
    names = {"trace": "t", "panel": "m = 40", "curve": "=G_K", "quantity": "steps"}
    numbers = {"mean": ours.mean(), "standard_error": stats.sem(ours), "trials": 3, "reached": 3}
    numbers |= {"gain": gain, "gain_low": np.exp(paired.low), "wins": 2}
    assert greedy == pytest.approx(names | numbers | {"gain_high": np.exp(paired.high)})

    for result in (short, short_seconds):
        assert [result[key] for key in ("mean", "standard_error", "gain")] == [None] * 3
        assert (result["reached"], result["wins"]) == (2, 2)


def test_the_text(by_hand):
    lines = str(pols.table(by_hand, of="steps", baseline="RK")).splitlines()
    assert [line.split() for line in lines[:3]] == [
        ["m", "=", "40", "m", "=", "50"],
        ["RK", "steps", "720", "±", "12", "610", "±", "6"],
        ["=G_K", "steps", "323", "±", "238", "2", "of", "3", "stopped"],
    ]
    assert lines[3].split()[:2] == ["gain", "4.02"]
    assert lines[5:7] == [
        "mean ± standard error of 3 trials, all on one problem",
        "trials stop at or below 0.5 in error",
    ]


def test_latex_has_mathematics_and_the_best_of_each_column_in_bold(path, cli):
    latex = cli("table", path, "--latex", "--of", "steps").stdout
    assert r"RK & steps & $720 \pm 12$ & $\mathbf{610 \pm 6}$ \\" in latex
    assert r"$\alpha_k$ & steps & $\mathbf{323 \pm 238}$ & 2 of 3 stopped \\" in latex
    assert r"$\alpha_k$ & 323 &" in cli("show", path, "--latex").stdout


def test_csv_holds_the_results_with_labels_as_text(path, cli):
    rows = list(csv.DictReader(cli("table", path, "--csv", "--of", "steps").stdout.splitlines()))
    assert [(row["curve"], row["mean"][:3]) for row in rows[2:]] == [("RK", "610"), ("'=G_K", "")]


def test_show_gives_the_same_means(path, cli):
    shown = cli("show", path).stdout
    assert [line.split()[4:6] for line in shown.splitlines()[4:6]] == [
        ["610", "0.610"],
        ["never", "never"],
    ]
    assert "2 of 3 trials stop within 1,000 steps" in shown
    *_, last = json.loads(cli("show", path, "--json").stdout)["results"]
    assert last["stop_steps"] == [70, None, 90]
    rows = list(csv.DictReader(cli("show", path, "--csv").stdout.splitlines()))
    assert [row["iteration"] for row in rows[200::201]][-3:] == ["70", "1000", "90"]


def test_reach_counts_to_the_very_step_at_which_a_trial_stopped(cli):
    trace = pols.run(SMALL | {"stop": {"error": 0.2}, "points": 3})
    trace.save("t.npz")
    (result,) = json.loads(cli("show", "t.npz", "--json", "--reach", "0.2").stdout)["results"]
    assert result["reach_steps"] == trace.stop_steps.mean() < 400
    assert result["reach_seconds"] == trace.stop_seconds.mean()


def test_further_traces_add_columns_and_share_rows_by_label(by_hand):
    other = pols.run(SMALL | {"curves": [{"label": "new"}, {"label": "RK"}], "metrics": ["risk"]})
    made = pols.table([by_hand, other], of=["risk", "error"], baseline="new")
    _, *lines = str(made).splitlines()[: -len(made.notes)]
    assert [line.split()[0] for line in lines if line[0] != " "] == ["RK", "=G_K", "new"]
    *earlier, risk, _ = made.results
    assert (risk["trace"], risk["curve"], risk["reached"]) == ("experiment (2)", "RK", None)
    assert (risk["mean"], risk["gain"]) == (other.metrics["risk"][0, 1, :, -1].mean(), 1)
    assert earlier[0]["gain"] is None


def test_without_stop_it_shows_the_figures_metric():
    config = SMALL | {"metrics": ["risk"], "figure": {"y": "risk"}, "curves": {"alpha": [0.01, 9]}}
    made = pols.table(pols.run(config))
    assert [result["quantity"] for result in made.results] == ["risk", "risk"]
    assert made.results[1]["mean"] is None
    assert "3 of 3 diverged" in str(made).splitlines()[1]


def test_notes_say_which_seconds_cannot_be_compared():
    stop = {"stop": {"error": 0.2}}
    curves = [{"label": "a"}, {"label": "b", **stop}, {"label": "c", "method": RULE, **stop}]
    trace = pols.run(SMALL | {"curves": [*curves, curves[2] | {"label": "d", "compile": False}]})
    notes = "\n".join(pols.table(trace).notes)
    assert "trials of 'a' have no stop" in notes
    assert "the seconds of 'a' are estimated" in notes
    assert "\n'd' ran in Python" in notes
    assert "\n'a', 'b' ran on a tuned kernel" in notes
    assert "kernel" not in str(pols.table(trace, of="steps"))
    assert len(pols.table(pols.run(SMALL | stop)).notes) == 2


def test_the_cost_of_a_whole_run_is_no_rival_of_one_to_a_tolerance():
    curves = [{"label": "a", "stop": {"error": 0.2}}, {"label": "b", "iterations": 5}]
    made = pols.table(pols.run(SMALL | {"curves": curves}), of="steps", baseline="a")
    assert (made.results[1]["mean"], made.results[1]["gain"]) == (5, None)
    assert r"a & steps & $\mathbf" in made.to_latex()
    assert "b & steps & $5$" in made.to_latex()


@pytest.mark.parametrize("name", ["format1", "rule-1.1.0", "sparse-1.1.0", "study-57b4ecc"])
def test_traces_from_before_times_were_recorded(name, cli):
    file = ROOT / f"tests/data/{name}.npz"
    trace = pols.load(file)
    means = [result["mean"] for result in pols.table(file, of="error").results]
    np.testing.assert_allclose(means, trace.error[..., -1].mean(axis=2).ravel())
    if trace.seconds is None:
        assert "has no times" in cli("table", file, "--of", "seconds", status=2).stderr
    else:
        made = pols.table(file, of="steps, seconds")
        assert made.results[0]["mean"] == trace.iteration[0, 0, -1]
        assert made.results[1]["mean"] == pytest.approx(trace.seconds[0, 0].mean())
        assert "of an earlier release" in made.to_latex()


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--baseline rk", "did you mean 'RK'"),
        ("--of step", "did you mean 'steps'"),
        ("--of risk", "`metrics: [risk]`"),
        ("--csv --latex", "choose one"),
    ],
)
def test_bad_calls(options, said, path, cli):
    assert said in cli("table", path, *options.split(), status=2).stderr
    assert Path(path).exists()


def test_a_baseline_must_be_one_curve():
    trace = pols.run(SMALL | {"curves": [{"label": "a"}, {"label": "a", "p": 0.5}]})
    assert len(pols.table(trace).results) == 2
    with pytest.raises(pols.InputError, match="2 curves are 'a'"):
        pols.table(trace, baseline="a")


@pytest.mark.parametrize(
    ("mean", "error", "is_plain", "text"),
    [
        (89.24, 0.51, True, "89.2 ± 0.5"),
        (89.24, 0.96, True, "89 ± 1"),
        (7.51e-5, 3.1e-6, True, "0.000075 ± 0.000003"),
        (7.51e-5, 3.1e-7, False, "(7.51 ± 0.03)e-05"),
        (-0.25, 0.3, False, "-0.25 ± 0.30"),
        (123456.0, 0, True, "123456"),
        (21.0, 0, True, "21"),
        (1 / 3, 1e-17, False, "0.333"),
        (2.5e-9, NAN, False, "2.50e-09"),
        (0, 0, False, "0"),
        (5e-324, 0, False, "4.94e-324"),
    ],
)
def test_a_mean_has_the_digits_that_its_error_allows(mean, error, is_plain, text):
    assert _with_error(mean, error, is_plain)[0] == text
