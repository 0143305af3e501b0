import re
from pathlib import Path

import numpy as np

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
    write("new.csv", "b,g,a\n39,u,6\n,v,\n20,u,7\n-99,v,9\n")
    result = cli("fit", "t.csv", "--target", "y", "--categorical", "g", "--predict", "new.csv")
    a, b = (line for line in result.stderr.splitlines() if "far outside" in line)
    assert "'a' lies far outside the fitted range of 1 to 5 in 2 of its rows" in a
    assert "first with 7 for prediction 3;" in a
    assert "10 to 30 in 1 of its rows, first with -99 for prediction 4;" in b
    assert len(result.stdout.split()) == 5


def test_an_undetermined_prediction_is_counted(cli):
    rows = [f"{i % 2},{'' if i % 2 else i % 7},{i % 7 + i % 3}\n" for i in range(60)]
    write("t.csv", "g,x,y\n" + "".join(rows))
    write("new.csv", "g,x\n0,3\n1,3\n1,\n")
    result = cli("fit", "t.csv", "--target", "y", "--predict", "new.csv")
    assert np.isnan(np.array(result.stdout.split()[1:], float)).tolist() == [False, True, False]
    assert re.search(r"^g +undetermined", result.stderr, re.MULTILINE)
    assert "1 predictions undetermined" in result.stderr
