"""The command line. It only parses, calls and prints."""

import gc
import os

# Searching numba and SciPy for cycles, on import and on exit, would be a third of start-up.
_ALLOCATIONS_BETWEEN_SEARCHES = 200_000


def main() -> None:
    gc.set_threshold(_ALLOCATIONS_BETWEEN_SEARCHES)
    # A notebook passes on its backend, and matplotlib fails on import if that is not installed.
    os.environ.pop("MPLBACKEND", None)
    from pols.cli.console import choose_encodings
    from pols.cli.group import commands

    choose_encodings()
    try:
        commands(prog_name="pols")
    finally:
        gc.freeze()
