import json
import re

import numpy as np
import pytest
import statsmodels.api as sm

import pols
from support.common import write
from support.fits import table, with_ones
from support.survey import CLEAN, FRAME, fit


def test_options_and_text_output(cli):
    options = ["--columns", "Price, quality", "--no-intercept", "--bootstrap", "30"]
    report = fit(cli, CLEAN, *options)
    expected = pols.solve(FRAME[["price", "quality"]], FRAME["overall"], bootstrap=30)
    assert list(report["coefficients"].values()) == pytest.approx(expected.x)
    assert report["intervals"]["coefficients"]["price"] == pytest.approx(expected.intervals[0])
    text = cli("fit", "table", "--target", "overall", *options).stdout
    assert re.search(rf"price +{expected.x[0]:.6g} .* {expected.p[0]:.1%}", text)
    assert "method   em (converged)" in text


def test_no_solution_exits_1(cli):
    write("t.csv", "a,b,overall\n1,1,1\n-1,-1,0\n5,4,2\n-5,-4,1\n" + "0.1,,1\n,0.1,2\n" * 9)
    result = cli("fit", "t.csv", "--target", "overall", "--method", "debiased", "--json", status=1)
    assert json.loads(result.stdout)["coefficients"] == {"a": None, "b": None}
    assert "not positive definite" in result.stderr


def test_a_method_without_standard_errors_points_to_the_bootstrap(cli):
    assert fit(cli, CLEAN, "--method", "debiased")["standard_errors"] is None
    assert (
        "--bootstrap" in cli("fit", "table", "--target", "overall", "--method", "debiased").stdout
    )
    assert "--bootstrap" in fit(cli, CLEAN, "--bootstrap", "1000000000", status=2)


@pytest.mark.parametrize("intercept", [True, False])
def test_the_adjusted_r_squared_is_the_textbook_one(intercept, cli):
    _, b, A, _ = table(40, 20, noise=5)
    header = ",".join([*map("x{}".format, range(20)), "y"])
    np.savetxt("t.csv", np.column_stack([A, b]), delimiter=",", header=header, comments="")
    theirs = sm.OLS(b, with_ones(A) if intercept else A, missing="drop").fit().rsquared_adj
    command = ("fit", "t.csv", "--target", "y", *(() if intercept else ["--no-intercept"]))
    assert f"(adjusted {theirs:.4g})" in cli(*command).stdout
    assert json.loads(cli(*command, "--json").stdout)["adjusted_r_squared"] == pytest.approx(theirs)
