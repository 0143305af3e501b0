"""Calling a user's functions in a trial: with their params, their random numbers and their lines.

`np.random.normal()` and `random.random()` use generators that the whole process shares. A trial
borrows them, with a state of its own that follows from its seed.
"""

import random
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.random import mtrand

from pols.usercode.function import Params, UserFunction
from pols.usercode.imports import PROCESS_LOCK

if TYPE_CHECKING:
    from pols.usercode.loading import Instance

_TWISTER = np.random.MT19937(0)  # the caller may have given np.random another kind of generator


class Calls:
    """The copies that one trial, or one problem, has of the user's functions."""

    def __init__(
        self,
        params: Params,
        entropy: Sequence[int],
        before_each: Callable[[], object] = lambda: None,
    ) -> None:
        """`entropy` seeds np.random for them. `before_each` may raise, to end the work."""
        self.params = params
        self.before_each = before_each
        self.entropy = entropy
        self.callees: dict[UserFunction, Callee] = {}

    def callee(self, function: UserFunction, in_place: bool = False) -> "Callee":
        """The copy of this function. With `in_place`, one from Python is used as it is."""
        if function not in self.callees:
            self.callees[function] = Callee(function, _copy_of(function, in_place), self)
        return self.callees[function]

    def setup_of(self, function: UserFunction) -> "Callee | None":
        """The function's setup, which shares its copy of the globals."""
        instance = self.callee(function).instance
        setup = function.role.setup_of(instance.function)
        if setup is None:
            return None
        return Callee(function.for_setup(setup), replace(instance, function=setup), self)


def _copy_of(function: UserFunction, in_place: bool) -> "Instance":
    loaded = function.loaded
    assert loaded, "a plan that runs has loaded its functions"
    if loaded.uncopied and loaded.original is None and not loaded.name_in_script:
        raise function.fault(
            f"holds {loaded.uncopied}, which cannot be sent to a cluster; put the function in a "
            "file, and name it as FILE.py:NAME"
        )
    try:
        return loaded.instance(in_place)
    except (Exception, SystemExit) as error:
        raise function.failure(error, "while loading the file") from None


class Callee:
    """A copy of a function that is ready to be called with its params."""

    def __init__(self, function: UserFunction, instance: "Instance", calls: Calls) -> None:
        self.function = function
        self.instance = instance
        self.params = function.bind(instance.function, calls.params)
        self._before_each = calls.before_each
        self._draws = None
        if instance.loaded.may_draw:  # each role gets other numbers
            self._draws = _GlobalDraws([*function.role.noun.encode(), *calls.entropy])

    def __call__(self, *arguments: object, when: str) -> object:
        """Call the function. `when` goes into a message, as in "at step 3"."""
        with self.ready() as call:
            return call(*arguments, when=when)

    @contextmanager
    def ready(self) -> Iterator[Callable[..., object]]:
        """Get ready for many calls, since borrowing np.random costs more than most of them."""
        drawing = self._draws.borrowed() if self._draws else nullcontext()
        # What overflows is judged by what the function returns.
        with drawing, self.instance.running(), np.errstate(all="ignore"):
            yield self._call

    def _call(self, *arguments: object, when: str) -> object:
        self._before_each()
        try:
            return self.instance.function(*arguments, **self.params.by_name)
        except (Exception, SystemExit) as error:
            raise self.function.failure(error, f"{self.function.title}, {when}") from None


class _GlobalDraws:
    """One trial's state of the generators that the process shares."""

    def __init__(self, entropy: list[int]) -> None:
        (key,) = np.random.SeedSequence(entropy).generate_state(1, np.uint64).tolist()
        seeds = np.random.SeedSequence([key, 0]).generate_state(2).tolist()
        states: list[Any] = [np.random.RandomState(seed).get_state() for seed in seeds]
        of_numpy, (_, words, position, *_) = states
        of_python = random.Random.VERSION, (*words.tolist(), position), None
        self._states: tuple[Any, Any] = of_numpy, of_python

    @contextmanager
    def borrowed(self) -> Iterator[None]:
        """Use this state. The program that called pols finds its generators as it left them."""
        with PROCESS_LOCK:
            outer_generator = mtrand.get_bit_generator()
            outer_states = global_states()
            mtrand.set_bit_generator(_TWISTER)
            _set_states(*self._states)
            try:
                yield
            finally:
                self._states = global_states()
                mtrand.set_bit_generator(outer_generator)
                _set_states(*outer_states)


def global_states() -> tuple[Any, Any]:
    """The states of np.random and of `random`."""
    return mtrand.get_state(legacy=False), random.getstate()


def _set_states(of_numpy: Any, of_python: Any) -> None:
    mtrand.set_state(of_numpy)
    random.setstate(of_python)
