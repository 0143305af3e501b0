"""What `pols run` leaves in its output folder, and what it says of the files that were there."""

import logging
import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from pols.config.bundle import is_copy_of_bundled
from pols.errors import InputError, listing
from pols.trace import Trace, load

log = logging.getLogger(__name__)


def save_trace(trace: Trace, config_file: Path | None, path: Path) -> None:
    """The trace records its config's file, relative to itself, so that both may move together."""
    if config_file is not None:
        recorded = config_file
        with suppress(ValueError):  # on another drive
            recorded = Path(os.path.relpath(config_file.resolve(), path.resolve().parent))
        with suppress(InputError):  # there is no earlier trace
            earlier = load(path).meta.get("config_file")
            if earlier not in (None, recorded.as_posix()):
                other = os.path.normpath(path.parent / earlier)
                if not is_copy_of_bundled(config_file, original=Path(other)):
                    log.warning(f"{path} came from another config, {other}, and is replaced")
        trace = replace(trace, meta=trace.meta | {"config_file": recorded.as_posix()})
    trace.save(path)


def warn_of_old_figures(figures: list[Path], trace_path: Path) -> None:
    if old := [str(path) for path in figures if path.exists()]:
        log.warning(f"{listing(old)}: drawn before this run; `pols plot {trace_path}` draws anew")
