"""What is asked of a table, and how the user who asks can put a fault right."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple


class Advice(ABC):
    """The remedies that end the reader's messages, in the caller's terms. None is no remedy."""

    decimal_options: str  # the two ways to state the decimal mark
    encoding_option: str  # the way to state the encoding, which stands in it as {}
    for_infinity = "correct it"
    for_listed_choices: str | None = None  # a cell such as "1,3", which was read as a number
    for_index_column: str | None = None  # that was left out
    for_summary: str | None = None  # a row that was left out as one
    for_hole: str | None = None  # where every cell is needed

    @abstractmethod
    def for_word(self, word: str, column: str, is_target: bool) -> str:
        """The remedy for a word among numbers. It must never lead to erasing real data."""

    def for_text_target(self, word: str, column: str) -> str:
        """The remedy for a target that holds more words than numbers."""
        return self.for_word(word, column, is_target=True)

    def for_text_column(self, word: str, column: str, has_numbers: bool) -> str | None:
        """The remedy for a column that was left out as text, whose first word is given."""
        return None

    def for_missing_level(self, word: str) -> str | None:
        """The remedy for a word in a categorical column that was read as missing."""
        return None


class Request(NamedTuple):
    advice: Advice
    target: str | None  # without one, every column that is read must hold numbers
    columns: Sequence[str] | None = None  # the predictors; None is all that hold numbers
    exclude: Sequence[str] = ()
    categorical: Sequence[str] = ()
    levels: Mapping[str, Sequence[str]] = {}  # of categorical columns, if they are settled
    missing: Sequence[str] = ()  # further codes for missing
    missing_in: Sequence[str] = ()  # the same for one column, as COLUMN=VALUE
    fill: Sequence[str] = ()  # what a column's holes stand for, as COLUMN=VALUE
    not_missing: Sequence[str] = ()  # words such as NA that are levels of a categorical column
    decimal: str | None = None
    encoding: str | None = None

    keeps_summaries: bool = False  # no row is left out as a total, a mean or the like
    needs_every_cell: bool = False  # a hole is an error
    keeps_empty_rows: bool = False  # a row without any number is a row all the same
    allows_unused_codes: bool = False  # `missing_in` and `fill` may name a column that is not read
    notes_row_numbers: bool = False  # a predictor that only counts the rows gets a notice

    @property
    def known_name(self) -> str | None:
        """A name by which the header is recognised. Without one, there may be no header."""
        if self.target is not None:
            return self.target
        return self.columns[0] if self.columns else None

    @property
    def seeks_summaries(self) -> bool:
        return self.target is not None and not self.keeps_summaries

    @property
    def wants_one_column(self) -> bool:
        return self.target is None and len(self.columns or ()) == 1
