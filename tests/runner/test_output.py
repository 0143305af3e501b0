from pathlib import Path

from support.common import SMALL_YAML, write
from support.runs import copied_trace


def test_notices_of_what_was_in_the_output_folder(cli):
    Path("other").mkdir()
    for config in ("c.yaml", "other/c.yaml"):
        write(config, SMALL_YAML)
    assert "warning" not in cli("run", "c.yaml").stderr
    said = cli("run", copied_trace(), "--no-plot").stderr
    assert f"{Path('results/c.png')}, {Path('results/c.pdf')}: drawn before this run" in said
    assert "another config" not in said
    assert "came from another config, c.yaml" in cli("run", "other/c.yaml", "--no-plot").stderr


def test_a_bundled_config_and_its_copy_are_one_until_it_is_edited(cli):
    def run(config):
        return cli("run", config, "--no-plot", "--set", "iterations=5").stderr

    cli("init")
    run("fig1")
    assert "another config" not in run("configs/fig1.yaml")
    run("fig1")
    write("configs/fig1.yaml", SMALL_YAML)
    assert "another config" in run("configs/fig1.yaml")
