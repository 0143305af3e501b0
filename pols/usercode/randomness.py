"""The generators behind `np.random.normal()` and `random.random()`, which a whole process shares.

A trial borrows them, with a state of its own that follows from its seed.
"""

import random
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, NamedTuple

import numpy as np
from numpy.random import mtrand

from pols.usercode.importing import EXCLUSIVE

_numpy: Any = np.random.random.__self__  # type: ignore[attr-defined]
_python: Any = random.random.__self__  # type: ignore[attr-defined]
GLOBAL_GENERATORS = (_numpy, _python)
_TWISTER = np.random.MT19937(0)  # the kind of generator that numba has


class Seeds(NamedTuple):
    numpy: int
    python: int


class _State(NamedTuple):
    numpy: dict[str, Any]
    python: tuple[Any, ...]


class GlobalDraws:
    def __init__(self, trial_key: int) -> None:
        self._trial_key = trial_key
        self._state: _State | None = None  # None while it is yet to be made from the seeds
        self._seeds = self.restart(0)
        self.were_made = False  # whether the code has drawn anything yet

    def restart(self, k: int) -> Seeds:
        """Go on from seeds that depend on the trial and on k alone."""
        words = np.random.SeedSequence([self._trial_key, k]).generate_state(2)
        self._seeds = Seeds(*words.tolist())
        self._state = None
        return self._seeds

    @contextmanager
    def lent(self) -> Iterator[None]:
        with EXCLUSIVE, _set_aside():
            if self._state is None:
                _seed(self._seeds)
                self._state = _get_state()
            else:
                _set_state(self._state)
            before = self._state
            try:
                yield
            finally:
                self._state = _get_state()
                self.were_made |= not _are_equal(before, self._state)


def lent(draws: GlobalDraws | None) -> AbstractContextManager[None]:
    """Code that draws nothing need not wait for its turn."""
    return draws.lent() if draws else nullcontext()


@contextmanager
def _set_aside() -> Iterator[None]:
    """The program that called pols finds its generators as it left them."""
    outer_generator = mtrand.get_bit_generator()
    outer_state = _get_state()
    mtrand.set_bit_generator(_TWISTER)
    try:
        yield
    finally:
        mtrand.set_bit_generator(outer_generator)
        _set_state(outer_state)


def _seed(seeds: Seeds) -> None:
    """As numba seeds its two generators, so that compiled code draws the same numbers."""
    _numpy.seed(seeds.python)
    twister = _TWISTER.state["state"]
    _python.setstate((_python.VERSION, (*twister["key"].tolist(), twister["pos"]), None))
    _numpy.seed(seeds.numpy)


def _get_state() -> _State:
    return _State(_numpy.get_state(legacy=False), _python.getstate())


def _set_state(state: _State) -> None:
    _numpy.set_state(state.numpy)
    _python.setstate(state.python)


def _are_equal(first: _State, second: _State) -> bool:
    one = first.numpy["state"]
    other = second.numpy["state"]
    is_numpys_equal = one["pos"] == other["pos"] and np.array_equal(one["key"], other["key"])
    return is_numpys_equal and first.python == second.python
