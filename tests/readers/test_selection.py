import numpy as np


def test_a_code_for_one_column_and_columns_left_out(read):
    values, names, _ = read("a=1,b,c,y\n9,9,x,1\n2,9,3,9\n", missing_in=["A=1=9"], exclude=["c"])
    np.testing.assert_array_equal(values, [[np.nan, 9, 1], [2, 9, 9]])
    assert names == ["a=1", "b", "y"]
