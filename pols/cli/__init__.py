"""The command line. It only parses, calls and prints."""

import gc


def main() -> None:
    # Searching numba and SciPy for cycles, on import and on exit, would be a third of start-up.
    gc.set_threshold(200_000)
    from pols.cli.group import commands

    try:
        commands(prog_name="pols")
    finally:
        gc.freeze()
