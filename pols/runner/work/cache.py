"""Finished work on disk: a small .npz file for each batch, named after its task's key.

joblib.Memory does not fit here: it unpickles its entries without a checksum, and it stores them
where the function runs, which on a cluster is not where the output folder is.
"""

import io
import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from pols.errors import PolsError
from pols.host.files import atomic_write
from pols.problem.source import ProblemSource
from pols.runner.work.loads import recall_load, recall_problem, remember_load, remember_problem
from pols.runner.work.tasks import Result
from pols.usercode.function import UserFunction

log = logging.getLogger(__name__)


class Cache:
    """With no folder it holds nothing."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._has_warned = False
        self._remembered: set[UserFunction | ProblemSource] = set()
        self.keeps = folder is not None

    def look_up(self, wanted: Iterable[tuple[str, int]]) -> Iterator[dict[int, Result]]:
        """For each key and its number of pieces, those that are finished, by their index."""
        files = defaultdict(list)
        if self._folder:
            with suppress(OSError):
                for path in self._folder.glob("*.npz"):
                    key, _, _ = path.name.partition("-")
                    files[key].append(path)
        for key, pieces in wanted:
            stored = (entry for path in files[key] for entry in _read(path, key).items())
            yield {index: result for index, result in stored if index < pieces}

    def put(self, key: str, results: dict[int, Result]) -> None:
        if self._folder is None or not results:
            return
        pieces = list(results.values())
        arrays: dict[str, Any] = {"index": np.array(list(results))}
        for name in pieces[0]:
            arrays[name] = np.stack([piece[name] for piece in pieces])
        path = self._folder / f"{key}-{min(results)}-{max(results)}-{len(results)}.npz"
        try:
            # No sync: an entry torn by a power cut fails its checksum and is computed again.
            with atomic_write(path, sync=False) as file:
                content = io.BytesIO()  # for one write: each lets go of the GIL, and waits for it
                np.savez(content, key=_stamp(key, arrays), **arrays)
                file.write(content.getbuffer())
        except PolsError as error:
            if not self._has_warned:
                log.warning(f"{error}; the run goes on, but this work is not kept for next time")
            self._has_warned = True

    def forget(self, key: str) -> None:
        if self._folder:
            for path in self._folder.glob(f"{key}-*.npz"):
                with suppress(OSError):
                    path.unlink()

    def remember(self, functions: Iterable[UserFunction], source: ProblemSource) -> None:
        """Note how the functions from files have loaded, and what the problem is, for a dry run."""
        if not self._folder:
            return
        for function in (*functions, source.function):
            if function and function.file_digest and function not in self._remembered:
                self._remembered.add(function)
                remember_load(self._folder, function)
        if source not in self._remembered:
            self._remembered.add(source)
            remember_problem(self._folder, source)

    def recall(self, function: UserFunction) -> UserFunction:
        return recall_load(self._folder, function) if self._folder else function

    def recall_problem(self, source: ProblemSource) -> None:
        if self._folder:
            recall_problem(self._folder, source)


def _read(path: Path, key: str) -> dict[int, Result]:
    try:
        with path.open("rb") as file, np.load(file) as entry:
            arrays = dict(entry)
        stamp = arrays.pop("key")
        if stamp != _stamp(key, arrays):
            return {}
    except Exception:  # damaged in whatever way: the zip's checksums tell
        return {}
    results = {}
    for row, index in enumerate(arrays.pop("index").tolist()):
        results[index] = {name: array[row] for name, array in arrays.items()}
    return results


def _stamp(key: str, arrays: Result) -> str:
    """Catches what checksums do not: another key's file, or a lost or reshaped array."""
    return f"{key} {sorted((name, array.shape) for name, array in arrays.items())}"
