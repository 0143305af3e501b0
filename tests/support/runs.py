"""What a run computed, and where it ended."""

import shutil
from pathlib import Path

import pols


def copied_trace():
    """A copy of results/c.npz, whose repetition may replace it and use its cache."""
    Path("copy").mkdir(exist_ok=True)
    return shutil.copy("results/c.npz", "copy")


def computed(name="c"):
    return pols.load(f"results/{name}.npz").meta["timings"]["computed"]


def final_errors(A, b=None, **settings):
    config = {"data": {"A": A} | ({} if b is None else {"b": b}), "points": 2, "average": True}
    return pols.run({"alpha": "auto", "iterations": 5e4} | config | settings).error[0, :, :, -1]
