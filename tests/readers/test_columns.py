import numpy as np
import pandas as pd
import pytest

from support.survey import fit


@pytest.mark.parametrize("word", ["n/k", "inf", "-Infinity", "1e999", '"2,5"'])
def test_a_late_fault_names_row_and_column(word, cli):
    text = "Title\n\na,b,overall\n" + "1.5,2,3\n" * 200_000 + f"\n \n4,{word},5\n"
    assert f"row 200006, column 'b': {word.strip(chr(34))!r}" in fit(cli, text, status=2)


def test_a_column_that_starts_late_is_numeric(cli):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(40_000, 3)), columns=["a", "late", "overall"])
    frame.loc[:39_000, "late"] = np.nan
    report = fit(cli, frame.to_csv(index=False), "--method", "debiased")
    assert list(report["coefficients"]) == ["a", "late"]
