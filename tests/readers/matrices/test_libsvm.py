import pytest

import pols
from pols.readers.matrices.files import read_matrix
from support.common import write

ROWS = "1 1:0.5 2:1\n-1 2:3\n1 1:2\n"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("3 2\n" + ROWS, ":1: .*size"),
        ("# from a solver\n3 2 4\n" + ROWS, ":2: .*size"),
        ("3\n" + ROWS, "counts the rows"),
        (ROWS + "1,7 1:4\n", ":4: several labels"),
    ],
)
def test_other_dialects_get_their_cause(text, words, tmp_path):
    with pytest.raises(pols.InputError, match=words):
        read_matrix(write(tmp_path / "a.txt", text), "A")


def test_a_label_alone_is_a_row_of_zeros(tmp_path):
    contents = read_matrix(write(tmp_path / "a.txt", "1\n" + ROWS), "A")
    assert contents.values.toarray().tolist() == [[0, 0], [0.5, 1], [0, 3], [2, 0]]
