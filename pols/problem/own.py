"""The sources of a user's own problems: the config keys `data` and `problem`.

Both solve their problem while the run is planned.
"""

import copy
import math
from collections.abc import Mapping
from functools import cache, partial
from typing import Any, Self

import numpy as np

from pols.errors import InputError, SettingError
from pols.host.machine import format_bytes, require_memory
from pols.problem.chunks import chunks_of, column_squares
from pols.problem.model import Problem
from pols.problem.solve import (
    Generated,
    Names,
    Parts,
    Solved,
    real_matrix,
    solve_parts,
    solver_for,
    with_another_b,
)
from pols.problem.source import FLOAT_BYTES, SPARSE_VECTORS, ProblemSource, problem_generator
from pols.problem.tidying import complete_parts, standardized
from pols.readers.arrays import require_same_index
from pols.readers.matrices.contents import Contents, TextFormat, listed
from pols.readers.matrices.files import contents_of, origin_of
from pols.readers.references import InMemory, array_digest, digest_of, split_member
from pols.usercode.function import Role, UserCodeError, UserFunction, kind_of

_DENSE_COPIES = 3  # as given, as float64, and factorised or padded
_GIVEN_ENTRY_BYTES = 40.0  # a sparse entry as given, in CSR form, and while it is sorted
_ROUGH = 1e-8  # an A†b with under half of float64's digits is worth a warning

PROBLEM = Role("problem", arguments=("rng", "m", "n"))


class SolvedSource(ProblemSource):
    """A source whose problem is solved at once, so that its faults show before any work."""

    keys_without_default = ("rhs",)  # a b of the user's counts for more than a default
    is_held = True
    copies = 0

    def take_note_of(self, solved: Solved, name: str) -> None:
        A = solved.problem.A
        self.m, self.n = A.shape
        self.nonzeros = None if isinstance(A, np.ndarray) else A.nnz
        self.column_norms = np.sqrt(column_squares(chunks_of(A)))
        self.accuracy = solved.accuracy
        self.has_own_x = solved.problem.has_own_x
        self.warnings = _warnings(solved, name)


def _dense_bytes(A: object) -> float:
    return FLOAT_BYTES * math.prod(getattr(A, "shape", ()))


def _require_room_for(A: object, name: str, sparse: bool, remedy: str) -> None:
    shape = getattr(A, "shape", ())
    size = "×".join(map(str, shape))
    if sparse:
        vector_bytes = FLOAT_BYTES * SPARSE_VECTORS * sum(shape)
        entry_bytes = _GIVEN_ENTRY_BYTES * getattr(A, "nnz", 0)
        require_memory(vector_bytes + entry_bytes, f"{name}: a sparse {size} problem", remedy)
    else:
        require_memory(_DENSE_COPIES * _dense_bytes(A), f"{name}: a dense {size} problem", remedy)


def _warnings(solved: Solved, name: str) -> tuple[str, ...]:
    m, n = solved.problem.A.shape
    warnings = []
    if not solved.problem.full_rank:
        if m < n:
            fault = f"is wide ({m}×{n})"
        elif solved.rank is None:
            fault = "is rank-deficient or nearly so"
        else:
            fault = f"is rank-deficient (rank {solved.rank} of {n})"
        solution = "the minimum-norm solution A†b"
        if solved.problem.has_own_x:
            solution = "your x, which A and b may not determine"
        warnings.append(
            f"{name}: A {fault}, so the paper's assumption of full column rank does not "
            f"hold; errors are measured against {solution}"
        )
    if solved.accuracy and solved.accuracy > _ROUGH:
        warnings.append(
            f"{name}: A†b is only accurate to about {solved.accuracy:.0e}, so that errors below "
            f"{solved.accuracy**2:.0e} mean nothing"
        )
    return tuple(warnings)


def has_own_b(data: object) -> bool:
    return isinstance(data, Mapping) and ("b" in data or "target" in data)


