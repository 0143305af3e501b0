"""The mistakes of a new user get a message that leads to the remedy."""

import shlex
from pathlib import Path

import pytest

import pols
from support.common import ROOT, SMALL, SMALL_YAML, write

BOTH = "--set p=0.5 --set q=0.5"
MOMENTUM = f"{ROOT / 'configs/rules.py'}:momentum"


@pytest.mark.parametrize("command", ["run", "theory", "audit"])
@pytest.mark.parametrize(
    ("typed", "right"),
    [
        ("--alpha 0.1", "--set alpha=0.1"),
        ("--learning-rate=0.1", "--set alpha=0.1"),
        ("--theory --set p=0.5", "--set theory=true --set p=0.5"),
        ("-p 0.5 --q 0.5", BOTH),
        ("--set p=0.5 q=0.5", BOTH),
        ("--set p=0.5,q=0.5", BOTH),
        ("--set p=0.5, q=0.5", BOTH),
        ("--set 'p=0.5 q=0.5'", BOTH),
        ("--set p 0.5 --set q = 0.5", BOTH),
        ("--set p:0.5 --set 'q: 0.5'", BOTH),
        ("p=0.5 q=0.5", BOTH),
        ("--set 'curves={p: [1, 0.5]}' q=0.5", "--set 'curves={p: [1, 0.5]}' --set q=0.5"),
    ],
)
def test_the_right_set_is_shown(command, typed, right, cli):
    config = write("c.yaml", SMALL_YAML)
    said = cli(command, config, *shlex.split(typed), status=2).stderr
    assert said.endswith(f"; to set config keys, write {right}\n")
    cli("run", config, "--dry-run", *shlex.split(right))


@pytest.mark.parametrize(
    "typed",
    [
        "--dryrun",
        "--beta 0.5",
        "--set 'p = 2'",
        "--set alpha=0.1,0.2",
        "--set 'label=a, q=1' --set p=2",
        "--out a=b --set p=2",
        "p=0.5.yaml",
        "--set p c.yaml",
    ],
)
def test_another_mistake_keeps_its_own_message(typed, cli):
    said = cli("run", write("c.yaml", SMALL_YAML), *shlex.split(typed), status=2).stderr
    assert "to set config keys" not in said


def test_the_right_set_keeps_the_other_assignments(cli):
    said = cli("run", "fig1", "--set", "x0=start.npz", "--p", "0.5", status=2).stderr
    assert said.endswith("write --set x0=start.npz --set p=0.5\n")


@pytest.mark.parametrize("file", ["first.yaml", "first.v2.yml", "studies/first.yaml"])
def test_a_config_is_found_without_its_suffix(file, cli):
    name = Path(file).with_suffix("")
    name.mkdir(parents=True)  # a folder of that name is not in the way
    write(file, SMALL_YAML)
    assert f"{name.name}: 0 of 3" in cli("run", name, "--dry-run").stdout


@pytest.mark.parametrize("typed", ["frist", "first.yml"])
def test_a_similar_file_is_named(typed, cli):
    write("first.yaml", SMALL_YAML)
    assert "did you mean first.yaml?" in cli("run", typed, status=2).stderr


@pytest.mark.parametrize(
    ("text", "line", "right"),
    [
        ("m:300\nn: 50\n", 1, "m: 300"),
        ("m:300\r\nn:50\r\np: 1\r\n", 1, "m: 300"),
        ("# first\n\nm:300  # rows\n\n# columns\nn: 50\n", 3, "m: 300"),
        ("m: 300\nn:50\np: 1\n", 2, "n: 50"),
        ("m: 300\nn 50\np: 1\n", 2, "n: 50"),
        ("m = 300\nn = 50\n", 1, "m: 300"),
        ("m: 300\nmethod:mine.py:rule\nn: 50\n", 2, "method: mine.py:rule"),
        ("m: 300\ncurves:\n  - p:0.5\n", 3, "p: 0.5"),
        ("m: 300\ncurves:\n  - p:0.5\n    q: 1\n", 3, "p: 0.5"),
        ("m: 300\ncurves:\n  p:[0.5, 1]\n", 3, "p: [0.5, 1]"),
        ("m: 300\nstop: {error:1e-6}\n", 2, "error: 1e-6"),
    ],
)
def test_a_key_without_colon_and_space_is_blamed_on_its_own_line(text, line, right, cli):
    said = cli("run", write("c.yaml", text), status=2).stderr
    assert said.startswith(f"error: c.yaml:{line}: ")
    assert said.endswith(f"as in `{right}`\n")


def test_text_that_looks_like_such_a_key_stays_text(cli):
    more = "figure: {xlabel: 'm:n'}\ncurves:\n  label:\n    - p:0.5\n    - p = 1\n"
    more += ".anchors:\n  p = 0.5: &half {p: 0.5}\n"
    assert "p:0.5" in cli("run", write("c.yaml", SMALL_YAML + more), "--dry-run").stdout
    said = cli("run", write("c.yaml", "data: C:/A.mtx"), status=2).stderr
    assert "write `data: {A: FILE}`" in said


def test_an_open_quotation_is_blamed_on_its_first_line(cli):
    config = write("c.yaml", f"m: 3\nlabel: 'open\n{SMALL_YAML}")
    assert "c.yaml:2: " in cli("run", config, status=2).stderr


def remedy_for(more):
    with pytest.raises(pols.InputError, match="unknown key") as caught:
        pols.run(SMALL | more)
    return str(caught.value).partition("; ")[2]


@pytest.mark.parametrize(
    ("word", "key"),
    [("lr", "alpha"), ("Learning-Rate", "alpha"), ("batch_size", "ell"), ("trails", "trials")],
)
def test_another_programs_name_for_a_key(word, key):
    assert remedy_for({word: 1}) == f"did you mean {key!r}?"


def test_epochs_are_not_taken_for_steps_in_silence(cli):
    assert "'iterations'? (iterations are steps" in remedy_for({"epochs": 5})
    assert "iterations=5 (iterations are" in cli("run", "fig1", "--epochs", 5, status=2).stderr


def test_a_rules_parameter_outside_params():
    advice = "if it is a parameter of your function, write `params.beta`"
    assert remedy_for({"method": MOMENTUM, "beta": 0.5}) == advice
    assert remedy_for({"beta": 0.5, "curves": [{"method": lambda x, step: None}]}) == advice
    assert remedy_for({"curves": {"method": [MOMENTUM], "beta": [0, 0.5]}}) == advice
    assert "`params.lr`" in remedy_for({"method": MOMENTUM, "lr": 0.5})
    assert "choose from" in remedy_for({"beta": 0.5})
    pols.run(SMALL | {"method": MOMENTUM, "params.beta": 0.5, "iterations": 8})
