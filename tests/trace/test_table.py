import csv
import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import pols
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
    numbers |= {"median": 90, "no_limit": None}
    assert greedy == pytest.approx(names | numbers | {"gain_high": np.exp(paired.high)})

    for result in (short, short_seconds):
        assert [result[key] for key in ("mean", "standard_error", "gain")] == [None] * 3
        assert (result["reached"], result["wins"]) == (2, 2)


def test_the_text(by_hand):
    lines = str(pols.table(by_hand, of="steps", baseline="RK")).splitlines()
    assert [line.split() for line in lines[:3]] == [
        ["m", "=", "40", "m", "=", "50"],
        ["RK", "steps", "720", "(700", "to", "740)", "610", "±", "6"],
        ["=G_K", "steps", "90.0", "(80.0", "to", "800)", "2", "of", "3", "stopped"],
    ]
    assert lines[3].split()[:2] == ["gain", "4.02"]
    assert all(words in lines[5] for words in ("3 trials", "one problem", "median"))
    assert "0.5 in error" in lines[6]


def test_latex_has_mathematics_and_the_best_of_each_column_in_bold(path, cli):
    latex = cli("table", path, "--latex", "--of", "steps").stdout
    assert r"RK & steps & $720$ ($700$ to $740$) & $\mathbf{610 \pm 6}$ \\" in latex
    assert r"$\alpha_k$ & steps & $\mathbf{90.0}$ ($80.0$ to $800$) & 2 of 3 stopped \\" in latex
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


def ranks_of(made):
    """The labels with a gain, and the numbers of the LaTeX's groups of lines that have bold."""
    gaining = [result["curve"] for result in made.results if result["wins"] is not None]
    groups = made.to_latex().split(r"\midrule")
    return gaining, [j for j, group in enumerate(groups) if r"\mathbf" in group]


def printed_notes(made):
    """What LaTeX prints under the table, on one line."""
    _, _, below = made.to_latex().partition(r"\bottomrule")
    return " ".join(re.findall(r"\\footnotesize (?:\\quad )?(.*)\} \\\\", below))


@pytest.mark.parametrize("quantity", ["steps", "seconds", "error"])
@pytest.mark.parametrize(
    "other", [{"error": 0.5}, {"risk": 0.2}, {"error": 0.2, "every": 50}, False], ids=str
)
def test_curves_that_stop_differently_are_not_ranked(other, quantity):
    curves = [{"label": "a"}, {"label": "b", "stop": other}, {"label": "c", "alpha": 0.02}]
    trace = pols.run(SMALL | {"stop": {"error": 0.2}, "metrics": ["risk"], "curves": curves})
    made = pols.table(trace, of=quantity, baseline="a")
    gaining, bold = ranks_of(made)
    assert gaining == ["a", "c"]
    assert bold in ([0], [2])
    assert "stop differently are not ranked" in printed_notes(made)


def test_seconds_are_ranked_only_within_a_kind_of_code():
    curves = [{"label": "a"}, {"label": "b", "method": RULE}]
    curves += [{"label": "c", "method": RULE, "compile": False}]
    curves += [{"label": "d", "method": RULE, "alpha": 0.02}]
    trace = pols.run(SMALL | {"stop": {"error": 0.2}, "curves": curves})
    made = pols.table(trace, of="seconds", baseline="b")
    gaining, bold = ranks_of(made)
    assert gaining == ["b", "d"]
    assert bold in ([1], [3])
    kinds = "a built-in method ('a'), a compiled rule ('b', 'd') and a rule in Python ('c')"
    assert kinds in printed_notes(made).replace(r"{\textquoteleft}", "'")

    steps = pols.table(trace, of="steps", baseline="b")
    assert ranks_of(steps) == (["a", "b", "c", "d"], [3])
    assert "ranked" not in str(steps)


def test_masks_without_a_limit_point_are_counted(cli):
    trace = pols.run(
        SMALL | {"mask": "fixed", "trials": 5, "curves": {"method": ["naive", "skip"]}}
    )
    trace.limit[0] = [[1, 2, 3, 4, 50], [np.inf, 0.1, np.inf, 0.2, 7]]
    made = pols.table(trace)
    assert [result["no_limit"] for result in made.results] == [0, 2]
    assert [line.split() for line in str(made).splitlines()][2] == ["no", "limit", "2", "of", "5"]
    assert r" & no limit & 2 of 5 \\" in made.to_latex()
    trace.save("t.npz")
    shown = cli("show", "t.npz").stdout
    assert re.search("'naive': every trial .* median error of 3\n", shown)
    assert re.search("'skip': 2 of 5 trials have no limit point.* median error of 0.2\n", shown)


@pytest.mark.parametrize(
    ("small", "cells"),
    [
        (0.0097, ["0.0150", "0.00970", "1.55", "0.01", "0.0097"]),
        (9.7e-9, ["1.50e-02", "9.70e-09", "1.55e+06", "1e-02", "9.7e-09"]),
    ],
)
def test_the_numbers_of_one_kind_share_their_notation(small, cells):
    curves = [{"label": "a", "alpha": {"best_of": [0.01]}}, {"alpha": {"best_of": [small]}}]
    trace = pols.run(SMALL | {"trials": 1, "curves": curves})
    trace.error[0, :, 0, -1] = 0.015, small
    lines = str(pols.table(trace, baseline="a")).splitlines()
    assert [lines[j].split()[-1] for j in (0, 2, 3, 1, 5)] == cells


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
        assert "of an earlier release" in printed_notes(made)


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
