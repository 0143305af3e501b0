"""The paths in a trace: absolute in memory, and in its file relative and with forward slashes.

A trace so moves with its files, also to another system, and does not name its author's folders.
"""

import os
import re
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path, PurePath, PurePosixPath, PureWindowsPath
from typing import Any

from pols.host.files import BUNDLE, PACKAGE
from pols.readers.references import FUNCTION_PATTERN, split_function, split_member

# The keys of `meta` that list a user's functions, by their role. Older traces lack some.
FUNCTION_LISTS = {noun: f"{noun}s" for noun in ("problem", "mask", "rule", "estimator", "metric")}
# The config keys and entries that may name a file.
FUNCTION_KEYS = {"problem", "mask", "method", "estimator", "metrics"}
ARRAY_KEYS = {"x0", "A", "b", "x"}

# A path starts with one of these if the way from the trace could lead through the user's name.
_IN_BUNDLE = "<bundled>"
_IN_HOME = "~"
_NO_FILE = re.compile(r"<.*>")  # an array or a function from Python, or code typed at a prompt

Convert = Callable[[str], str]


def pure_path(file: str) -> PurePath:
    """A recorded path, which may come from another system."""
    on_windows = PureWindowsPath(file)
    return on_windows if on_windows.is_absolute() else PurePosixPath(file)


def stored_path(file: str, folder: Path) -> str:
    """A file of this machine as a trace in this folder stores it."""
    path = Path(file)
    if not path.is_absolute():  # it comes from another system, or is no file
        return file
    if path.is_relative_to(BUNDLE) and BUNDLE.is_relative_to(PACKAGE):
        return f"{_IN_BUNDLE}/{path.relative_to(BUNDLE).as_posix()}"
    home = _home()
    if path.is_relative_to(home) and not folder.is_relative_to(home):
        return f"{_IN_HOME}/{path.relative_to(home).as_posix()}"
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # it lies on another drive
        return path.as_posix()


def absolute_path(stored: str, folder: Path) -> str:
    """The inverse of `stored_path`. The absolute paths of earlier releases stay as they are."""
    if _NO_FILE.fullmatch(stored) or pure_path(stored).is_absolute():
        return stored
    start, _, rest = stored.partition("/")
    anchors = {_IN_BUNDLE: BUNDLE, _IN_HOME: _home()}
    return os.path.normpath(anchors[start] / rest if start in anchors else folder / stored)


def _home() -> Path:
    return Path(os.path.expanduser("~")).resolve()  # noqa: PTH111  (Path.home fails without one)


def with_paths(meta: Mapping[str, Any], convert: Convert) -> dict[str, Any]:
    """A copy of a trace's `meta` in which each file's path is converted."""
    convert = cache(convert)  # all curves of a sweep name the same files
    changed = {
        "config": _in_settings(meta["config"], convert),
        "panels": [_in_panel(panel, convert) for panel in meta["panels"]],
        "digests": _in_keys(meta["digests"], convert),
    }
    if "folder" in meta:
        changed["folder"] = convert(meta["folder"])
    for key in FUNCTION_LISTS.values():
        if key in meta:
            changed[key] = [_in_record(record, convert) for record in meta[key]]
    return {**meta, **changed}


def _in_panel(panel: dict[str, Any], convert: Convert) -> dict[str, Any]:
    curves = [c | {"settings": _in_settings(c["settings"], convert)} for c in panel["curves"]]
    return panel | {"curves": curves}


def _in_record(record: dict[str, Any], convert: Convert) -> dict[str, Any]:
    record = record | {"file": convert(record["file"])}
    if "reads" in record:
        record["reads"] = _in_keys(record["reads"], convert)
    return record


def _in_keys(by_file: Mapping[str, Any], convert: Convert) -> dict[str, Any]:
    return {convert(file): value for file, value in by_file.items()}


def _in_settings(settings: Mapping[str, Any], convert: Convert) -> dict[str, Any]:
    return {key: _in_value(key, value, convert) for key, value in settings.items()}


def _in_value(key: str, value: Any, convert: Convert) -> Any:
    if isinstance(value, list):
        return [_in_value(key, item, convert) for item in value]
    if isinstance(value, Mapping):
        return _in_settings(value, convert) if key in ("panels", "curves", "data") else value
    if key in FUNCTION_KEYS and re.match(FUNCTION_PATTERN, value):
        file, name = split_function(value)
        return f"{convert(file)}:{name}"
    if key in ARRAY_KEYS:
        file, member = split_member(value)
        return f"{convert(file)}:{member}" if member else convert(file)
    return value
