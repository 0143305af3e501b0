"""What a result depends on: the cache's keys, and what a cluster's workers must have in common."""

import hashlib
from functools import cache

from pols.host.files import PACKAGE, source_digest
from pols.host.machine import cpu_name, library_versions
from pols.runner.work.tasks import Task

# Any other part of pols counts, so that code which is new or has moved cannot be overlooked.
_CHANGES_NO_RESULT = {"cli", "display", "figure", "fit", "sklearn.py"}


@cache
def code_digest() -> str:
    """A digest of all the code that a task's result can depend on."""
    parts = (part for part in PACKAGE.iterdir() if part.is_dir() or part.suffix == ".py")
    return source_digest(part for part in parts if part.name not in _CHANGES_NO_RESULT)


def software() -> str:
    return f"{code_digest()} {library_versions()}"


class TaskKeys:
    """Each key covers all that the result depends on: settings, data, code and machine."""

    def __init__(self) -> None:
        self._context = f"{software()} {cpu_name()}"

    def of(self, task: Task, problem_identity: str) -> str:
        described = f"{self._context} {problem_identity} {task!r}"
        return hashlib.sha256(described.encode()).hexdigest()
