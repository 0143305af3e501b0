import numpy as np
import pytest

import pols
from pols.readers.matrices.contents import TextFormat
from pols.readers.matrices.files import read_matrix
from support.common import write
from support.matrices import A


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("1,2\n#N/A,3\n", "row 2, column '1' has no number"),
        ("1,2\nnan,nan\n3,4\n", "row 2, column '1' has no number"),
        ("1,2\nx,y\n3,4\n", "row 2, column '1': 'x' is not a number"),
        ("1,,2\n3,,4\n", "column '2' is empty"),
        ("1,2\n\n3,4,5\n6,7\n", "row 3 has 3 cells"),
        ("0,1,2\n0.5,1,3\n", "as the header that pandas writes"),
        ("1,234\t2\n", 'decimal: ","'),
        ("", "empty"),
        ("\tinf\t2\n\t3\t4\n\t5\t6\n", "row 1, column '2': 'inf' is not a number"),
        ("\tNA\t2\n\t3\t4\n", "row 1, column '2' has no number"),
        ("\t2\t3\n4\t5\t\n", "row 1, column '1' has no number"),
        ('"1,234"\n"5,678"\n', 'decimal: ","'),
        ("1 2;\n3;\n4 5;\n", "row 2 has 1 cells"),
        (" (1.0e+00-2.5e-01j)  (3.0e+00+0.0e+00j)\n" * 2, r"complex.* as 1\.0e\+00-2\.5e-01j"),
        ("1,2\n3,4+5i\n", r"complex numbers, such as 4\+5i"),
        ("1.0 + 2.0im\t3.0 - 1.0im\n", "complex numbers"),
        ("(1.5,2) (3,-4)\n(0,1) (2,2)\n", "complex numbers"),
    ],
)
def test_bad_matrices(content, words, tmp_path):
    (tmp_path / "a.csv").write_text(content)
    with pytest.raises(pols.InputError, match=words):
        read_matrix(tmp_path / "a.csv", "A")


@pytest.mark.parametrize(
    ("content", "decimal", "expected", "notice"),
    [
        ('"0,5","1,25"\n"2,5",3\n', None, [[0.5, 1.25], [2.5, 3]], ""),
        ('"1,377.5",2\n3,4\n', None, [[1377.5, 2], [3, 4]], ""),
        ("1,234\t2\n", ",", [[1.234, 2]], ""),
        ("1,2,\n3,4\n5,6,\n", None, [[1, 2], [3, 4], [5, 6]], "column 3 is empty"),
        ("My matrix\n% of 2 rows\n1,5 2,5\n3 4\n", None, [[1.5, 2.5], [3, 4]], "My matrix"),
        (",u,v\n0,1,2\n1,3,4\n", None, [[1, 2], [3, 4]], "header"),
        ("1.5\n  \n2\n# end\n", None, [[1.5], [2]], "# end"),
        ("\t1,5\n\t2,25\n", None, [[1, 5], [2, 25]], ""),
        ("1,5\n2,25\n", ",", [[1.5], [2.25]], ""),
        ("1,1\n" * 6 + "6,6\n", None, [[1, 1]] * 6 + [[6, 6]], ""),
    ],
)
def test_matrices_are_read_like_tables(content, decimal, expected, notice, tmp_path):
    (tmp_path / "a.csv").write_text(content)
    contents = read_matrix(tmp_path / "a.csv", "A", TextFormat(decimal=decimal))
    assert contents.values.tolist() == expected
    assert notice in "\n".join(contents.notices)


@pytest.mark.parametrize("delimiter", [" ", "\t", ",", ", ", ";"])
@pytest.mark.parametrize(
    "line", ["\t{}", "{};", "{} ; ", "{},,", '"{}"', '"{}";', "{}\n;;", "{}\n\f"]
)
def test_the_ends_of_lines_may_be_untidy(line, delimiter, tmp_path):
    rows = (line.format(delimiter.join(map(repr, row))) for row in A.tolist())
    path = write(tmp_path / "a.txt", "\n".join(rows))
    np.testing.assert_array_equal(read_matrix(path, "A").values, A)


@pytest.mark.parametrize("spaced_rows", [1, 30, 150])
def test_spaces_may_give_way_to_tabs(spaced_rows, tmp_path):
    values = np.random.default_rng(0).standard_normal((160, 3))
    rows = ((" " if i < spaced_rows else "\t").join(map(str, row)) for i, row in enumerate(values))
    path = write(tmp_path / "a.txt", "\n".join(rows))
    np.testing.assert_array_equal(read_matrix(path, "A").values, values)