class DataSource(SolvedSource):
    """The key `data`: a user's A, b and x, from files or from Python."""

    keys = ("data", "rhs")
    rows_key = "data"
    columns_key = "data"

    def __init__(self, values: Mapping[str, Any], seed: int) -> None:
        super().__init__(values, seed)
        data = values["data"]
        sparse = data.get("sparse", False)
        text = TextFormat(**{key: data[key] for key in TextFormat._fields if key in data})
        references = {part: data[part] for part in Names._fields if part in data}
        files = {part: split_member(reference)[0] for part, reference in references.items()}
        self.digests = {file: digest_of(file) for file in dict.fromkeys(files.values())}

        A_name, A_contents = contents_of(data["A"], "A", text, 1 if sparse else _DENSE_COPIES)
        A = A_contents.values
        runs_dense = hasattr(A, "nnz") and not sparse
        remedy = "add `sparse: true` under `data`" if runs_dense else "use a part of it"
        _require_room_for(A, A_name, sparse, remedy)
        read = {"A": A_contents}

        b: Any = A_contents.b
        names = Names(A_name, f"the b of {A_name} (or set `rhs` to generate one)")
        generated = None
        if "b" in data:
            b_name, read["b"] = contents_of(data["b"], "b", text._replace(target=None))
            b = read["b"].values
            names = names._replace(b=b_name)
            require_same_index(A, b)
        elif b is None or "rhs" in values:
            b = generated = Generated(values.get("rhs", "consistent"), seed)

        x = None
        if "x" in data:
            x_name, read["x"] = contents_of(data["x"], "x", text._replace(target=None))
            x = read["x"].values
            names = names._replace(x=x_name)

        stays = np.empty(0, bool)
        if text.drop_incomplete:
            parts, stays = complete_parts(A, b, x, names, sparse)
        else:
            parts = Parts.of(real_matrix(A, A_name, sparse), b, x, names)
        if standardize := data.get("standardize", False):
            parts = standardized(parts, A_name, A_contents.names)
        solved = solve_parts(parts, names)
        self._problem = solved.problem
        self._names = names
        self._generated = generated
        self._solver = cache(partial(solver_for, solved.problem.A, A_name))  # for further trials
        self.take_note_of(solved, A_name)
        origins = {part: (self.digests[files[part]], read[part].origin) for part in read}
        form = sparse, text, standardize, array_digest(stays)  # b's holes take rows from A too
        self.identity = f"data {origins} {form} {generated}"
        self.matrix_identity = f"data {origins['A']} {form}"
        self.column_names = A_contents.names
        self.rhs = generated.rhs if generated else "file"

        notices = [f"{data[part]}: {notice}" for part in read for notice in read[part].notices]
        if not all(isinstance(reference, InMemory) for reference in references.values()):
            notices.insert(0, self._what_was_read(read))
        if not stays.all():
            dropped = f"{np.count_nonzero(~stays):,} of {len(stays):,} rows"
            notices.append(f"{A_name}: {dropped} have holes, and were left out")
        if runs_dense and not standardize:
            notices.append(
                f"{A_name} is sparse and runs as a dense matrix of {format_bytes(_dense_bytes(A))}"
                "; with `sparse: true` under `data`, a step costs only its nonzeros"
            )
        self.notices = tuple(notices)
        if generated and "rhs" not in values and (unused := A_contents.unused):
            self.warnings += (
                f"{A_name}: b was generated, though the file also holds {listed(unused)}; to take "
                "b from it, write `b: FILE:NAME` under `data`, or else set `rhs`",
            )

    def _what_was_read(self, read: Mapping[str, Contents]) -> str:
        origins = {part: origin_of(self.values["data"][part], read[part]) for part in read}
        of_A = read["A"]
        if self._generated:
            instead = "" if of_A.b is None else f", in place of its {of_A.b_origin}"
            origins["b"] = f"generated (rhs: {self._generated.rhs}){instead}"
        origins.setdefault("b", f"read from its {of_A.b_origin}")
        vectors = (f"{part} was {origins[part]}" for part in ("b", "x") if part in origins)
        return "; ".join([f"A is {self.m}×{self.n}, {origins['A']}", *vectors])

    @classmethod
    def require_consistent(cls, written: Mapping[str, Any]) -> None:
        data = written["data"]
        if "rhs" in written and has_own_b(data):
            message = "rhs generates b, so it and the b of `data` exclude each other; remove one"
            raise SettingError(message, key="rhs")
        if "b" in data and "target" in data:
            raise SettingError("b and target exclude each other; remove one", key="data")
        if data.get("standardize") and data.get("sparse"):
            message = "standardize fills the zeros of A, so it and sparse exclude each other"
            raise SettingError(f"{message}; remove one", key="data")

    def require_random(self) -> None:
        if not self._generated:
            raise SettingError(
                "problem_per_trial has nothing to draw, since A and b are both given; remove it, "
                "or give only A and set `rhs`, so that each trial gets its own b",
                key="data",
            )
        if self.has_own_x and self._generated.rhs == "consistent":
            raise SettingError(
                "problem_per_trial has nothing to draw, since A and x are given and b is Ax; "
                "remove it or x, or set `rhs: inconsistent`",
                key="data",
            )

    def _redrawn(self, seed: int, trial: int) -> Self:
        """A copy that shares A and its solver, and generates another b when it is built."""
        source = copy.copy(self)
        source.seed = seed
        source.trial = trial
        source.identity = f"{self.identity} {seed} {trial}"
        return source

    def copies_for_trials(self, trials: int) -> int:
        return 1  # its factors

    def build(self) -> Problem:
        wanted = self._generated and self._generated._replace(seed=self.seed, trial=self.trial)
        if not wanted or wanted == self._generated:
            return self._problem
        return with_another_b(self._problem, wanted, self._solver(), self._names)


