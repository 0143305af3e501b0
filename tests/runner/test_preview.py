from pathlib import Path

from support.common import SMALL_YAML, write


def test_a_dry_run_shows_what_is_left_and_writes_nothing(cli):
    assert "0 of 3 pieces" in cli("run", write("c.yaml", SMALL_YAML), "--dry-run").stdout
    assert not Path("results").exists()
    cli("run", "c.yaml", "--no-plot")
    shown = cli("run", "c.yaml", "--dry-run", "--set", "trials=5").stdout
    assert "3/5" in shown
    assert "still needed: 800 steps" in shown
