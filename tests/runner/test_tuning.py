"""`best_of`: what is chosen, on which trials, and where that is said."""

import json

import numpy as np
import pytest

import pols
from pols.runner.preview import theory_rows
from pols.runner.tuning import SEED_OFFSET
from support.common import SMALL, write
from support.configs import BASE, curves, labels
from support.figures import legend_of
from support.runs import computed
from support.tuning import pull, scripted, settings_of

ALPHAS = [0.001, 0.003, 0.01, 0.03, 0.1, 3.0]
TUNED = SMALL | {"alpha": {"best_of": ALPHAS}}
TUNED_YAML = f"m: 40\nn: 6\np: 0.8\niterations: 400\ntrials: 3\nalpha: {{best_of: {ALPHAS}}}\n"


@pytest.mark.parametrize("stop", [False, {"error": 0.05}], ids=str)
def test_each_curve_in_each_panel_gets_the_best_of_a_sweep_by_hand(stop):
    config = TUNED | {"problem_per_trial": True, "stop": stop, "tuning_trials": 4, "seed": 5}
    config |= {"panels": {"ell": [1, 8]}, "curves": {"method": ["debiased", "skip"]}}
    chosen = [settings["alpha"] for settings in settings_of(pols.run(config))]

    grid = {"method": ["debiased", "skip"], "alpha": ALPHAS}
    by_hand = config | {"alpha": 1, "curves": grid, "trials": 4, "seed": 5 + SEED_OFFSET}
    sweep = pols.run(by_hand)
    scores = (sweep.stop_steps if stop else sweep.error[..., -1]).mean(axis=2)
    assert chosen == [ALPHAS[best] for best in np.nanargmin(scores.reshape(4, -1), axis=1)]
    assert len(set(chosen)) > 1


@pytest.mark.parametrize("each", [False, True])
def test_the_reported_curve_is_that_of_the_chosen_number(each):
    config = TUNED | {"problem_per_trial": each, "theory": True, "keep_x": True}
    tuned = pols.run(config)
    (settings,) = settings_of(tuned)
    written_in = pols.run(config | {"alpha": settings["alpha"]})
    assert settings_of(written_in) == [settings]
    for name in ("error", "expected", "x"):
        np.testing.assert_array_equal(getattr(tuned, name), getattr(written_in, name))


def test_several_mean_all_combinations_and_the_figures_metric_decides():
    params = {"size": {"best_of": [0.25, 0.5, 2]}, "target": {"best_of": [1, 6, 20]}}
    assert settings_of(pols.run(scripted(params)))[0]["params"] == {"size": 0.5, "target": 6}


def test_a_candidate_that_diverges_or_fails_to_stop_loses():
    def explode_or_pull(x, step, target):
        pull(x, step, target=target)
        x[1] = 10.0**step.k * (target == 3)

    config = scripted({"target": {"best_of": [3, 2]}}, method=explode_or_pull, iterations=8)
    assert settings_of(pols.run(config))[0]["params"] == {"target": 2}

    def quick_but_unsure(x, step, size):
        if size < 1 or step.state[0] < 0.5:
            pull(x, step, size, target=3)

    quick_but_unsure.setup = lambda data: data.rng.random(1)
    config = scripted({"size": {"best_of": [1, 0.5]}}, method=quick_but_unsure, iterations=8)
    config |= {"stop": {"first_weight": 0.1}, "tuning_trials": 30}
    assert settings_of(pols.run(config))[0]["params"] == {"size": 0.5}


def test_if_no_candidate_stops_the_nearest_is_taken_with_a_warning(caplog):
    trace = pols.run(scripted({"target": {"best_of": [1, 4, 9]}}, stop={"first_weight": 0.1}))
    assert "target = 4 comes nearest" in caplog.text
    assert "0 of 1 stopped" in repr(pols.table(trace))


def test_it_fails_if_every_candidate_diverges(cli):
    write("c.yaml", TUNED_YAML)
    said = cli("run", "c.yaml", "--set", "alpha.best_of=[2, 5]", status=1).stderr
    assert "diverges, for alpha from 2 to 5" in said


