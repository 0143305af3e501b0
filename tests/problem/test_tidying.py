"""`drop_incomplete` and `standardize` under `data`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.linear_model import LinearRegression
from sklearn.preprocessing import scale

import pols
from pols.runner.run import Study

rng = np.random.default_rng(0)
A = rng.standard_normal((40, 3)) * [1, 300, 0.01] + [5, -2000, 0]
b = A @ [1, 0.01, 50] + 7 + rng.standard_normal(40)
HOLED = pd.DataFrame(A, columns=["u", "v", "w"]).assign(y=b)
HOLED.iloc[[0, 17], 1] = HOLED.iloc[17, 0] = HOLED.iloc[[5, 39], 3] = np.nan
WHOLE = HOLED.dropna()
STEPS = {"alpha": 1e-3, "iterations": 10}


def problem_of(data, **more):
    (plan,) = Study([{"data": data} | STEPS | more], {}).plans
    return plan.curves[0].source.build()


def test_standardized_weights_are_those_of_a_regression_with_an_intercept():
    given = A.copy()
    problem = problem_of({"A": given, "b": b, "standardize": True})
    np.testing.assert_allclose(problem.A, scale(A), atol=1e-12)
    np.testing.assert_allclose(problem.b, b - b.mean(), atol=1e-12)
    np.testing.assert_allclose(problem.x_star, LinearRegression().fit(A, b).coef_ * A.std(axis=0))
    np.testing.assert_array_equal(given, A)


def test_a_given_x_stays_true_in_standardized_units():
    x = np.array([1.0, 2, 3])
    problem = problem_of({"A": A, "b": A @ x + 9, "x": x, "standardize": True})
    np.testing.assert_allclose(problem.A @ problem.x_star, problem.b, atol=1e-9)


def test_a_column_far_from_zero_is_centred_to_its_own_rounding():
    seconds = 1.7e15 + rng.integers(1000, size=40)
    problem = problem_of({"A": np.column_stack([A, seconds]), "standardize": True})
    assert abs(problem.A.mean(axis=0)).max() < 1e-12


@pytest.mark.parametrize("constant", [0.0, 1.0, np.resize([0.3, 0.1 + 0.2], 40)])
def test_a_constant_column_is_named(constant):
    frame = pd.DataFrame(A).assign(const=constant, y=b)
    with pytest.raises(pols.InputError, match=r"constant.*'const'"):
        problem_of({"A": frame, "target": "y", "standardize": True})
    with pytest.raises(pols.InputError, match=r"constant.*column 4"):
        problem_of({"A": frame.to_numpy(), "standardize": True})


def test_a_sparse_matrix_cannot_be_centred():
    with pytest.raises(pols.InputError, match="standardize"):
        problem_of({"A": sparse.csr_array(A), "standardize": True, "sparse": True})


@pytest.mark.parametrize("is_sparse", [False, True])
def test_rows_with_holes_are_left_out_whatever_holds_them(is_sparse, cli):
    HOLED.to_csv("blank.csv", index=False)
    HOLED.to_csv("marked.csv", index=False, na_rep="NA", sep=";", decimal=",")
    HOLED.to_parquet("table.parquet")
    HOLED.to_excel("table.xlsx", index=False)
    np.savetxt("A.txt", HOLED.iloc[:, :3])
    np.save("b.npy", HOLED["y"])
    tables = ["blank.csv", "marked.csv", "table.parquet", "table.xlsx", HOLED]
    for data in [*({"A": table, "target": "y"} for table in tables), {"A": "A.txt", "b": "b.npy"}]:
        problem = problem_of(data | {"drop_incomplete": True, "sparse": is_sparse}).densified()
        np.testing.assert_allclose(np.column_stack([problem.A, problem.b]), WHOLE)
        with pytest.raises(pols.InputError, match="drop_incomplete"):
            problem_of(data)


def test_the_rows_that_stay_are_standardized_and_the_others_are_counted(cli):
    HOLED.to_csv("t.csv", index=False)
    data = {"A": "t.csv", "target": "y", "drop_incomplete": True, "standardize": True}
    np.testing.assert_allclose(problem_of(data).A, scale(WHOLE.iloc[:, :3]), atol=1e-12)
    Path("c.yaml").write_text(str({"data": data} | STEPS))
    assert "4 of 40 rows" in cli("run", "c.yaml", "--no-plot").output


def test_panels_that_differ_only_in_how_they_tidy_share_no_matrix():
    other_b = np.where(np.arange(40) % 10 == 3, np.nan, b)  # it has as many holes, in other rows
    data = {"A": scale(A) + 1, "drop_incomplete": True}
    forms = [{"b": np.roll(other_b, 1)}, {"b": other_b}, {"b": other_b, "standardize": True}]
    panels = [{"data": data | form} for form in forms]
    together = pols.run(STEPS | {"panels": panels})
    for panel, error in zip(panels, together.error, strict=True):
        np.testing.assert_array_equal(error, pols.run(STEPS | panel).error[0])


def test_a_table_that_would_be_left_empty_is_refused(cli):
    HOLED.assign(z=np.nan).to_csv("empty.csv", index=False)
    with pytest.raises(pols.InputError, match="'z' is empty"):
        problem_of({"A": "empty.csv", "target": "y", "drop_incomplete": True})
    with pytest.raises(pols.InputError, match="every row"):
        problem_of({"A": np.where(np.eye(3), np.nan, 1.0), "drop_incomplete": True})
