"""The source for the config key `problem`: what a function of the user's returns.

The function runs as the run is planned, and the numbers that it returns are the problem's identity.
The cache so cannot be stale, whatever the function reads, and outlives an edit to its file.
"""

from collections.abc import Mapping
from typing import Any

from pols.errors import InputError, SettingError
from pols.problem.checks import real_matrix
from pols.problem.model import Problem
from pols.problem.own import Names, Solved, solve_with
from pols.problem.solved import DENSE_COPIES, SolvedSource, require_room_for
from pols.problem.source import problem_generator
from pols.readers.arrays import require_same_index
from pols.readers.references import array_digest
from pols.usercode.function import UserCodeError, UserFunction, kind_of
from pols.usercode.parameters import Role

PROBLEM = Role("problem", arguments=("rng", "m", "n"), is_known_by_its_result=True)


class FunctionSource(SolvedSource):
    keys = (PROBLEM.noun, "m", "n")
    role = PROBLEM

    def __init__(self, values: Mapping[str, Any], seed: int) -> None:
        """Here `values` has the function itself, and the `params` that it takes."""
        super().__init__(values, seed)
        self.m = values["m"]
        self.n = values["n"]
        self.function: UserFunction = values[PROBLEM.noun]
        self.recipe = f"{type(self).__name__} {seed} {values}"
        self.identity = self.recipe
        self.matrix_identity = self.recipe
        self._problem: Problem | None = None
        self.is_known = self.function.loaded is not None
        if self.is_known:
            solved = self._make()
            self._problem = solved.problem
            self.identity, self.matrix_identity = _identities_of(solved.problem)
            self.take_note_of(solved, self.function.title)

    @classmethod
    def require_consistent(cls, written: Mapping[str, Any]) -> None:
        if "rhs" in written:
            message = "rhs generates b, so it and your own problem exclude each other; remove one"
            raise SettingError(message, key="rhs")

    @classmethod
    def require_complete(cls, written: Mapping[str, Any]) -> None:
        if "m" not in written or "n" not in written:
            message = "your problem needs m and n, the numbers of rows and columns of its A"
            raise SettingError(message, key=PROBLEM.noun)

    def release(self) -> None:
        self._problem = None
        self.is_held = False
        self.copies = (
            DENSE_COPIES + 1
        )  # the last for a problem with the same A, which is built before

    def build(self) -> Problem:
        if self._problem:
            return self._problem
        problem = self._make().problem
        if _identities_of(problem) != (self.identity, self.matrix_identity):
            raise self.function.fault(
                "returns other numbers the second time; the problems are too large to keep all, "
                "so each is made again in its turn, and must draw from `rng` alone"
            )
        return problem

    def _make(self) -> Solved:
        from pols.usercode.calls import Calls

        function = self.function
        calls = Calls(self.values["params"], entropy=[self.seed])
        callee = calls.callee(function, is_alone=True)
        when = f"with m = {self.m} and n = {self.n}"
        returned = callee(problem_generator(self.seed), self.m, self.n, when=when)
        self.digests = calls.late_reads().get(function, {})
        if not (isinstance(returned, tuple | list) and len(returned) in (2, 3)):
            raise function.fault(f"returns {kind_of(returned)}; it must return A, b or A, b, x")
        try:
            return self._solved(*returned)
        except InputError as error:
            raise UserCodeError(f"{function.place}: {error}") from None

    def _solved(self, A: Any, b: Any, x: Any = None) -> Solved:
        function = self.function
        names = Names(*(f"the {part} that {function.name} returns" for part in Names._fields))
        shapes = {"A": (self.m, self.n), "b": (self.m,), "x": (self.n,)}
        parts = {"A": A, "b": b} | ({} if x is None else {"x": x})
        for part, value in parts.items():
            if not (getattr(value, "ndim", 0) or isinstance(value, list | tuple)):
                expected = f"it must be an array of shape {shapes[part]}"
                raise function.fault(f"returns {kind_of(value)} as {part}; {expected}")

        require_same_index(A, b)
        sparse = hasattr(A, "nnz")
        require_room_for(A, names.A, sparse, remedy="lower m or n")
        A = real_matrix(A, names.A, sparse)
        if A.shape != shapes["A"]:
            expected = f"the config's m and n ask for {shapes['A']}"
            raise function.fault(f"returns an A of shape {A.shape}, and {expected}")
        return solve_with(A, b, x, names)


def _identities_of(problem: Problem) -> tuple[str, str]:
    """Of the whole problem, and of its A."""
    digests = {name: array_digest(array) for name, array in problem.arrays().items()}
    of_A = [digest for name, digest in digests.items() if name not in ("b", "x_star")]
    return f"made {digests} {problem.facts()}", f"made {problem.A.shape} {of_A}"
