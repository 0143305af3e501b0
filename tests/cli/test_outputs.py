"""No command replaces one of its inputs, or a file that pols did not write."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import pols
from support.common import ROOT, SMALL, SMALL_YAML, write

STEPS = "alpha: 0.01\niterations: 20\ntrials: 1\n"
FIT = "fit", ROOT / "configs/survey.csv", "--target", "overall"
every_format = pytest.mark.parametrize("kind", ["png", "pdf", "svg"])


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def refusal(cli, *arguments):
    """The message of a command that stops, and leaves all files as they were."""
    before = files()
    said = cli(*arguments, status=2).stderr
    assert files() == before
    return said


@pytest.mark.parametrize("flags", [[], ["--force"], ["--no-plot"]], ids=str)
def test_the_trace_does_not_replace_the_data(flags, cli):
    np.savez("c.npz", A=np.eye(3), b=np.ones(3))
    write("c.yaml", STEPS + "data: {A: c.npz}")
    said = refusal(cli, "run", "c.yaml", "--out", ".", *flags)
    assert "c.npz" in said
    assert "--out" in said


@pytest.mark.parametrize("name", ["c.npz", "c.png", "c.pdf"])
def test_a_file_in_the_way_stops_all_configs_before_their_work(name, cli):
    write(name, "mine")
    configs = write("b.yaml", SMALL_YAML), write("c.yaml", SMALL_YAML)
    assert name in refusal(cli, "run", *configs, "--out", ".")


def test_a_trace_is_not_replaced_by_its_repetition(saved, cli):
    assert "input" in refusal(cli, "run", saved, "--out", Path.cwd())
    cli("run", saved, "--out", "again", "--no-plot")


def test_a_trace_that_a_function_reads_is_an_input(saved, cli):
    write("own.py", f"SIZE = len(open({saved!r}, 'rb').read())\nsize = lambda *_: SIZE\n")
    write("t.yaml", SMALL_YAML + "metrics: own.py:size")
    assert "input" in refusal(cli, "run", "t.yaml", "--out", ".")


def test_a_file_that_appears_during_the_run_is_kept(cli):
    write("own.py", "from pathlib import Path\nsize = lambda *_: Path('c.pdf').write_text('mine')")
    write("c.yaml", STEPS + "m: 5\nn: 2\nmetrics: own.py:size")
    assert "--out" in cli("run", "c.yaml", "--out", ".", status=1).stderr
    assert Path("c.pdf").read_text() == "mine"


def test_a_config_replaces_its_own_results(cli):
    cli("run", write("c.yaml", SMALL_YAML), "--out", ".")
    first = files()
    cli("run", "c.yaml", "--out", ".", "--set", "trials=2")
    assert all(Path(name).read_bytes() != first[Path(name)] for name in ("c.npz", "c.png", "c.pdf"))


@every_format
def test_a_trace_does_not_make_another_programs_file_its_own(kind, cli):
    write(f"c.{kind}", "mine")
    said = cli("run", write("c.yaml", SMALL_YAML), "--out", ".", "--no-plot").stderr
    assert "drawn before" not in said
    assert f"c.{kind}" in refusal(cli, "plot", "c.npz", "--format", kind)


@every_format
def test_a_figure_without_a_mark_is_replaced_only_beside_its_trace(kind, saved, cli):
    Path("paper").mkdir()
    for folder in (".", "paper"):
        Figure().savefig(f"{folder}/t.{kind}")
    assert "--out" in refusal(cli, "plot", saved, "--format", kind, "--out", "paper")
    cli("plot", saved, "--format", kind)


@every_format
@pytest.mark.parametrize("mark", [None, "pols: error against iterations;"], ids=["now", "1.2.0"])
def test_a_marked_figure_is_replaced_anywhere(kind, mark, saved, cli):
    pols.plot(saved).savefig(f"both.{kind}", metadata=mark and {"Keywords": mark})
    cli("plot", saved, "--together", "both", "--format", kind)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdfLaTeX is not installed")
def test_a_paper_does_not_take_the_mark_of_its_figure(saved, cli):
    pols.plot(saved).savefig("figure.pdf")
    preamble = r"\pdfobjcompresslevel=0 \documentclass{article}\usepackage{graphicx}"
    write("t.tex", preamble + r"\begin{document}\includegraphics{figure}\end{document}")
    subprocess.run(["pdflatex", "-interaction=batchmode", "t.tex"], capture_output=True, check=True)
    assert "t.pdf" in refusal(cli, "plot", saved)


def test_other_axes_have_a_name_of_their_own(cli):
    config = SMALL | {"curves": {"alpha": [0.01, 0.02]}, "metrics": "risk", "figure": {"x": "α"}}
    pols.run(config).save("t.npz")
    cli("plot", "t.npz", "--format", "svg", "--x", "alpha")
    main = Path("t.svg").read_bytes()
    for options in (["--x", "rows"], ["--y", "risk"], ["--x", "rows", "--log-x"]):
        cli("plot", "t.npz", "--format", "svg", *options)
    assert Path("t.svg").read_bytes() == main
    names = {path.name for path in Path().glob("*.svg")}
    assert names == {"t.svg", "t-error-vs-rows.svg", "t-risk-vs-alpha.svg"}


def test_a_fit_replaces_only_its_own_figure(cli):
    Figure().savefig("mine.png")
    assert "--plot" in refusal(cli, *FIT, "--plot", "mine.png")
    cli(*FIT, "--plot", "weights.png")
    cli(*FIT, "--plot", "weights.png")


def test_init_keeps_a_link_that_leads_nowhere(cli):
    try:
        Path("fig1.yaml").symlink_to("unmounted/fig1.yaml")
    except OSError:
        pytest.skip("this user may not make links")
    cli("init", ".")
    assert Path("fig1.yaml").is_symlink()
