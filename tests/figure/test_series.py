"""Each point of a sweep is one curve's result, on the line that its other settings name."""

from collections import defaultdict
from itertools import product

import numpy as np
import pytest

import pols
from support.common import SMALL
from support.figures import legend_of, lines_with_points

BRIEF = SMALL | {"iterations": 20, "trials": 2, "points": 2, "decay": {"after": 7}}
# For each key its choices, and how a legend must name each of them.
CHOICES = {
    "alpha": {0.01: "0.01", 0.02: "0.02", 0.04: "0.04"},
    "ell": {1: r"\ell = 1", 2: r"\ell = 2", 5: r"\ell = 5"},
    "p": {0.5: "p = 0.5", 0.7: "p = 0.7", 0.8: "p = 0.8"},
    "decay.power": {0.25: "0.25", 0.75: "0.75", 1.5: "1.5"},
    "decay.after": {11: "11", 33: "33", 99: "99"},
    "average.after": {3: "step 3", 6: "step 6", 9: "step 9"},
    "method": {"naive": "naive", "skip": "skip"},
    "mask": {"fresh": "fresh", "fixed": "fixed"},
}


def drawn(curves, x, **more):
    """Each line's points, by its label; and each curve's result."""
    config = BRIEF | {"curves": curves} | more
    if any("decay.after" in curve for curve in curves):
        del config["decay"]
    trace = pols.run(config)
    figure = pols.plot(trace, x=x)
    lines = lines_with_points(figure.axes[0])
    points = [list(map(tuple, line.get_xydata())) for line in lines]
    by_label = dict(zip(legend_of(figure), points, strict=False))
    assert len(by_label) == len(lines)
    return by_label, trace.error[0, :, :, -1].mean(axis=1)


@pytest.mark.parametrize("seed", range(24))
def test_a_generated_grid(seed):
    rng = np.random.default_rng(seed)
    x = list(CHOICES)[seed % 6]
    others = rng.choice([key for key in CHOICES if key != x], 2, replace=False).tolist()
    choices = [list(CHOICES[x]), list(CHOICES[others[0]]), list(CHOICES[others[1]])[:2]]
    curves = [dict(zip([x, *others], values, strict=True)) for values in product(*choices)]
    curves = rng.permutation(curves).tolist()[rng.integers(3) :]  # some grids have gaps
    for curve in curves:
        curve.setdefault("decay.after", 7)
    by_label, finals = drawn(curves, x)

    expected = defaultdict(list)
    for curve, final in zip(curves, finals, strict=True):
        names = tuple(CHOICES[key][curve[key]].removeprefix("step ") for key in others)
        expected[names].append((curve[x], final))
    assert len(by_label) == len(expected)
    for names, points in expected.items():
        (label,) = (label for label, line in by_label.items() if line == sorted(points))
        assert all(name in label for name in names), label


def x_by_label(curves, x, **more):
    by_label, _ = drawn(curves, x, **more)
    return {label: [value for value, _ in line] for label, line in by_label.items()}


def test_step_sizes_that_differ_between_two_blocks():
    curves = [{"ell": 1, "alpha": alpha} for alpha in (0.01, 0.02, 0.03)]
    curves += [{"ell": 20, "alpha": alpha} for alpha in (0.001, 0.002, 0.003)]
    expected = {r"$\ell = 1$": [0.01, 0.02, 0.03], r"$\ell = 20$": [0.001, 0.002, 0.003]}
    assert x_by_label(curves, "alpha") == expected
    labelled = x_by_label([curve | {"label": "mine"} for curve in curves], "alpha")
    assert labelled == {f"mine, {label}": values for label, values in expected.items()}


def test_a_line_says_what_moves_with_the_swept_setting():
    curves = [{"p": p, "q": p} for p in (0.5, 0.9)]
    assert x_by_label(curves, "p") == {"$q$ = $p$": [0.5, 0.9]}
    tuned = [{"ell": ell, "alpha": 0.04 / ell} for ell in (1, 2, 4)]
    tuned += [{"method": "skip", "ell": ell, "alpha": 0.03 / ell} for ell in (1, 2, 4)]
    assert x_by_label(tuned, "ell") == {
        r"debiased, $\alpha$ varies too": [1, 2, 4],
        r"skip, $\alpha$ varies too": [1, 2, 4],
    }


@pytest.mark.parametrize("blocks", [[1, 20], [1, 20, 5]])
def test_curves_that_merely_differ_are_not_joined(blocks):
    curves = [{"ell": ell, "alpha": 0.001 * j} for j, ell in enumerate(blocks, 1)]
    assert len(x_by_label(curves, "alpha")) == len(blocks)


def test_a_block_of_all_columns_is_one_choice_at_every_size():
    curves = [{"tau": tau, "n": n} for tau in (1, "n") for n in (2, 3, 5)]
    assert x_by_label(curves, "n") == {r"$\tau = 1$": [2, 3, 5], r"$\tau = n$": [2, 3, 5]}


def test_a_label_names_a_line_only_if_all_its_curves_bear_it():
    curves = [{"alpha": 0.01, "label": "small"}, {"alpha": 0.02, "label": "large"}]
    curves += [{"alpha": alpha, "method": "skip", "label": "rival"} for alpha in (0.01, 0.02)]
    assert list(x_by_label(curves, "alpha")) == ["debiased", "rival"]


@pytest.mark.parametrize(
    ("level", "label"), [({}, r"varying $\alpha$"), ({"method": "skip"}, "debiased")]
)
def test_a_line_is_told_from_a_level_beside_it(level, label):
    curves = [{"alpha": 0.01}, {"alpha": 0.02}, {"alpha": "auto"} | level]
    assert x_by_label(curves, "alpha") == {label: [0.01, 0.02]}


def test_a_setting_that_an_earlier_release_did_not_store_sets_no_line_apart():
    config = SMALL | {"curves": {"alpha": [0.01, 0.02]}}
    old, new = pols.run(config), pols.run(config)
    expected = legend_of(pols.plot([old, new], x="alpha"))
    for curve in old.meta["panels"][0]["curves"]:
        del curve["settings"]["blocks"]
    assert legend_of(pols.plot([old, new], x="alpha")) == expected
