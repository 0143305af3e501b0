import re
import shlex

import pytest

import pols
from support.common import SMALL_YAML, write


@pytest.mark.parametrize(
    "assignment",
    [
        "alpha=1e-3,1e-4",
        "alpha=[1e-3, auto]",
        "p=0.5,0.9",
        "ell=2,m",
        "method=skip,naive",
        "decay.after=5,10",
        "curves.q=0.5,0.7",
    ],
)
def test_the_form_that_is_shown_works(assignment, cli):
    config = write("c.yaml", SMALL_YAML + "curves: {q: [0.9]}")
    said = cli("run", config, "--set", assignment, status=2).stderr
    (advice,) = re.findall(r"write (--set '.*')", said)
    cli("run", config, "--no-plot", *shlex.split(advice))
    assert pols.load("results/c.npz").error.shape[1] == 2
    assert ("thousands" in said) == (assignment == "decay.after=5,10")


@pytest.mark.parametrize(
    ("assignment", "said", "unsaid"),
    [
        ("p=0,9", "decimal point", "curves"),
        ("iterations=200,000", "no thousands separator", "curves"),
        ("p=0.5,1.5", "one number", "thousands"),
        ("seed=1,2,3", "run once for each", "curves"),
        ("metrics=risk,residual", "[risk,residual]", "one value"),
        ("method=a.py:f,a.py:g", "[a.py:f, a.py:g]", "cannot read"),
    ],
)
def test_other_commas(assignment, said, unsaid, cli):
    error = cli("run", write("c.yaml", SMALL_YAML), "--set", assignment, status=2).stderr
    assert said in error
    assert unsaid not in error


def test_a_file_is_shown_the_form_for_a_file(cli):
    error = cli("run", write("c.yaml", SMALL_YAML + "ell: 1, 2, 4"), status=2).stderr
    assert "write `curves: {ell: [1, 2, 4]}`" in error
