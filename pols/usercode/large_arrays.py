"""The large arrays that a function holds. Its copies share their memory until they write to it."""

import mmap
import tempfile
import weakref
from collections.abc import Callable, Sequence
from pickle import PickleBuffer
from typing import IO, Any

_LARGE = 2**24  # bytes: a smaller array is copied in a few milliseconds


class LargeArrays:
    def __init__(self, contents: Sequence[bytes] = ()) -> None:
        self._files: list[IO[bytes]] = []
        for content in contents:
            self._store(content)

    def is_left_in_the_pickle(self, buffer: PickleBuffer) -> bool:
        """pickle's `buffer_callback`."""
        content = buffer.raw()
        if content.nbytes < _LARGE:
            return True
        try:
            self._store(content)
        except OSError:  # the temporary folder is full
            return True
        return False

    def copies(self) -> list[mmap.mmap]:
        return [mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY) for file in self._files]

    def _store(self, content: bytes | memoryview) -> None:
        file = tempfile.TemporaryFile()  # noqa: SIM115  (it lives as long as this object)
        weakref.finalize(self, file.close)
        file.write(content)
        file.flush()
        self._files.append(file)

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[list[bytes]]]:
        return LargeArrays, ([copy[:] for copy in self.copies()],)
