"""Progress bars, drawn on a terminal and in a notebook."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Lock

Advance = Callable[[float], object]

_QUIET_SECONDS = 0.3  # on a terminal, work that is done sooner shows no bar


@contextmanager
def progress_bar(title: str, total: float | None, unit: str, shown: bool) -> Iterator[Advance]:
    """Show a bar, and yield a function that any thread may call with the amount just done."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    if not (shown and (in_notebook or sys.stderr.isatty())):
        yield lambda amount: None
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

        def advance(amount: float) -> None:
            with lock:
                bar.update(amount)

        yield advance