@pytest.mark.parametrize(
    ("targets", "said"),
    [
        ([9, 4, 6], "is 4, the smallest"),
        ([0, 2, 1], "is 2, the largest"),
        ([4, 1, 9], ""),
        ([4], ""),
    ],
)
def test_a_choice_at_the_edge_gets_a_warning_and_a_note(targets, said, caplog):
    trace = pols.run(scripted({"target": {"best_of": targets}}))
    for text in (caplog.text, repr(pols.table(trace))):
        assert (f"the best params.target {said}" in text) == bool(said)


def test_a_choice_among_rounding_errors_gets_a_warning(caplog):
    pols.run(TUNED)
    assert "rounding" not in caplog.text
    pols.run(TUNED | {"p": 1, "q": 1, "iterations": 5000})
    assert "only rounding tells candidates apart; set `stop`" in caplog.text


def test_the_choice_does_not_lean_on_the_reported_trials():
    """The candidates differ only in their noise, and each ends at a uniform draw.

    The best of 12 on the reported trials would have a mean of about 0.17.
    """

    def noise(x, step, stream):
        x[0] = 3 + step.rng.random(12)[stream]

    params = {"stream": {"best_of": list(range(12))}}
    config = scripted(params, method=noise, trials=2, tuning_trials=2, points=2)
    traces = [pols.run(config | {"seed": seed}) for seed in range(30)]
    reported = np.ravel([trace.metrics["first_weight"][..., -1] for trace in traces])
    standard_error = np.sqrt(1 / 12 / len(reported))
    assert abs(reported.mean() - 0.5) < 4 * standard_error


@pytest.mark.parametrize("source", ["gaussian", "data", "function"])
@pytest.mark.parametrize("each", [False, True])
def test_tuning_has_its_own_problems_just_if_the_trials_have(source, each):
    seen = []

    def note(x, step, size):
        seen.append(step.state)

    note.setup = lambda data: data.b[0]
    config = {"method": note, "params": {"size": {"best_of": [1, 2]}}, "iterations": 1}
    config |= {
        "gaussian": {"m": 4, "n": 2},
        "data": {"data": {"A": np.eye(4, 2)}},
        "function": {"m": 4, "n": 2, "problem": lambda rng, m, n: (np.eye(m, n), rng.random(m))},
    }[source]
    pols.run(config | {"problem_per_trial": each, "trials": 5, "tuning_trials": 3})
    assert len(seen) == 2 * 3 + 5
    assert len(set(seen)) == (3 + 5 if each else 1)


def test_tuning_is_counted_cached_and_repeated(cli):
    def dry_run(*more):
        return cli("run", "c.yaml", "--dry-run", *more).stdout

    write("c.yaml", TUNED_YAML)
    assert "best of 6" in dry_run()
    assert "0 of 63 pieces" in dry_run()
    assert "25,200 steps, of which 24,000 are for tuning" in dry_run()
    cli("run", "c.yaml", "--no-plot")
    assert computed() == 63
    assert "63 of 63 pieces" in dry_run()
    assert "800 steps, of which 0 are for tuning" in dry_run("--set", "trials=5")
    one_more = f"alpha.best_of={[*ALPHAS, 4]}"
    assert "5,200 steps, of which 4,000 are for tuning" in dry_run("--set", one_more)
    cli("run", "c.yaml", "--no-plot", "--set", one_more)
    assert computed() == 10
    cli("run", "results/c.npz", "--no-plot", "--force", "--out", "again")
    cli("check", "again/c.npz", "results/c.npz")


def test_the_output_the_table_and_the_legend_give_each_chosen_number(cli):
    config = scripted({"target": {"best_of": [1, 3, 6, 12, 20]}}, label="study")
    config["panels"] = {"params.size": [1, 0.25]}
    config["curves"] = [{"label": "mine"}, {"label": "other", "method": "skip", "alpha": 0.1}]
    trace = pols.run(config)
    trace.save("t.npz")
    assert legend_of(pols.plot(trace)) == ["mine, target = $3$ | $12$", "other"]
    lines = [line.split() for line in cli("show", "t.npz").stdout.splitlines()]
    assert [words[-1] for words in lines if "mine" in words] == ["3", "12"]
    table = cli("table", "t.npz", "--baseline", "mine").stdout
    assert ["target", "3", "12"] in [line.split() for line in table.splitlines()]
    assert r" & target & $3$ & $12$ \\" in cli("table", "t.npz", "--latex").stdout
    results = json.loads(cli("table", "t.npz", "--json").stdout)["results"]
    assert [result["params.target"] for result in results] == [3, None, 12, None]


