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
