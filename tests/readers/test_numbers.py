import numpy as np
import pytest

from support.saved_tables import NUMBERS, parquet
from support.survey import assert_is_the_clean_result, csv, fit


def test_truth_values_and_the_codes_of_statistical_offices(read):
    values, _, _ = read("a,b,y\nTRUE,..,1\nfalse,.a,2\n..,..,3\nTrue,5,4\n")
    np.testing.assert_array_equal(values.T[:2], [[1, 0, np.nan, 1], [np.nan] * 3 + [5]])
    assert read(parquet(t=NUMBERS[:, 0] > 20))[0][:, 2].tolist() == (NUMBERS[:, 0] > 20).tolist()


def test_codes_for_missing(cli):
    coded = csv(na_rep="-99.0").replace("-99.0", "refused", 3)
    assert_is_the_clean_result(fit(cli, coded, "--na", "-99", "--na", "Refused"))


def test_a_code_is_read_with_the_files_decimal_mark(cli):
    text = 'a,overall\n-1,0.5\n2,1\n3,3\n"-1,000",4\n-1000,2\n'
    assert fit(cli, text, "--na", "-1,000", "--method", "debiased")["means"]["a"] == pytest.approx(
        4 / 3
    )
    text = "a;overall\n1;0,5\n2;1\n3;3\n-9,9;4\n"
    for code in ("-9.9", "-9,90"):
        assert fit(cli, text, "--na", code)["observed"]["a"] == 3 / 4


def test_a_zero_is_not_missing(cli):
    assert fit(cli, "a,overall\n0,0\n0.0,1\n1,3\n")["observed"] == {"a": 1, "overall": 1}
