"""Blanks that a column of text explains, as when non-smokers are not asked how much they smoke.

Such a blank may mean "does not apply". No value is then missing, and a fit that estimates one is
wrong.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pols.errors import listing
from pols.readers.categories import USUAL_LEVEL
from pols.readers.columns import Column
from pols.readers.doubts import Doubt, Reading, column_flag, flag
from pols.readers.numbers import is_missing

_MOST_LEVELS = 10  # with more, a column names the rows' sources, and is no answer to a question
_EXPLAINED = 0.75  # of a column's blanks; the others may be true holes
_CHANCE = 0.01  # that a table with random holes shows any such pattern


class SkipPatterns:
    """Counts each column's values at each level of a text column, in the rows with a target."""

    def __init__(self, columns: Sequence[Column]) -> None:
        self._columns = columns
        self._values = np.zeros(len(columns))
        self._by_level: dict[int, dict[str, np.ndarray]] = defaultdict(dict)
        self._with_many_levels: set[int] = set()

    def tally(self, texts: dict[int, pa.Array], values: np.ndarray) -> None:
        """Add a chunk: the cells of the columns that have words, and all values by column."""
        is_seen = (~np.isnan(values) & ~np.isnan(values[-1])).astype(np.float32)  # for BLAS
        self._values += is_seen.sum(axis=1)
        for j in texts.keys() - self._with_many_levels:
            encoded = pc.utf8_trim_whitespace(texts[j].fill_null("")).dictionary_encode()
            counts = self._by_level[j]
            for code, level in enumerate(encoded.dictionary[: 2 * _MOST_LEVELS].to_pylist()):
                if level.lower() == USUAL_LEVEL or not is_missing(level):
                    is_at_level = encoded.indices.to_numpy() == code
                    counts[level] = counts.get(level, 0) + (is_seen @ is_at_level).astype(int)
            if len(counts) > _MOST_LEVELS:
                self._with_many_levels.add(j)
                del self._by_level[j]

    def doubts(self) -> Iterator[Doubt]:
        rows = self._values[-1]
        holes = rows - self._values
        keeps_its_holes = np.array([not (c.is_text or c.fills) for c in self._columns])
        has_holes = keeps_its_holes & (holes > 0) & (self._values > 0)
        for j, by_level in self._by_level.items():
            if not (self._columns[j].is_text and has_holes.any()):
                continue
            counts = np.array(list(by_level.values()))  # by level and column
            is_never_seen = (counts == 0) & (counts[:, -1:] > 0)
            explained = counts[:, -1] @ is_never_seen
            ways = 2 ** len(counts) * len(self._by_level) * has_holes.sum()
            chance = ways * (holes / rows) ** explained
            is_explained = has_holes & (explained >= _EXPLAINED * holes) & (chance < _CHANCE)
            if blank := np.flatnonzero(is_explained).tolist():
                levels = np.array(list(by_level))[is_never_seen[:, blank[0]]].tolist()
                yield _doubt([self._columns[k] for k in blank], self._columns[j].name, levels)


def _doubt(blank: list[Column], text: str, levels: list[str]) -> Doubt:
    first, *others = (repr(column.name) for column in blank)
    finding = f"column {first} is always blank where {text!r} is {' or '.join(map(repr, levels))}"
    if others:
        finding += f", and that column also explains the blanks of {listing(others)}"
    flags = [flag("--fill", f"{c.name}={USUAL_LEVEL if c.categories else 0}") for c in blank]
    flags.append(column_flag("--categorical", text))
    return Doubt(
        finding,
        remedy="fill the blanks",
        first=Reading('if a blank means "does not apply", pass', flags),
        second=Reading("if its value is unknown, pass", [column_flag("--exclude", text)]),
    )
