import re

import pytest

import pols
from support.common import SMALL


def test_the_latex_table_has_the_summarys_numbers_and_labels(cli):
    curves = [{"alpha": 1e-3, "theory": True}, {"label": "my_rule & 5%"}, {"alpha": 3}]
    config = SMALL | {"metrics": ["risk"], "panels": {"ell": [1, 2]}, "curves": curves}
    trace = pols.run(config)
    trace.save("t.npz")
    lines = cli("show", "t.npz", "--latex").stdout.splitlines()
    code = [line for line in lines if not line.startswith("%")]
    assert code[:2] == [r"\begin{tabular}{@{}lrrrrrr@{}}", r"\toprule"]
    assert code[-2:] == [r"\bottomrule", r"\end{tabular}"]
    assert sum(r"\ell = " in line for line in code) == 2

    header, *rows = (line.removesuffix(r" \\").split(" & ") for line in code if " & " in line)
    assert header == ["curve", "steps", "mean", "min", "max", "expected", "risk"]
    assert [row[0] for row in rows] == [
        r"$\alpha = 10^{-3}$",
        r"my\_rule \& 5\%",
        r"$\alpha = 3$",
    ] * 2
    means = trace.error[..., -1].mean(axis=2).ravel()
    for row, mean in zip(rows, means, strict=True):
        number = re.sub(r"\{\\times\}10\^\{(.*)\}", r"e\1", row[2]).replace(r"\infty", "inf")
        assert float(number.strip("$")) == pytest.approx(mean, rel=5e-3)
