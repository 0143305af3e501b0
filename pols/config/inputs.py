"""The settings that name an input: a file, or from Python the array or function itself."""

import hashlib
import re
from collections.abc import Iterator, MutableMapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

BUILT_IN = ("debiased", "naive", "skip")
RULE_PATTERN = r"^(.+\.[pP][yY]):\s*([^:\s/\\]+)$"
_STAND_IN = re.compile(r"<(array|function) .*>")


class InMemory(str):
    """An array or a function. As text it is the stand-in that labels and traces show."""

    value: Any
    digest: str | None  # of an array

    @classmethod
    def of_function(cls, function: Any) -> "InMemory":
        text = cls(f"<function {getattr(function, '__name__', type(function).__name__)}>")
        text.value, text.digest = function, None
        return text

    @classmethod
    def of_array(cls, values: Any) -> "InMemory":
        digest = _array_digest(values)
        shape = getattr(values, "shape", None) or [len(values) if isinstance(values, list) else 1]
        text = cls(f"<array {'×'.join(map(str, shape))} {digest[:8]}>")
        text.value, text.digest = values, digest
        return text


def is_lost(text: str) -> bool:
    """Whether this is a stand-in from a trace, whose array or function is no longer at hand."""
    return not isinstance(text, InMemory) and bool(_STAND_IN.fullmatch(text))


class Input(NamedTuple):
    """A setting that names an input. It is `holder[key]`."""

    holder: MutableMapping[str, Any]
    key: str

    @property
    def file(self) -> str | None:
        text = self.holder[self.key]
        if _STAND_IN.fullmatch(text):
            return None
        return split_rule(text)[0] if self.key == "method" else text

    def move_to(self, file: Path | str) -> None:
        name = f":{split_rule(self.holder[self.key])[1]}" if self.key == "method" else ""
        self.holder[self.key] = f"{file}{name}"


def inputs_of(settings: MutableMapping[str, Any]) -> Iterator[Input]:
    yield from (Input(settings["data"], key) for key in "Ab" if key in settings.get("data", ()))
    if "x0" in settings:
        yield Input(settings, "x0")
    if settings.get("method", "debiased") not in BUILT_IN:
        yield Input(settings, "method")


def split_rule(text: str) -> tuple[str, str]:
    file, _, name = text.rpartition(":")
    return file, name.strip()


def short_name(text: str) -> str:
    """A file without its folder, a rule without its file, or an array's stand-in."""
    if text.startswith("<function "):
        return text.removeprefix("<function ").removesuffix(">")
    if _STAND_IN.fullmatch(text):
        return text[1:-1]
    return split_rule(text)[1] if re.match(RULE_PATTERN, text) else Path(text).name


def _array_digest(values: Any) -> str:
    parts: list[Any] = [
        np.array(getattr(values, "shape", ())),
        *map(str, getattr(values, "columns", ())),
    ]
    if hasattr(values, "nnz"):
        values = values.tocoo()
        parts += [*(np.asarray(index, np.int64) for index in values.coords), values.data]
    else:
        parts += [values, np.ma.getmask(values)] if np.ma.is_masked(values) else [values]
    digest = hashlib.sha256()
    for part in parts:
        try:
            array = np.atleast_1d(part)
        except ValueError:  # ragged lists, which the problem's own checks explain
            array = np.array([repr(part)])
        digest.update(f"{array.shape} {array.dtype}".encode())
        for piece in np.array_split(array, 1 + array.nbytes // 2**24):
            digest.update(
                repr(piece.tolist()).encode() if piece.dtype.hasobject else piece.tobytes()
            )
    return digest.hexdigest()
