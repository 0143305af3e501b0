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

    values, _, notices = read(saved((2 * thirds).round(1)))
    np.testing.assert_array_equal(values[:, 0], thirds)
    assert "in column 'x' was read with a decimal mark" in notices
    with pytest.raises(pols.InputError, match="--decimal"):
        read(saved(range(17)))


def test_another_column_does_not_outweigh_hundreds_beside_the_mark(read):
    with pytest.raises(pols.InputError, match=r"'1\.575' in column 'x'"):
        read(text("x\ty", "1.575\t0.5", "741\t1.5", "1.422\t2.25", "905\t1"))
