import re
from pathlib import Path

import numpy as np
import pytest

from support.common import write


def test_predictions_keep_rows_of_holes_and_names_stay_text(cli):
    write("t.csv", "$a^$,=y\n1,3\n2,5\n3,7\n4,9.0\n")
    options = (
        "--target",
        "=y",
        "--predict",
        write("new.csv", "$a^$\n10\nNA\n0\n"),
        "--plot",
        "w.svg",
    )
    header, *values = cli("fit", "t.csv", *options).stdout.split()
    assert (header, np.array(values, float).round(9).tolist()) == ("'=y", [21, 6, 1])
    assert "<!-- $a^$ -->" in Path("w.svg").read_text()
    assert (
        "must end in" in cli("fit", "t.csv", "--target", "=y", "--plot", "w.gif", status=2).stderr
    )


def test_new_rows_far_outside_the_fitted_range_are_named(cli):
    write("t.csv", "a,g,b,y\n1,u,10,3\n2,v,30,5\n3,u,20,8\n5,v,20,9\n4,u,,7\n")
    write("new.csv", "b,g,a\n39,u,6\n,v,\n20,u,12\n-45.5,v,14\n")
    result = cli("fit", "t.csv", "--target", "y", "--categorical", "g", "--predict", "new.csv")
    a, b = (line for line in result.stderr.splitlines() if "far outside" in line)
    # The fitted range, the count of rows outside it, and the first such value with its row.
    numbers = [re.findall(r"-?\d+(?:\.\d+)?", line) for line in (a, b)]
    assert numbers == [["1", "5", "2", "12", "3"], ["10", "30", "1", "-45.5", "4"]]
    assert "'a'" in a
    assert len(result.stdout.split()) == 5


@pytest.mark.parametrize(
    ("new", "remedy"),
    [
        ("9,20%", "--na-in a=9"),
        ("2,20%\n-99,30%", "--na-in a=-99"),
        ("2,20", "mixes units"),
        ("6,20%\n7,20%\n8,20%\n9,20%", None),
        ("2,0", None),
    ],
)
def test_new_rows_are_judged_by_the_codes_and_units_of_the_fitted_ones(new, remedy, cli):
    write("t.csv", "a,b,y\n1,10%,3\n2,30%,5\n3,20%,8\n5,20%,9\n4,40%,7\n")
    command = ("fit", "t.csv", "--target", "y", "--predict", write("new.csv", f"a,b\n{new}\n"))
    result = cli(*command, status=2 if remedy else 0)
    assert (remedy or "") in result.stderr
    assert bool(result.stdout) == (remedy is None)
    assert len(cli(*command, "--as-is").stdout.split()) == 1 + len(new.split())


def test_an_undetermined_prediction_is_counted(cli):
    rows = [f"{i % 2},{'' if i % 2 else i % 7},{i % 7 + i % 3}\n" for i in range(60)]
    write("t.csv", "g,x,y\n" + "".join(rows))
    write("new.csv", "g,x\n0,3\n1,3\n1,\n")
    result = cli("fit", "t.csv", "--target", "y", "--predict", "new.csv")
    assert np.isnan(np.array(result.stdout.split()[1:], float)).tolist() == [False, True, False]
    assert re.search(r"^g +undetermined", result.stderr, re.MULTILINE)
    assert "1 predictions undetermined" in result.stderr
    assert "--fill" in result.stderr
