"""A range in `best_of` is searched. The best values come from closed forms or from dense lists."""

import re
from pathlib import Path

import numpy as np
import pytest

import pols
from support.common import SMALL, write
from support.configs import labels
from support.figures import legend_of
from support.runs import computed
from support.tuning import scripted, settings_of


def searched(start, end, count, scale="log"):
    return {"best_of": {"from": start, "to": end, "count": count, "scale": scale}}


def tried_in(trace):
    return trace.meta["panels"][0]["curves"][0]["tuned"]


def by_alpha(x, step, target=0.0):
    x[0] = step.alpha * target


def best_alpha(candidates, optimum):
    trace = pols.run(scripted({"target": 3 / optimum}, method=by_alpha, alpha=candidates))
    return settings_of(trace)[0]["alpha"], tried_in(trace)["alpha"]


@pytest.mark.parametrize("count", [4, 7, 25])
def test_every_grid_ends_near_the_optimum_after_a_few_more_values(count):
    for optimum in 10 ** np.random.default_rng(count).uniform(-4.5, -2.5, 3):
        alpha, tried = best_alpha(searched(1e-5, 1e-2, count), optimum)
        assert alpha == pytest.approx(optimum, rel=0.05)
        assert len(tried) <= count + 10


@pytest.mark.parametrize("optimum", [4.4e-9, 0.77])
@pytest.mark.parametrize("scale", ["log", "linear"])
def test_alpha_goes_on_beyond_an_edge(optimum, scale, caplog):
    alpha, _ = best_alpha(searched(1e-3, 1e-5, 3, scale), optimum)
    assert alpha == pytest.approx(optimum, rel=0.05)
    assert "beyond" not in caplog.text


def test_the_search_ends_where_a_smaller_step_is_always_better(caplog):
    def only_harms(x, step):
        x[0] = 3 + step.alpha**0.1

    pols.run(scripted({}, method=only_harms, alpha=searched(0.1, 1, 2)))
    assert "the best alpha is 1e-11, the smallest" in caplog.text


def test_a_range_that_diverges_throughout_leads_down_to_the_same_step():
    stable, unstable = (
        settings_of(pols.run(SMALL | {"alpha": searched(start, 100, 2)}))[0]["alpha"]
        for start in (1e-4, 10)
    )
    assert unstable == pytest.approx(stable, rel=0.1)


def test_a_list_is_taken_as_it_is_also_if_it_holds_a_range():
    in_a_list = {"best_of": [searched(0.01, 1, 3)["best_of"]]}
    assert best_alpha(in_a_list, optimum=5) == (1, [0.01, 0.1, 1])


@pytest.mark.parametrize(
    ("size", "ends", "best"),
    [(1, (0, 10), 3), (-2, (-8, 8), -1.5), (1e6, (-1, 2), 0), (1, (4, 9), 4)],
)
def test_a_param_is_searched_across_0_and_stays_within_its_range(size, ends, best):
    trace = pols.run(scripted({"size": size, "target": searched(*ends, 3, "linear")}))
    assert settings_of(trace)[0]["params"]["target"] == pytest.approx(best, rel=0.05, abs=0.03)
    tried = tried_in(trace)["params.target"]
    assert (min(tried), max(tried)) == ends


def in_a_valley(x, step, u=1.0, v=1.0):
    """It is best at u = 40 and v = 0.3, at the end of a narrow valley along a diagonal."""
    s, t = np.log(u / 40), np.log(v / 0.3)
    x[0] = 3 + 0.01 * (30 * (s - t) ** 2 + (s + t) ** 2)


@pytest.mark.parametrize("v", [searched(0.01, 10, 4), {"best_of": [0.03, 0.3, 3]}], ids=str)
def test_several_numbers_are_searched_together(v):
    trace = pols.run(scripted({"u": searched(1, 1000, 4), "v": v}, method=in_a_valley))
    assert settings_of(trace)[0]["params"] == pytest.approx({"u": 40, "v": 0.3}, rel=0.15)


@pytest.mark.parametrize(
    ("name", "ends", "others"),
    [
        ("decay.after", (1, 1000), {}),
        ("decay.power", (0.1, 3), {"decay.after": 30}),
        ("average.after", (1, 390), {}),
    ],
)
def test_a_decay_and_an_average_do_as_well_as_with_a_dense_list(name, ends, others):
    config = SMALL | others | {"alpha": 0.05, "trials": 10}
    dense = pols.run(config | {name: {"best_of": [searched(*ends, 60)["best_of"]]}})
    trace = pols.run(config | {name: searched(*ends, 3)})
    (result,) = pols.table(trace).results
    assert result["mean"] == pytest.approx(dense.error[..., -1].mean(), rel=0.05)
    assert min(ends) < result[name] < max(ends)
    np.testing.assert_array_equal(pols.run(config | {name: result[name]}).error, trace.error)


def test_labels_leave_the_tuned_numbers_to_the_legend():
    decay = {"after": {"best_of": [30]}, "power": 0.5}
    config = SMALL | {"curves": [{"decay": decay}, {"average.after": {"best_of": [100]}}]}
    assert labels(config) == ["decay (1 + k/K)^-0.5", "averaged after step K"]
    assert legend_of(pols.plot(pols.run(config)))[1].endswith("K, average.after = $100$")


def test_the_search_is_cached_resumes_and_repeats(cli):
    def dry_run():
        return cli("run", "c.yaml", "--dry-run").stdout

    write("c.yaml", str(SMALL | {"alpha": searched(1e-3, 0.1, 3)}))
    assert "0 of 33 pieces" in dry_run()
    assert "search" in dry_run()
    cli("run", "c.yaml", "--no-plot")
    first = pols.load("results/c.npz")
    total = 10 * len(tried_in(first)["alpha"]) + 3
    assert computed() == total > 33
    assert f"{total} of {total} pieces" in dry_run()
    assert "search" not in dry_run()

    files = sorted(Path("results").glob("*/*.npz"))
    lost = sum(int(re.findall(r"\d+", file.stem)[-1]) for file in files[::2])
    for file in files[::2]:
        file.unlink()
    cli("run", "c.yaml", "--no-plot")
    assert computed() == lost
    np.testing.assert_array_equal(pols.load("results/c.npz").error, first.error)

    again = pols.run("results/c.npz")
    assert tried_in(again) == tried_in(first)
    np.testing.assert_array_equal(again.error, first.error)
