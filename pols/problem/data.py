"""The source for the config key `data`: a user's own A, b and x, from files or from Python."""

from collections.abc import Mapping
from typing import Any

from pols.errors import SettingError
from pols.host.machine import format_bytes
from pols.problem.model import Problem
from pols.problem.own import Generated, Names, solve_own
from pols.problem.solved import DENSE_COPIES, SolvedSource, dense_bytes, require_room_for
from pols.readers.arrays import require_same_index
from pols.readers.matrices.contents import TextFormat, Values
from pols.readers.matrices.files import contents_of
from pols.readers.references import digest_of


def has_own_b(data: object) -> bool:
    return isinstance(data, Mapping) and ("b" in data or "target" in data)


class DataSource(SolvedSource):
    keys = ("data", "rhs")
    rows_key = "data"
    columns_key = "data"

    def __init__(self, values: Mapping[str, Any], seed: int) -> None:
        super().__init__(values, seed)
        data = values["data"]
        sparse = data.get("sparse", False)
        text = TextFormat(data.get("target"), data.get("decimal"))
        references = {part: data[part] for part in Names._fields if part in data}
        self.digests = {reference: digest_of(reference) for reference in references.values()}

        A_name, A_contents = contents_of(data["A"], "A", text, 1 if sparse else DENSE_COPIES)
        A = A_contents.values
        runs_dense = hasattr(A, "nnz") and not sparse
        remedy = "add `sparse: true` under `data`" if runs_dense else "use a part of it"
        require_room_for(A, A_name, sparse, remedy)
        notices = [f"{A_name}: {notice}" for notice in A_contents.notices]
        if runs_dense:
            notices.append(
                f"{A_name} is sparse and runs as a dense matrix of {format_bytes(dense_bytes(A))}"
                "; with `sparse: true` under `data`, a step costs only its nonzeros"
            )

        def read_vector(part: str) -> tuple[str, Values]:
            name, contents = contents_of(data[part], part, text._replace(target=None))
            notices.extend(f"{name}: {notice}" for notice in contents.notices)
            return name, contents.values

        b = A_contents.b
        b_name = f"the b of {A_name} (or set `rhs` to generate one)"
        generated = None
        if "b" in data:
            b_name, b = read_vector("b")
            require_same_index(A, b)
        elif b is None or "rhs" in values:
            generated = Generated(values.get("rhs", "consistent"), seed)

        names = Names(A_name, b_name)
        x = None
        if "x" in data:
            x_name, x = read_vector("x")
            names = names._replace(x=x_name)

        solved = solve_own(A, generated or b, x, names, sparse)
        self._problem = solved.problem
        self.take_note_of(solved, A_name)
        digests = {part: self.digests[reference] for part, reference in references.items()}
        self.identity = f"data {digests} {sparse} {text} {generated}"
        self.matrix_identity = f"data {digests['A']} {sparse} {text}"
        self.column_names = A_contents.names
        self.notices = tuple(notices)

    @classmethod
    def require_consistent(cls, written: Mapping[str, Any]) -> None:
        data = written["data"]
        if "rhs" in written and has_own_b(data):
            message = "rhs generates b, so it and the b of `data` exclude each other; remove one"
            raise SettingError(message, key="rhs")
        if "b" in data and "target" in data:
            raise SettingError("b and target exclude each other; remove one", key="data")

    def build(self) -> Problem:
        return self._problem
