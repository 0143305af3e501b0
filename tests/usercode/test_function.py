from dataclasses import replace
from pathlib import Path

import pytest

import pols
from pols.usercode.function import Role, UserFunction
from support.common import write
from support.own_rules import RULES, with_rule
from support.runs import copied_trace


def test_params_edits_and_reruns(cli):
    config = with_rule(RULES, "drift", "params: {column: 1}\ncurves: {params: {speed: [1, 0.5]}}")
    assert "in Python" not in cli("run", config, "--no-plot").stderr
    trace = pols.load("results/c.npz")
    assert trace.x[0, :, 0, :2].tolist() == [[0, 400], [0, 200]]
    assert [c["label"] for c in trace.meta["panels"][0]["curves"]] == ["speed = 1", "speed = 0.5"]
    assert trace.meta["rules"][0]["source"] == RULES
    assert "4 of 6 pieces" in cli("run", copied_trace(), "--no-plot").stderr
    dotted = pols.run(config, overrides={"curves": {"params.speed": [2]}, "params.column": 0})
    assert dotted.x[0, 0, 0, :2].tolist() == [800, 0]

    Path("executed").unlink()
    for call in (
        "show results/c.npz",
        "plot results/c.npz",
        "theory c.yaml",
        "run c.yaml --dry-run",
    ):
        cli(*call.split())
    cli("check", "results/c.npz", "results/c.npz")
    write("rules.py", RULES.replace("return 1.0", "return 3.0"))
    assert "rules.py has changed" in cli("run", "results/c.npz", status=2).stderr
    replace(trace, meta=trace.meta | {"digests": {}}).save("stripped.npz")
    cli("run", "stripped.npz", status=2)
    assert not Path("executed").exists()
    cli("run", config, "--no-plot")
    assert pols.load("results/c.npz").x[0, 0, 0, 1] == 1200


def test_mistakes_in_the_config(cli):
    assert "did you mean 'drift'" in cli("run", with_rule(RULES, "drfit"), status=2).stderr
    result = cli("run", with_rule(RULES, "drift", "params: {sped: 1}"), status=1)
    assert "no parameter 'sped'; did you mean 'speed'" in result.stderr
    assert "no curve has one" in cli("run", "c.yaml", "--set", "method=skip", status=2).stderr
    assert "FILE.py:NAME" in cli("run", "c.yaml", "--set", "method=drift", status=2).stderr


def test_messages_follow_the_functions_role(tmp_path):
    role = Role("mask", ("rng", "A", "b"))
    file = str(write(tmp_path / "masks.py", "size = 1\n"))
    with pytest.raises(pols.InputError, match=r"write `def hide\(rng, A, b\):`"):
        UserFunction.from_file(file, "hide", role)

    def hide(rng, A, b, share=0.5, width=2):
        pass

    bound = UserFunction.from_python(hide, role).bind(hide, {"width": 3})
    assert bound.in_order == (0.5, 3)