class FunctionSource(SolvedSource):
    """The key `problem`: what a function of the user's returns.

    The numbers that it returns are the problem's identity. The cache so cannot be stale, whatever
    the function reads, and outlives an edit to its file.
    """

    keys = (PROBLEM.noun, "m", "n")
    role = PROBLEM

    def __init__(self, values: Mapping[str, Any], seed: int, trial: int = 0) -> None:
        """Here `values` has the function itself, and the `params` that it takes."""
        super().__init__(values, seed, trial)
        self.m = values["m"]
        self.n = values["n"]
        self.function: UserFunction = values[PROBLEM.noun]
        self.recipe = f"{type(self).__name__} {seed} {trial} {values}"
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

    def copies_for_trials(self, trials: int) -> int:
        return trials + _DENSE_COPIES

    def release(self) -> None:
        self._problem = None
        self.is_held = False
        # One more is that of a problem with the same A, which is built before.
        self.copies = _DENSE_COPIES + 1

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
        is_first = self.trial == 0
        entropy = [self.seed] if is_first else [self.seed, self.trial]
        calls = Calls(self.values["params"], entropy)
        callee = calls.callee(function, in_place=is_first)
        when = f"with m = {self.m} and n = {self.n}"
        returned = callee(problem_generator(self.seed, self.trial), self.m, self.n, when=when)
        self.digests = callee.instance.late_reads()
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
        _require_room_for(A, names.A, sparse, remedy="lower m or n")
        A = real_matrix(A, names.A, sparse)
        if A.shape != shapes["A"]:
            expected = f"the config's m and n ask for {shapes['A']}"
            raise function.fault(f"returns an A of shape {A.shape}, and {expected}")
        return solve_parts(Parts.of(A, b, x, names), names)


def _identities_of(problem: Problem) -> tuple[str, str]:
    """The digests of the whole problem, and of its A alone."""
    digests = {name: array_digest(array) for name, array in problem.arrays().items()}
    of_A = [digest for name, digest in digests.items() if name not in ("b", "x_star")]
    return f"made {digests} {problem.facts()}", f"made {problem.A.shape} {of_A}"
