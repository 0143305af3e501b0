"""Timing and reporting that the benchmarks share."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pols.host.machine import cpu_count, cpu_name

POLS = str(Path(sys.executable).with_name("pols"))

Timer = Callable[[], float]

# A child inherits its parent's peak memory, so a small launcher stands in between.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def process_cost(*command: object) -> Cost:
    done = subprocess.run(
        [sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)], capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(done.stderr)
    seconds, peak = map(float, done.stdout.split())
    return Cost(seconds, peak / 1e6 * (1 if sys.platform == "darwin" else 1024))


def timed(function: Callable[[], object], per: float = 1) -> Timer:
    def seconds() -> float:
        start = time.perf_counter()
        function()
        return (time.perf_counter() - start) / per

    return seconds


def interleaved(timers: dict[str, Timer], rounds: int) -> dict[str, np.ndarray]:
    """After a warm-up, each round runs every timer once, so that a busy moment hits all alike."""
    table = np.array([[timer() for timer in timers.values()] for _ in range(rounds + 1)])
    return dict(zip(timers, table[1:].T, strict=True))


def ratio(slow: np.ndarray, fast: np.ndarray) -> str:
    """The median of the rounds' ratios, and their quartiles."""
    low, median, high = np.percentile(slow / fast, [25, 50, 75])
    return f"{median:.3g}× ({low:.3g}–{high:.3g})"


def duration(seconds: np.ndarray | float) -> str:
    value = float(np.median(seconds))
    unit, size = next(
        (u, s) for u, s in (("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9)) if value >= s
    )
    return f"{value / size:.3g} {unit}"


def print_machine() -> None:
    print(f"{cpu_name()}, {cpu_count()} cores, Python {sys.version.split()[0]}")


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, row by row."""
    print("\n| " + " | ".join(header) + " |\n|" + " --- |" * len(header))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def run_parts(*parts: Callable[[], None]) -> None:
    """Run the parts that the command line names, or else all, in an empty folder."""
    by_name = {part.__name__: part for part in parts}
    print_machine()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name in sys.argv[1:] or by_name:
            by_name[name]()
