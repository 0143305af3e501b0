import re
import shutil
import subprocess
from pathlib import Path

import pytest

import pols
from pols.display.latex import latex_label, latex_number, latex_table, latex_text
from pols.display.latex_commands import IN_AMS, IN_MATHEMATICS
from pols.runner.repeat import read_experiment
from support.common import SMALL


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        (r"a_b 5% R&D \x", r"a\_b 5\% R\&D {\textbackslash}x"),
        ("$x^2$ #{}", r"\$x{\textasciicircum}2\$ \#\{\}"),
        ("α ℓ", r"\ensuremath{\alpha} \ensuremath{\ell}"),
        ("é e\u0301 θ\u0302", r"\'e \'e \ensuremath{\hat{\ensuremath{\theta}}}"),
        ("[1] a--b|\nc", r"{[}1] a-{}-b\textbar{} c"),
        ("％ ℝ", r"\% R"),
    ],
)
def test_text_stays_text(text, latex):
    assert latex_text(text) == latex


def test_a_character_that_pdflatex_lacks_is_named(caplog):
    assert "{[U+4E2D]}" in latex_table(["curve"], [("", [[latex_text("中")]])])
    assert "lacks characters such as '中'" in caplog.text


@pytest.mark.parametrize(
    ("number", "latex"),
    [(0.009996, r"$1.00{\times}10^{-2}$"), (0.0, "$0$"), (float("inf"), r"$\infty$")],
)
def test_numbers(number, latex):
    assert latex_number(number) == latex


CHARACTERS = [chr(code) for code in (*range(0x500), *range(0x1E00, 0x2300), 0x1D6FC, 0x1F600)]
AWKWARD = [f"{character}{character}\u0302x" for character in CHARACTERS]


def test_any_text_becomes_ascii():
    assert all(latex_text(text).isascii() for text in AWKWARD)


def edited(path, math):
    """Give the trace's first curve this mathematics, as a text editor could."""
    trace = pols.load(path)
    trace.meta["panels"][0]["curves"][0] |= {"label": "plain", "math": math}
    trace.save(path)


EDITS = [r"$\input{secret}$", r"\input{secret}", r"$\text{\input{x}}$", "$x", "$a_{$", "$x$%$\n$"]
EDITS.append("^^5cinput{secret}")


@pytest.mark.parametrize("math", EDITS)
def test_an_edited_label_reaches_neither_latex_nor_a_figure(math, saved, cli):
    edited(saved, math)
    for command in ("table", "show"):
        result = cli(command, saved, "--latex")
        assert "\nplain & " in result.stdout
        assert "plain label" in result.stderr
    assert not cli("table", saved).stderr
    assert "is not valid" in cli("plot", saved, status=2).stderr


def test_a_label_that_is_no_text_is_damage(saved, cli):
    edited(saved, ["x"])
    assert "damaged" in cli("table", saved, "--latex", status=2).stderr


def test_latex_has_the_mathematics_of_pols_own_labels():
    schedule = [{"alpha": 0.1 / k, "iterations": 10} for k in range(1, 7)]
    curves = [{"schedule": schedule, "rhs": "inconsistent", "ell": 2, "tau": 2}]
    curves += [{"alpha": "auto", "decay": {"after": 10}, "p": 0.5}, {"alpha": 3e-5}]
    (labels,) = read_experiment(SMALL | {"curves": curves}, {}).curve_labels
    assert [latex_label("plain", label.math).count("$") > 0 for label in labels] == [True] * 3


def test_the_words_beside_mathematics_are_escaped():
    assert latex_label("", r"zero_fill, $\alpha_k$ 5%") == r"zero\_fill, $\alpha_k$ 5\%"


KEPT = [r"\mathrm{Richtárik}", r"\text{50\%}", "α_k = 1/\\sqrt{k}", r"\|x\|_\infty^\top", "x^{2}'"]
KEPT += [r"\hat\theta_\mathrm{ML} \in \mathbb{R}", r"\left(\frac{a}{b}\right)", "x_é"]
REPLACED = [r"\mathscr{K}_2", r"\mathregular{RK}", r"\sigma_\max", r"\hat\mathbf{x}", r"\degree"]


@pytest.mark.parametrize("formula", KEPT + REPLACED)
def test_only_what_latex_lacks_gives_way_to_the_plain_label(formula):
    assert (latex_label("plain", f"${formula}$") == "plain") == (formula in REPLACED)


needs_pdflatex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="it is not installed")


def assert_compiles(tables):
    """Compile them with the packages that their comments name."""
    packages = set(re.findall(r"\\usepackage\{.*\}", "".join(tables)))
    start = r"\documentclass{article}", *packages, r"\begin{document}"
    Path("t.tex").write_text("\n\n".join([*start, *tables, r"\end{document}"]), "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-draftmode", "t.tex"]
    result = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    assert result.returncode == 0, result.stdout[-500:]


def tables_of(cells):
    rows = [[cell, "1"] for cell in cells]
    return [latex_table(["a", "b"], [("", rows[j : j + 40])]) for j in range(0, len(rows), 40)]


@needs_pdflatex
def test_pdflatex_takes_any_text_with_booktabs_alone(saved, cli):
    tables = tables_of(map(latex_text, AWKWARD))
    tables.append(cli("show", saved, "--latex", "--reach", "0.5").stdout)
    assert "amsmath" not in "".join(tables)
    assert_compiles(tables)


@needs_pdflatex
def test_pdflatex_takes_any_mathematics(saved, cli):
    curves = [{"label": f"{j}_%", "math": math} for j, math in enumerate(KEPT + REPLACED)]
    pols.run(SMALL | {"stop": {"error": 0.2}, "curves": curves}).save("stop.npz")
    options = "--latex", "--of", "steps,seconds,error", "--baseline", "0_%"
    assert_compiles([cli("table", "stop.npz", saved, *options).stdout])


@needs_pdflatex
@pytest.mark.parametrize("names", [IN_MATHEMATICS, IN_AMS], ids=["LaTeX", "AMS"])
def test_pdflatex_knows_each_command(names, cli):
    uses = [r"\%s{x}{y}", r"x^\%s{x}", r"\hat\%s{x}"]
    labels = [latex_label("", f"${use % name}$") for name in sorted(names) for use in uses]
    assert sum(map(bool, labels)) > len(names)
    assert_compiles(tables_of(labels))
