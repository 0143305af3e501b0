"""What is asked of a table."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple


class Request(NamedTuple):
    target: str | None  # without one, every column that is read must hold numbers
    command: Sequence[str] = ()  # the command line that asks; a config has none
    sheet: str | None = None  # of a workbook
    columns: Sequence[str] | None = None  # the predictors; None is all that hold numbers
    exclude: Sequence[str] = ()
    categorical: Sequence[str] = ()
    missing: Sequence[str] = ()  # further codes for missing
    missing_in: Sequence[str] = ()  # the same for one column, as COLUMN=VALUE
    fill: Sequence[str] = ()  # what a column's holes stand for, as COLUMN=VALUE
    not_missing: Sequence[str] = ()  # values such as 99, and levels such as NA, that are data
    decimal: str | None = None
    encoding: str | None = None

    all_rows: bool = False  # no row is left out as a total or the like
    drops_suspect_rows: bool = False  # a row that may be one is left out too
    as_is: bool = False  # what is in doubt is taken as it stands
    needs_every_cell: bool = False  # a hole is an error
    drops_incomplete: bool = False  # unless the caller leaves out its row

    # What a fit has settled, by column, if these are new rows to predict.
    levels: Mapping[str, Sequence[str]] = {}
    ranges: Mapping[str, tuple[float, float]] = {}
    units: Mapping[str, set[str]] = {}

    @property
    def known_name(self) -> str | None:
        """A name by which the header is recognised. Without one, there may be no header."""
        if self.target is not None:
            return self.target
        return self.columns[0] if self.columns else None

    @property
    def is_for_prediction(self) -> bool:
        return bool(self.ranges)

    @property
    def wants_one_column(self) -> bool:
        return self.target is None and len(self.columns or ()) == 1
