"""A rule's own state: what its `setup` is shown, and what it may return."""

from collections.abc import Iterable, Iterator
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from pols.choices.masks import Observation, observe
from pols.compilation.clock import seconds_since, start_timer
from pols.problem.model import Matrix, Problem, read_only
from pols.usercode.calls import Callee
from pols.usercode.function import kind_of


class Data(NamedTuple):
    """What `setup` is shown. The arrays are read-only."""

    A: Matrix  # with 0 in the holes
    b: np.ndarray
    A_seen: Matrix  # of a sparse A, it marks the nonzeros that are seen
    b_seen: np.ndarray
    p: float
    q: float
    rng: np.random.Generator
    A_complete: Matrix  # the truth, for a method that is meant as an oracle
    b_complete: np.ndarray


def data_of(
    problem: Problem, observation: Observation | None, p: float, q: float, rng: np.random.Generator
) -> Data:
    complete = problem.read_only()
    b_seen = np.ones(problem.m, bool)
    if observation:
        b_seen = observation.b_seen
        problem = _masked(problem, observation)
    problem = problem.read_only()
    A = problem.A
    if problem.is_sparse:
        A_seen = A.astype(bool)
    elif observation:
        A_seen = read_only(observation.of_dense(slice(None), problem.n))
    else:
        A_seen = np.broadcast_to(True, A.shape)
    return Data(A, problem.b, A_seen, read_only(b_seen), p, q, rng, complete.A, complete.b)


def _masked(problem: Problem, observation: Observation) -> Problem:
    chunks = observe(problem.A, observation)
    if problem.is_sparse:
        from scipy.sparse import vstack

        A = vstack([chunk for _, chunk in chunks], format="csr")
        A.eliminate_zeros()  # a stored zero would show where an entry is hidden
    else:
        A = np.empty((problem.m, problem.n))
        for rows, chunk in chunks:
            A[rows] = chunk
    return Problem(A, np.where(observation.b_seen, problem.b, 0.0), np.zeros(problem.n))


def set_up(setup: Callee, data: Data) -> tuple[object, float]:
    """Call a rule's setup. Return the state that it makes, once checked, and its seconds."""
    with setup.ready() as call:
        started = start_timer()
        state = call(data, when="as a trial starts")
        seconds = max(seconds_since(started), 0.0)
    for leaf in _leaves_of(state):
        is_an_array = isinstance(leaf, np.ndarray) and not leaf.dtype.hasobject
        if not (is_an_array or isinstance(leaf, Number | np.bool_)):
            found = "an array of objects" if isinstance(leaf, np.ndarray) else kind_of(leaf)
            if hasattr(leaf, "nnz"):
                found = "a sparse matrix, whose .data, .indices and .indptr would do"
            raise setup.function.fault(
                f"returns {found}; it must return a NumPy array, or a tuple or named tuple of "
                "arrays and numbers"
            )
    return state, seconds


def _leaves_of(state: object) -> Iterator[Any]:
    if isinstance(state, tuple):
        for item in state:
            yield from _leaves_of(item)
    else:
        yield state


class Nesting(NamedTuple):
    """How some values are put together from their leaves, such as arrays and numbers.

    Machine code is handed the leaves, since it could not be found again for a class of the user's,
    which each trial has a copy of.
    """

    expressions: list[str]  # one for each value, of `leaves` and the classes
    classes: dict[str, type]  # of the named tuples, by their names in the expressions

    def __repr__(self) -> str:
        """A text that is the same for every copy of the classes."""
        fields = [getattr(named, "_fields", ()) for named in self.classes.values()]
        return f"{self.expressions} {fields}"


def flatten(values: Iterable[object]) -> tuple[tuple[Any, ...], Nesting]:
    """Take values apart. Lists and sets become tuples, since numba would drop a change to them."""
    leaves: list[object] = []
    classes: dict[str, type] = {}

    def expression_of(part: Any) -> str:
        if not (isinstance(part, tuple) or type(part) in (list, set)):
            leaves.append(part)
            return f"leaves[{len(leaves) - 1}]"
        items = "".join(f"{expression_of(item)}, " for item in part)
        if not hasattr(part, "_fields"):
            return f"({items})"
        name = f"Named{len(classes)}"
        classes[name] = type(part)
        return f"{name}({items})"

    expressions = [expression_of(value) for value in values]
    return tuple(leaves), Nesting(expressions, classes)
