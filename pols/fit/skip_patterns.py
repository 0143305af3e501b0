"""Holes that another column foretells, as when non-smokers are not asked how much they smoke.

Such a blank may mean "does not apply". No value is then missing, and a fit that estimates one is
wrong.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pols.errors import listing
from pols.fit.advice import fill_option
from pols.readers.rows import FirstRows, NamedColumn

# The first rows are searched, within these limits.
_MOST_CELLS = 2**19
_MOST_COLUMNS = 500

_FORETOLD = 0.75  # of a column's holes; the others may be true ones
_CHANCE = 0.01  # that a table with random holes shows any such pattern
_MOST_LEVELS = 30  # with more, a column names the rows' sources rather than their kinds
_MOST_WARNINGS = 10


class _Pattern(NamedTuple):
    log_chance: float
    condition: str  # in words, under which the column is always blank
    rows: int


def skip_pattern_warnings(first_rows: FirstRows, all_rows: int) -> list[str]:
    columns = first_rows(_MOST_CELLS, _MOST_COLUMNS)
    holed = [c for c in columns if c.keeps_its_holes and np.isnan(c.values).any()]
    if not holed:
        return []
    is_blank = np.column_stack([np.isnan(column.values) for column in holed])
    log_limit = np.log(_CHANCE / (len(columns) * len(holed)))
    likeliest: dict[int, _Pattern] = {}
    for other in columns:
        for j, pattern in _patterns(other, is_blank, log_limit):
            likeliest[j] = min(pattern, likeliest.get(j, pattern))

    by_condition = defaultdict(list)
    for j, pattern in sorted(likeliest.items()):
        by_condition[pattern.condition, pattern.rows].append(holed[j])
    within = f" of the first {len(is_blank):,}" if len(is_blank) < all_rows else ""
    warnings = [
        _warning(blank, f"{condition} ({rows:,}{within} rows)")
        for (condition, rows), blank in by_condition.items()
    ]
    return warnings[:_MOST_WARNINGS]


def _patterns(
    other: NamedColumn, is_blank: np.ndarray, log_limit: float
) -> Iterator[tuple[int, _Pattern]]:
    """Find the columns of `is_blank` whose holes mostly lie at certain values of the other."""
    known = np.flatnonzero(~np.isnan(other.values))
    if not len(known):
        return
    order = known[np.argsort(other.values[known])]
    levels, starts, counts = np.unique(other.values[order], return_index=True, return_counts=True)
    has_few_levels = len(levels) <= _MOST_LEVELS
    # Beyond a threshold lies the first or the last row, which rules out most columns at a glance.
    candidates = np.flatnonzero(has_few_levels | is_blank[order[0]] | is_blank[order[-1]])
    is_blank = is_blank[:, candidates]
    is_never_seen = np.logical_and.reduceat(is_blank[order], starts)  # by level and column

    # Each way to choose levels, with the logarithm of its number of choices.
    ways = []
    if other.levels is None:  # numbers below or above a threshold
        from_below = np.logical_and.accumulate(is_never_seen)
        from_above = np.logical_and.accumulate(is_never_seen[::-1])[::-1]
        ways += [(from_below, np.log(len(levels))), (from_above, np.log(len(levels)))]
    if has_few_levels:
        ways.append((is_never_seen, len(levels) * np.log(2)))

    holes = is_blank.sum(axis=0)
    for is_chosen, log_choices in ways:
        foretold = counts @ is_chosen
        for j in np.flatnonzero(foretold >= _FORETOLD * holes).tolist():
            drawn = np.arange(foretold[j])
            holes_left = is_blank[known, j].sum() - drawn
            log_chance = log_choices + np.log(holes_left / (len(known) - drawn)).sum()
            if log_chance < log_limit:
                condition = _condition(other, levels, is_chosen[:, j])
                yield int(candidates[j]), _Pattern(log_chance, condition, int(foretold[j]))


def _condition(column: NamedColumn, levels: np.ndarray, is_chosen: np.ndarray) -> str:
    chosen = levels[is_chosen]
    is_a_range = np.ptp(np.flatnonzero(is_chosen)) < len(chosen)
    if column.levels is not None:
        values = [repr(column.levels[int(code)]) for code in chosen]
    elif len(chosen) > 2 and is_a_range:
        return f"{column.name!r} is from {chosen[0]:g} to {chosen[-1]:g}"
    else:
        values = [f"{value:g}" for value in chosen]
    return f"{column.name!r} is {'one of ' if len(values) > 1 else ''}{listing(values)}"


def _warning(blank: list[NamedColumn], condition: str) -> str:
    names = listing(repr(column.name) for column in blank)
    subject = f"column {names} is" if len(blank) == 1 else f"columns {names} are"
    example = fill_option(blank[0].name, "0" if blank[0].levels is None else "none")
    return (
        f'{subject} always blank where {condition}; if a blank means "does not apply", the weights '
        f"are wrong: give it a value, as with {example}, and weigh the other column too"
    )
