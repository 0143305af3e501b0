from contextlib import nullcontext

import numpy as np
import pytest

import pols
from support.saved_tables import text
from support.survey import fit


def test_an_ambiguous_mark_is_asked_about(cli):
    text = "a;overall\n1,000;1\n2,000;2\n3,000;3\n"
    assert "--decimal" in fit(cli, text, status=2)
    for mark, slope in ((",", 1), (".", 1e-3)):
        assert fit(cli, text, "--decimal", mark)["coefficients"]["a"] == pytest.approx(slope)


@pytest.mark.parametrize(("delimiter", "mark"), [(",", "."), ("\t", "."), (";", ",")])
def test_another_column_settles_the_mark_of_thirds(delimiter, mark, read):
    thirds = (np.arange(3, 20) / 3).round(3)

    def saved(targets):
        rows = (f"{x:g}{delimiter}{y}" for x, y in zip(thirds, targets, strict=True))
        return text(f"x{delimiter}y", rows).replace(".", mark)

    values, _, _ = read(saved((2 * thirds).round(1)))
    np.testing.assert_array_equal(values[:, 0], thirds)
    with pytest.raises(pols.InputError, match="--decimal"):
        read(saved(range(17)))


def test_another_column_does_not_outweigh_hundreds_beside_the_mark(read):
    with pytest.raises(pols.InputError, match=r"'1\.575' in column 'x'"):
        read(text("x\ty", "1.575\t0.5", "741\t1.5", "1.422\t2.25", "905\t1"))


@pytest.mark.parametrize(("delimiter", "stops"), [("\t", True), (",", False), (" ", False)])
def test_three_decimals_everywhere_are_in_doubt_where_spreadsheets_group_digits(
    delimiter, stops, read
):
    content = text("x,y", "1.575,2", "12.125,3", "3.250,5").replace(",", delimiter)
    with pytest.raises(pols.InputError, match="--decimal ,") if stops else nullcontext():
        assert read(content)[0][0, 0] == 1.575


@pytest.mark.parametrize(
    ("cells", "target", "stops"),
    [
        (["1,3", "2", "2,4", "1"], "7", True),
        (["1,3", "2", "2,11", "1"], "7,25", True),
        (["1,3", "2", "1,3", "1"], "7", True),
        (["1,5", "2", "2,5", "3,5"], "7,25", False),
        (["1,3", "2", "2,1", "1"], "7", False),
        (["1,3", "2", "0,4", "1"], "7", False),
    ],
)
def test_a_comma_may_list_choices(cells, target, stops, read):
    content = text("k;y", [f"{cell};{target}" for cell in cells])
    expected = [float(cell.replace(",", ".")) for cell in cells]
    with (
        pytest.raises(pols.InputError, match=r"(?s)--exclude k.*--decimal ,")
        if stops
        else nullcontext()
    ):
        assert read(content)[0][:, 0].tolist() == expected
    assert read(content, decimal=",")[0][:, 0].tolist() == expected


def test_lists_of_choices_do_not_outvote_a_decimal_point(read):
    with pytest.raises(pols.InputError) as refusal:
        read(text("k;a;y", "1,3;0.5;1", "2,4;2;3", "1,2;4;4", "1;3;4", "2;3;6", "3;1;2", "1;2;2"))
    assert "column 'k'" in str(refusal.value)
    assert "column 'a'" not in str(refusal.value)
