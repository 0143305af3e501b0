"""Traces travel with their files, to another folder or another system."""

import hashlib
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import pols
from pols.config.settings import KEYS
from pols.host import files
from pols.trace import paths
from support.common import write
from support.matrices import A, b

FILES = {
    "code/my.py": "import helper\n"
    "def rule(x, step):\n    x -= helper.SIZE * step.A.T @ (step.A @ x - step.b)\n"
    "def largest(x, A, b, solution):\n    return abs(x).max()\n",
    "code/helper.py": "import pathlib\n"
    "SIZE = float(pathlib.Path(__file__).with_name('size.txt').read_text())\n",
    "code/size.txt": "0.01\n",
    "data/A.csv": "".join(",".join(map(str, row)) + "\n" for row in A),
    "c.yaml": "data: {A: data/A.csv, b: 'data/more.npz:rhs'}\niterations: 20\ntrials: 2\n"
    "metrics: code/my.py:largest\npanels: [{x0: 'data/more.npz:start'}]\n"
    "curves: [{method: 'code/my.py:rule', compile: false, label: code/my.py}]\n",
}


@pytest.fixture
def study(cli):
    """The trace of a study in the folder `author`."""
    for name, text in FILES.items():
        Path("author", name).parent.mkdir(parents=True, exist_ok=True)
        Path("author", name).write_bytes(text.encode())
    np.savez("author/data/more.npz", rhs=b, start=np.ones(3))
    cli("run", "author/c.yaml", "--out", "author/results", "--no-plot")
    return Path("author/results/c.npz")


def stored_meta(path):
    with np.load(path) as file:
        return json.loads(str(file["meta"]))


def store_meta(path, text):
    with np.load(path) as file:
        arrays = dict(file)
    np.savez(path, **arrays | {"meta": text})


def assert_repeats(cli, trace, *more):
    cli("run", trace, "--out", "again", "--no-plot", "--force", *more)
    cli("check", Path("again", Path(trace).name), trace)


def test_a_file_has_relative_paths_and_python_gets_absolute_ones(study, cli):
    meta = stored_meta(study)
    assert meta["config"]["data"] == {"A": "../data/A.csv", "b": "../data/more.npz:rhs"}
    assert meta["rules"][0]["reads"].keys() == {"../code/helper.py", "../code/size.txt"}
    for text in (json.dumps(meta), *(cli("show", study, *flag).stdout for flag in ([], ["--csv"]))):
        assert "author" not in text
        assert "../code/my.py:rule" in text

    loaded = pols.load(study)
    assert loaded.meta["rules"][0]["file"] == str(Path("author/code/my.py").resolve())
    assert loaded.meta["config"]["curves"][0]["label"] == "code/my.py"
    for config in (loaded, loaded.meta["config"]):
        np.testing.assert_array_equal(pols.run(config).error, loaded.error)
    loaded.save("copy.npz")
    assert stored_meta("copy.npz")["rules"][0]["file"] == "author/code/my.py"


def test_a_loaded_trace_is_not_misled_by_files_of_the_same_name(study, monkeypatch):
    loaded = pols.load(study)
    Path("other/results").mkdir(parents=True)
    Path("other/code").mkdir()
    write("other/code/my.py", "")
    monkeypatch.chdir("other/results")
    np.testing.assert_array_equal(pols.run(loaded).error, loaded.error)


@pytest.mark.skipif(os.name == "nt", reason="links need special rights")
def test_a_trace_that_replaces_a_link_has_paths_from_the_links_folder(study):
    Path("link.npz").symlink_to(study)
    pols.load(study).save("link.npz")
    assert stored_meta("link.npz")["rules"][0]["file"] == "author/code/my.py"


def test_every_key_that_names_a_file_is_known():
    types = [(name, key.value_type) for name, key in KEYS.items()]
    types += [entry for key in KEYS.values() for entry in key.value_type.entries.items()]
    assert {name for name, kind in types if kind.role} == paths.FUNCTION_KEYS
    assert {name for name, kind in types if kind.is_array} == paths.ARRAY_KEYS


