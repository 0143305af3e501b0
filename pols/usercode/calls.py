"""Calling a user's functions in a trial: with their params, their random numbers and their lines.

`np.random.normal()` and `random.random()` use generators that the whole process shares. A trial
borrows them, with a state of its own that follows from its seed.
"""

import random
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.random import mtrand

from pols.usercode.function import Params, UserFunction

if TYPE_CHECKING:
    from pols.usercode.loading import Instance

# Held while a user's code has the process's generators or its modules to itself.
PROCESS_LOCK = threading.RLock()

_numpy: Any = np.random.random.__self__  # type: ignore[attr-defined]
_python: Any = random.random.__self__  # type: ignore[attr-defined]
GLOBAL_GENERATORS = (_numpy, _python)
_TWISTER = np.random.MT19937(0)  # the kind of generator that numba has

GeneratorStates = tuple[dict[str, Any], tuple[Any, ...]]  # of NumPy's, and of Python's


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
        self.instances: dict[UserFunction, Instance] = {}
        self._entropy = entropy
        self._callees: dict[UserFunction, Callee] = {}

    def instance(self, function: UserFunction, in_place: bool = False) -> "Instance":
        """The copy of this function. With `in_place`, one from Python is used as it is."""
        if function not in self.instances:
            assert function.loaded, "a plan that runs has loaded its functions"
            self.instances[function] = function.loaded.instance(function, in_place)
        return self.instances[function]

    def callee(self, function: UserFunction, in_place: bool = False) -> "Callee":
        if function not in self._callees:
            self._callees[function] = Callee(function, self.instance(function, in_place), self)
        return self._callees[function]

    def setup_of(self, function: UserFunction) -> "Callee | None":
        """The function's setup, which shares its copy of the globals."""
        instance = self.instance(function)
        setup = function.role.setup_of(instance.function)
        if setup is None:
            return None
        return Callee(function.for_setup(setup), replace(instance, function=setup), self)

    def key_for(self, function: UserFunction) -> int:
        """A key for np.random, such that functions in different roles draw different numbers."""
        seeds = np.random.SeedSequence([*function.role.noun.encode(), *self._entropy])
        return int(seeds.generate_state(1, np.uint64)[0])


class Callee:
    """A copy of a function that is ready to be called with its params."""

    def __init__(self, function: UserFunction, instance: "Instance", calls: Calls) -> None:
        self.function = function
        self._instance = instance
        self._before_each = calls.before_each
        self._params = function.bind(instance.function, calls.params).by_name
        self._draws = GlobalDraws(calls.key_for(function)) if instance.loaded.may_draw else None

    def __call__(self, *arguments: object, when: str) -> object:
        """Call the function. `when` goes into a message, as in "at step 3"."""
        with self.ready() as call:
            return call(*arguments, when=when)

    @contextmanager
    def ready(self) -> Iterator[Callable[..., object]]:
        """Get ready for many calls, since borrowing np.random costs more than most of them."""
        # What overflows is judged by what the function returns.
        with borrowed(self._draws), self._instance.running(), np.errstate(all="ignore"):
            yield self._call

    def _call(self, *arguments: object, when: str) -> object:
        self._before_each()
        try:
            return self._instance.function(*arguments, **self._params)
        except (Exception, SystemExit) as error:
            raise self.function.failure(error, f"{self.function.title}, {when}") from None


class GlobalDraws:
    """One trial's state of the generators that the process shares."""

    def __init__(self, trial_key: int) -> None:
        self._trial_key = trial_key
        self.restart(0)

    def restart(self, k: int) -> None:
        """Go on from seeds that depend on the trial and on the step k alone."""
        words = np.random.SeedSequence([self._trial_key, k]).generate_state(2)
        self.numpy_seed, self.python_seed = words.tolist()
        self._states: GeneratorStates | None = None  # until they are made from the seeds

    @contextmanager
    def borrowed(self) -> Iterator[None]:
        """Use this state. The program that called pols finds its generators as it left them."""
        with PROCESS_LOCK:
            outer_generator = mtrand.get_bit_generator()
            outer_states = _get_states()
            mtrand.set_bit_generator(_TWISTER)
            try:
                if self._states:
                    _set_states(self._states)
                else:
                    self._seed()
                yield
            finally:
                self._states = _get_states()
                mtrand.set_bit_generator(outer_generator)
                _set_states(outer_states)

    def _seed(self) -> None:
        """Seed both as numba seeds its own two, so that compiled code draws the same numbers."""
        _numpy.seed(self.python_seed)
        twister = _TWISTER.state["state"]
        _python.setstate((_python.VERSION, (*twister["key"].tolist(), twister["pos"]), None))
        _numpy.seed(self.numpy_seed)


def borrowed(draws: GlobalDraws | None) -> AbstractContextManager[None]:
    """Borrow the generators, unless the code draws nothing and so need not wait for its turn."""
    return draws.borrowed() if draws else nullcontext()


def _get_states() -> GeneratorStates:
    return _numpy.get_state(legacy=False), _python.getstate()


def _set_states(states: GeneratorStates) -> None:
    of_numpy, of_python = states
    _numpy.set_state(of_numpy)
    _python.setstate(of_python)
