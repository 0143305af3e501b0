"""What is asked of a table."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple


class Request(NamedTuple):
    """A fit needs a target. An experiment needs every cell, and a prediction every row."""

    target: str | None
    columns: Sequence[str] | None = None  # the predictors; None is all that hold numbers
    missing: Sequence[str] = ()
    decimal: str | None = None
    encoding: str | None = None
    exclude: Sequence[str] = ()
    missing_in: Sequence[str] = ()  # each is COLUMN=VALUE
    categorical: Sequence[str] = ()
    levels: Mapping[str, Sequence[str]] = {}  # of categorical columns, if they are settled
    purpose: Literal["fit", "experiment", "prediction"] = "fit"

    @property
    def landmark(self) -> str | None:
        """A name by which the header is recognised. Without one, there may be no header."""
        return self.target if self.target is not None else next(iter(self.columns or ()), None)

    @property
    def decimal_options(self) -> str:
        if self.purpose == "experiment":
            return """`decimal: "."` or `decimal: ","` under `data`"""
        return "--decimal . or --decimal ,"
