"""The command line. It only parses, calls and prints."""

import gc
import sys

# Importing click takes longer than starting Python. A test keeps this equal to click's own text.
OVERVIEW = """\
Usage: pols [OPTIONS] COMMAND [ARGS]...

  Least squares with missing entries, after Du and Sun's stochastic gradient
  method.

  Examples:
    pols run fig1                          reproduce the paper's Figure 1
    pols fit survey.csv --target overall   fit a table with holes

Options:
  --version   Show the version and exit.
  -h, --help  Show this message and exit.

Commands:
  check   Compare the curves of two traces; exit 1 if they differ.
  fit     Find the weights of the columns in a table with holes.
  init    Copy the bundled configs out for editing.
  plot    Draw figures from saved traces.
  run     Run experiments, and write traces and figures.
  show    Print a trace's summary and provenance.
  theory  Print Theorem 3's constants and the exact horizons."""


def main() -> None:
    if sys.argv[1:] in (["--help"], ["-h"]):
        print(OVERVIEW)
        return
    # Searching numba and SciPy for cycles, on import and on exit, would be a third of start-up.
    gc.set_threshold(200_000)
    from pols.cli.group import commands

    try:
        commands(prog_name="pols")
    finally:
        gc.freeze()
