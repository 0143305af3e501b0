"""Progress bars, drawn on a terminal and in a notebook."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Lock
from typing import Protocol

_QUIET_SECONDS = 0.3  # on a terminal, work that is done sooner shows no bar
_WHILE_WAITING = "{desc}: {percentage:.0f}%{postfix}"  # a time left would be far too long


class Advance(Protocol):
    def __call__(self, amount: float, waiting_for: str = "", /) -> None:
        """Add the amount just done. The bar shows what it is `waiting_for` until it moves again."""


def no_progress(amount: float, waiting_for: str = "") -> None:
    pass


@contextmanager
def progress_bar(title: str, total: float | None, unit: str, shown: bool) -> Iterator[Advance]:
    """Show a bar, and yield a function that any thread may call to advance it."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    if not (shown and (in_notebook or sys.stderr.isatty())):
        yield no_progress
        return
    from tqdm import tqdm

    lock = Lock()
    with tqdm(
        desc=title,
        total=total,
        unit=unit,
        unit_scale=True,
        leave=in_notebook,
        delay=0 if in_notebook else _QUIET_SECONDS,
        miniters=0,
    ) as bar:

        def advance(amount: float, waiting_for: str = "") -> None:
            with lock:
                if waiting_for:
                    bar.delay = 0  # or it would not be cleared after a short wait
                    bar.bar_format = _WHILE_WAITING
                    bar.set_postfix_str(waiting_for)
                elif amount and bar.postfix:
                    bar.postfix = None
                    bar.bar_format = None
                    bar.unpause()
                bar.update(amount)

        yield advance
