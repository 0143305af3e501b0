"""Finished work on disk: a small .npz file for each batch of a task, named after its key.

joblib.Memory does not fit here: it unpickles its entries without a checksum, and it stores them
where the function runs, which on a cluster is not where the output folder is.
"""

import hashlib
import io
import logging
import platform
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import pols
from pols.config.settings import Settings
from pols.errors import PolsError
from pols.host.files import PACKAGE, atomic_write, files_named, source_digest
from pols.host.machine import cpu_name, library_versions
from pols.runner.work import Kind, Result, Task
from pols.trace.versions import Software

log = logging.getLogger(__name__)

# Any other part of pols counts, so that code which is new or has moved cannot be overlooked.
_CHANGES_NO_RESULT = {"cli", "display", "figure", "sklearn.py"}
_TEXTS = ("note", "breakdown", "timing")  # of a `Result`
_FILE_NAME = r"[0-9a-f]{64}(-\d+)*\.(npz|json)"  # in every release

Name = tuple[str, int]  # a task's key, and the digest of its first trial


@cache
def code_digest() -> str:
    """A digest of all the code that a task's result can depend on."""
    parts = (part for part in PACKAGE.iterdir() if part.is_dir() or part.suffix == ".py")
    return source_digest(part for part in parts if part.name not in _CHANGES_NO_RESULT)


def installed() -> Software:
    """The software of this process, as a trace records it."""
    versions = {"pols": pols.__version__, "python": platform.python_version()}
    return Software(versions | library_versions(), code_digest())


def software() -> str:
    """A text that the workers of a cluster must have in common with the client."""
    return f"{code_digest()} {library_versions()}"


def key_of(kind: Kind, settings: Settings, problem: str) -> str:
    """A digest of all that a task's results depend on: settings, data, code and machine."""
    described = f"{software()} {cpu_name()} {kind} {settings!r} {problem}"
    return hashlib.sha256(described.encode()).hexdigest()


def result_files(folder: Path) -> list[Path]:
    """The files that a cache has put into this folder."""
    return files_named(folder, _FILE_NAME)


class Cache:
    """The results of earlier runs. With no folder it holds nothing."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._has_warned = False
        self.keeps = folder is not None

    def names(self) -> set[Name]:
        """Those under which there are any finished trials."""
        return set(self._files())

    def look_up(self, tasks: Sequence[Task]) -> Iterator[dict[int, Result]]:
        """Yield the finished trials of each task, by their numbers."""
        files = self._files()
        for task in tasks:
            paths = files[task.key, task.first_digest]
            stored = (result for path in paths for result in _read(path, task.key))
            yield {result.trial: result for result in stored if result.trial < task.trials}

    def _files(self) -> dict[Name, list[Path]]:
        files = defaultdict(list)
        if self._folder:
            with suppress(OSError):
                for path in self._folder.glob("*.npz"):
                    if match := re.match(r"(\w+)-(\d+)-", path.name):
                        files[match[1], int(match[2])].append(path)
        return files

    def put(self, task: Task, results: list[Result]) -> None:
        """Keep results of one task on one problem."""
        if not self._folder:
            return
        key = task.key
        trials = [result.trial for result in results]
        arrays: dict[str, Any] = {"trial": np.array(trials)}
        arrays["problem"] = np.array(results[0].problem)
        arrays["texts"] = np.array([[getattr(r, name) for name in _TEXTS] for r in results])
        for name in results[0].arrays:
            arrays[name] = np.stack([result.arrays[name] for result in results])
        span = f"{min(trials)}-{max(trials)}-{len(trials)}"
        path = self._folder / f"{key}-{task.first_digest}-{span}.npz"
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


def _read(path: Path, key: str) -> list[Result]:
    try:
        with path.open("rb") as file, np.load(file) as entry:
            arrays = dict(entry)
        stamp = arrays.pop("key")
        if stamp != _stamp(key, arrays):
            return []
    except Exception:  # damaged in whatever way: the zip's checksums tell
        return []
    texts = arrays.pop("texts").tolist()
    problem = str(arrays.pop("problem"))
    results = []
    for row, trial in enumerate(arrays.pop("trial").tolist()):
        own_arrays = {name: array[row] for name, array in arrays.items()}
        own_texts = dict(zip(_TEXTS, texts[row], strict=True))
        results.append(Result(key, trial, own_arrays, problem=problem, **own_texts))
    return results


def _stamp(key: str, arrays: Mapping[str, np.ndarray]) -> str:
    """A text that shows what checksums miss: another key's file, or a lost or reshaped array."""
    return f"{key} {sorted((name, array.shape) for name, array in arrays.items())}"