def test_tuned_curves_form_one_line_of_a_sweep():
    config = scripted({"target": {"best_of": [1, 3, 6, 12, 20]}})
    config["curves"] = {"params.size": [0.5, 0.25, 1]}
    figure = pols.plot(pols.run(config), x="params.size")
    assert legend_of(figure) == ["mean of the trials, target = $12$ | $6$ | $3$"]

    config["curves"] = [{"params.target": 1}, {"params.target": 2}, {}]
    figure = pols.plot(pols.run(config), x="params.target")
    assert legend_of(figure) == ["varying target", "tuned, target = $3$"]


def test_pols_theory_lists_the_candidates():
    rows = theory_rows(TUNED, {})
    assert [row["alpha"] for row in rows] == ALPHAS
    assert rows[2]["curve"] == "tuned, alpha = 0.01"


def test_ways_to_write_it():
    tuned = {"best_of": {"from": 0.01, "to": 1, "count": 3, "scale": "log"}}
    listed = {"best_of": [0.01, 0.1, 1]}
    assert curves(SMALL | {"alpha": tuned})[0]["alpha"] == tuned
    assert curves(SMALL | {"curves": {"alpha": tuned}})[0]["alpha"] == tuned
    assert curves(SMALL, alpha={"best_of": np.array([0.01, 0.1, 1, 1])})[0]["alpha"] == listed
    assert curves(SMALL, alpha={"best_of": ["1/100", tuned["best_of"]]})[0]["alpha"] == listed
    grid = SMALL | {"method": pull, "curves": {"params": {"size": [0.5, tuned]}}}
    assert [curve["params"]["size"] for curve in curves(grid)] == [0.5, tuned]
    assert labels(SMALL | {"curves": {"alpha": ["auto", tuned]}}) == ["alpha = auto", "tuned"]
    methods = [{"alpha": tuned}, {"alpha": {"best_of": [2]}, "method": "skip"}]
    assert labels(SMALL | {"curves": methods}) == ["debiased", "skip"]


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("alpha: {best_of: []}", "to tune it, write {best_of: [0.01"),
        ("alpha: {best_of: 0.1}", "to tune it, write"),
        ("alpha: {bestof: [1, 2]}", "to tune it, write"),
        ("alpha: {best_of: [1, 2], trials: 3}", "to tune it, write"),
        ("alpha: {best_of: [0.1, -1]}", "the candidate -1: it must be positive"),
        ("alpha: {best_of: [auto, 1]}", "the candidate auto: it must be a number"),
        ("alpha: {best_of: {from: 1, to: 2}}", "the range lacks 'count'"),
        ("p: {best_of: [0.5, 1]}", "best_of can stand only for `alpha`, or for an entry"),
        ("alpha: {best_of: {from: 0, to: 2, count: 3}}", "the candidate 0: it must be positive"),
        ("decay.after: {best_of: [1, 0]}", "the candidate 0: it must be greater than 0"),
        ("average.after: {best_of: [1, 2.5]}", "the candidate 2.5: it must be a whole number"),
        ("stop.error: {best_of: [1, 2]}", "best_of can stand only for"),
        ("params: {best_of: [1, 2]}", "name the entry to tune"),
        ("schedule: [{alpha: {best_of: [1]}, iterations: 5}]", "best_of can stand only for"),
    ],
)
def test_a_mistake_is_refused_with_its_line(line, said, cli):
    error = cli("run", write("c.yaml", f"{BASE}curves:\n  - {line}"), status=2).stderr
    assert "c.yaml:6: " in error
    assert said in error


def test_too_many_combinations_are_refused_at_once():
    many = {"best_of": {"from": 1, "to": 2, "count": 50_000}}
    with pytest.raises(pols.InputError, match="2,500,000,000 curves, and the limit is"):
        pols.run(scripted({"size": many, "target": many}))