@pytest.mark.parametrize("root", ["Z:\\Users\\ann", "\\\\server\\share\\ann", "/home/ann"])
def test_an_earlier_trace_from_any_system_moves_with_its_files(root, study, cli):
    separator = "/" if root.startswith("/") else "\\"
    author = Path("author").resolve()

    def as_it_was(file):
        return separator.join([root, *Path(file).relative_to(author).parts])

    meta = paths.with_paths(pols.load(study).meta, as_it_was)
    store_meta(study, json.dumps(meta))
    shutil.move("author", "reader")
    assert pols.load("reader/results/c.npz").meta == meta
    assert_repeats(cli, "reader/results/c.npz")
    write("reader/code/size.txt", "0.02")
    assert "size.txt has changed" in cli("run", "reader/results/c.npz", status=2).stderr


def test_files_are_found_beside_the_trace_if_they_are_unchanged(study, cli):
    Path("mail/files").mkdir(parents=True)
    for file in [study, *Path("author").glob("[cd]*/*.*")]:
        shutil.copy(file, "mail/files")
    shutil.rmtree("author")
    assert_repeats(cli, "mail/files/c.npz")

    write("mail/files/A.csv", FILES["data/A.csv"] + "\n")
    assert "A.csv has changed" in cli("run", "mail/files/c.npz", status=2).stderr
    assert_repeats(cli, "mail/files/c.npz", "--set", "data.A=mail/files/A.csv")
    Path("mail/files/A.csv").unlink()
    assert "A.csv, which is missing" in cli("run", "mail/files/c.npz", status=2).stderr


def test_a_former_path_that_this_system_refuses_is_passed_over(study, cli):
    meta = paths.with_paths(stored_meta(study), lambda file: f"D:/{'x' * 300}/{Path(file).name}")
    del meta["folder"]
    store_meta(study, json.dumps(meta).replace("/", "\\\\"))
    for file in Path("author").glob("[cd]*/*.*"):
        shutil.copy(file, study.parent)
    assert_repeats(cli, study)


def test_a_trace_that_was_copied_alone_finds_its_files_from_the_working_folder(
    study, cli, monkeypatch
):
    shutil.copy(study, "kept.npz")
    monkeypatch.chdir("author")
    assert_repeats(cli, "../kept.npz")


def test_line_ends_that_git_has_converted_are_no_change(study, cli):
    def convert(old, new):
        for name in FILES:
            path = Path("author", name)
            path.write_bytes(path.read_bytes().replace(old, new))

    convert(b"\n", b"\r\n")
    assert_repeats(cli, study)
    convert(b"\r\n", b"\n")
    Path("again").rename("with-crlf")
    assert_repeats(cli, "with-crlf/c.npz")
    convert(b"0.01\n", b"0.01\n\n")
    assert "size.txt has changed" in cli("run", study, status=2).stderr


def test_digests_of_converted_line_ends(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_HASHED_BYTES", 3)  # which ends between a CR and its LF
    path = tmp_path / "file"
    forms = b"ab\ncd\n\ne", b"ab\r\ncd\r\n\r\ne"
    for form in forms:
        path.write_bytes(form)
        assert files.digests_as_converted(path) == {hashlib.sha256(f).hexdigest() for f in forms}
    path.write_bytes(b"ab\r\ncd\0")
    assert not files.digests_as_converted(path)


def test_the_way_to_a_file_never_leads_through_the_name_of_its_owner(tmp_path, monkeypatch):
    home = tmp_path / "ann"
    bundle = home / "venv/pols/config/bundled"
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(home))
    monkeypatch.setattr(paths, "PACKAGE", home / "venv/pols")
    monkeypatch.setattr(paths, "BUNDLE", bundle)
    for file, folder, stored in [
        (home / "data/A.csv", tmp_path / "scratch", "~/data/A.csv"),
        (home / "data/A.csv", home / "results", "../data/A.csv"),
        (bundle / "rules.py", home / "results", "<bundled>/rules.py"),
        ("<stdin>", home, "<stdin>"),
    ]:
        assert paths.stored_path(str(file), folder) == stored
        assert paths.absolute_path(stored, folder) == str(file)


def test_a_bundled_rule_is_found_in_any_installation(cli):
    few = "--set", "iterations=8", "--set", "trials=1"
    cli("run", "rivals", *few, "--no-plot")
    meta = paths.with_paths(stored_meta("results/rivals.npz"), lambda f: f"/old/{Path(f).name}")
    store_meta("results/rivals.npz", json.dumps(meta))
    assert_repeats(cli, "results/rivals.npz")
