"""Finished work on disk, one small .npz file for each key.

joblib.Memory does not fit here: it unpickles its entries without a checksum, and it stores them
where the function runs, which on a cluster is not where the output folder is.
"""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from pols.errors import PolsError
from pols.host.files import atomic_write
from pols.runner.tasks import Result

log = logging.getLogger(__name__)


class Cache:
    """With no folder it holds nothing."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._warned = False
        self.keeps = folder is not None

    def get(self, key: str) -> Result | None:
        if self._folder is None:
            return None
        try:
            with (self._folder / f"{key}.npz").open("rb") as file, np.load(file) as entry:
                result = dict(entry)
            return result if result.pop("key") == _stamp(key, result) else None
        except Exception:  # absent, or damaged in whatever way: the zip's checksums tell
            return None

    def put(self, key: str, result: Result) -> None:
        if self._folder is None:
            return
        arrays: dict[str, Any] = {"key": _stamp(key, result), **result}
        try:
            # No sync: an entry torn by a power cut fails its checksum and is computed again.
            with atomic_write(self._folder / f"{key}.npz", sync=False) as file:
                np.savez(file, **arrays)
        except PolsError as error:
            if not self._warned:
                log.warning(f"{error}; the run goes on, but this work is not kept for next time")
            self._warned = True


def _stamp(key: str, result: Result) -> str:
    """Catches what checksums do not: another key's file, or a lost or reshaped array."""
    return f"{key} {sorted((name, array.shape) for name, array in result.items())}"
