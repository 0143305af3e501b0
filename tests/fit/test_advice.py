import re

import pytest

import pols
from support.saved_tables import ROWS, text


@pytest.mark.parametrize(
    ("word", "hint"),
    [
        ("n/k", "--na-in a=n/k"),
        ("refused", "--na-in a=refused"),
        ("male", "--exclude a"),
        ("7 p", "--exclude a"),
        ("K/0", "--exclude a"),
        ("<0.5", "--exclude a"),
    ],
)
def test_hints_erase_no_data(word, hint, read):
    with pytest.raises(pols.InputError) as refusal:
        read(text("a,b,y", ROWS, f"{word},1,2"))
    assert re.findall(r"--\S+ \S+", str(refusal.value)) == [hint]


@pytest.mark.parametrize(
    ("targets", "hint"),
    [(("No", "Yes", "No"), "write them as 1 and 0"), (("1", "2", "No"), "number; correct it")],
)
def test_a_target_of_words_is_told_what_pols_can_do(targets, hint, read):
    with pytest.raises(pols.InputError, match=hint):
        read("a,y\n" + "".join(f"{i},{y}\n" for i, y in enumerate(targets)))
