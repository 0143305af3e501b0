"""The examples in the README and the docs run as written, and their links lead somewhere."""

import dataclasses
import doctest
import inspect
import re
import runpy
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

import pols
from support.common import ROOT, write
from support.figures import legend_of

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """What a clone offers to the examples. Pages share it, and so share their cache."""
    folder = tmp_path_factory.mktemp("checkout")
    for part in ("configs", "results/reference"):
        shutil.copytree(ROOT / part, folder / part)
    return folder


@every_page
@pytest.mark.slow
def test_examples(page, checkout, cli, monkeypatch):
    """`console` blocks also show their output, and a block that starts with a file's name is saved.

    Blocks that need a cluster are left to its tests. The tutorial starts in an empty folder.
    """
    if page.stem != "tutorial":
        monkeypatch.chdir(checkout)
    names = {}
    for language, block in re.findall(
        r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S
    ):
        if "scheduler" in block:
            continue
        if named := re.match(r"# (\w+\.(py|yaml|mplstyle))\n", block):
            write(named[1], block)
        elif language == "python":
            exec(block, names)
        elif language == "yaml":
            cli("run", write("study.yaml", block), "--dry-run")
        elif language == "console":
            command, output = block.removeprefix("$ pols ").split("\n", 1)
            assert cli(*shlex.split(command)).stdout == output
        elif language == "sh":
            for command in re.findall(r"^pols ([^>\n]*)", block, re.M):
                arguments = shlex.split(command, comments=True)
                assert "warning: the " not in cli(*arguments).stderr
    if page.stem == "tutorial":
        assert_that_the_tutorial_describes_its_figures()


def final_errors(trace):
    return trace.error[..., -1].mean(axis=2)


def assert_that_the_tutorial_describes_its_figures():
    ((debiased, skip, clipped),) = final_errors(pols.load("compare/first.npz"))
    assert skip < debiased < clipped
    assert Path("compare/first.png").exists()

    limits = pols.load("results/limits.npz")
    assert (np.diff(final_errors(limits)) < 0).all()
    assert "still moving" not in legend_of(pols.plot(limits))
    too_short = pols.run("limits.yaml", overrides={"iterations": 2e4})
    assert final_errors(too_short)[0, 0] < final_errors(too_short)[0, 1]
    _, hollow = pols.plot(too_short).axes[0].lines
    assert 10 in hollow.get_xdata()

    robust = pols.load("results/robust.npz")
    clean, with_outliers = final_errors(robust)
    assert clean[0] < clean[1]
    assert with_outliers[0] > 3 * with_outliers[1]
    assert list(robust.metrics) == ["worst_weight"]

    fair = pols.table("results/fair.npz", baseline="clipped")
    algorithm2, _, screened = fair.results
    assert algorithm2["gain_high"] < 0.2
    assert screened["gain_low"] < 1 < screened["gain_high"]
    assert "may lie beyond" not in repr(fair)


@every_page
def test_links_and_named_files_and_tests_exist(page):
    text = page.read_text("utf-8")
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / (target or page.name)
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings], anchor
    for name in re.findall(r"`((?:\w+/)+\w+\.py)`", text):
        assert (ROOT / name).exists() or (ROOT / "pols" / name).exists(), name
    tests = "".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("*.py"))
    for name in re.findall(r"`(test_\w+)`", text):
        assert f"def {name}(" in tests


def test_the_python_reference_is_current_and_whole():
    page = runpy.run_path(str(ROOT / "docs/generate_python_reference.py"))["page"]()
    assert (ROOT / "docs/python.md").read_text("utf-8") == page, "run `make python-reference`"
    for public in (pols.Trace, pols.Solution):
        section, *_ = page.split(f"## `pols.{public.__name__}`")[1].split("\n## ")
        documented = re.findall(r"^- `([\w, ]+)`", section, re.M)
        fields = {field.name for field in dataclasses.fields(public) if field.name[0] != "_"}
        assert fields <= set(", ".join(documented).split(", "))


def test_the_citation_names_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))["version"] == pols.__version__


@pytest.mark.parametrize(
    "public",
    [
        *(getattr(pols, name) for name in pols.__all__ if not name.endswith("Error")),
        *(getattr(pols.theory, name) for name in pols.theory.__all__),
        pols.Solution.predict,
        pols.sklearn.PolsRegressor,
    ],
    ids=lambda public: public.__name__,
)
def test_docstring_examples(public, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"np": np, "pols": pols, public.__name__: public}
    example = doctest.DocTestParser().get_doctest(public.__doc__, names, public.__name__, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    if inspect.isfunction(public):
        for name in inspect.signature(public).parameters.keys() - {"self"}:
            assert re.search(rf"^ *(\w+, )*{name}(, \w+)* : ", public.__doc__, re.M), name
    assert attempted
    assert not failed
