"""`pols plot` loses no figure that has other axes."""

from pathlib import Path

import pytest

from support.common import write


def plot(cli, *options, kind="svg"):
    return cli("plot", "t.npz", "--format", kind, *options).stderr


@pytest.mark.parametrize("kind", ["png", "pdf", "svg"])
def test_a_sweep_keeps_the_convergence_figure(kind, sweep, cli):
    sweep.save("t.npz")
    plot(cli, kind=kind)
    convergence = Path(f"t.{kind}").read_bytes()
    assert f"is kept as t-iterations.{kind}" in plot(cli, "--x", "alpha", kind=kind)
    assert plot(cli, "--x", "α", "--no-log-x", kind=kind) == ""
    assert Path(f"t-iterations.{kind}").read_bytes() == convergence
    assert len(list(Path().glob(f"*.{kind}"))) == 2


def test_no_other_file_makes_way_for_it(sweep, cli):
    sweep.save("t.npz")
    write("t.svg", "from an older release")
    write("t-earlier.svg", "mine")
    write("t-alpha.npz", "another trace")
    plot(cli, "--x", "alpha")
    assert "is kept as t-alpha-2.svg" in plot(cli)
    assert Path("t-earlier.svg").read_text() == "mine"
    assert Path("t-earlier-2.svg").read_text() == "from an older release"
