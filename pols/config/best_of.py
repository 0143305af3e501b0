"""`{best_of: ...}`, which stands for a number until tuning has chosen it."""

import copy
import math
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any, TypeVar

from pols.config.grid import checked_range, choices_of, require_few_curves, values_of
from pols.config.load import Section
from pols.config.settings import type_of
from pols.config.types import BEST_OF, is_tuned

TUNABLE_KEYS = ("alpha", "decay", "average", "params")  # the first itself, and the others' entries

Candidates = dict[str, list[float]]  # by a name such as "alpha" or "params.beta"
Keys = TypeVar("Keys", bound=dict[str, Any])

_AROUND_A_WINNER = 3  # values of each number, all of whose combinations a search may try at once


def _tuned_values(written: Mapping[str, Any]) -> dict[str, Any]:
    alpha, *others = TUNABLE_KEYS
    values = {alpha: written.get(alpha)}
    for key in others:
        if isinstance(entries := written.get(key), Mapping):
            values |= {f"{key}.{name}": value for name, value in entries.items()}
    return {name: value for name, value in values.items() if is_tuned(value)}


def read_ranges(section: Section) -> None:
    """Check each range of candidates, and write out those within a list."""
    for name, value in _tuned_values(section).items():
        if isinstance(value[BEST_OF], Section):
            value[BEST_OF] = checked_range(value[BEST_OF])
        elif isinstance(value[BEST_OF], list):
            value[BEST_OF] = choices_of(type_of(name), value[BEST_OF])


def candidates_in(written: Mapping[str, Any]) -> Candidates:
    """The values of each list, and the grid of each range."""
    candidates = {name: value[BEST_OF] for name, value in _tuned_values(written).items()}
    for name in ranges_in(written):
        grid = values_of(candidates[name], type_of(name).is_whole)
        candidates[name] = list(dict.fromkeys(grid))
    return candidates


def ranges_in(written: Mapping[str, Any]) -> list[str]:
    """The names whose candidates are a range, and so are searched."""
    tuned = _tuned_values(written).items()
    return [name for name, value in tuned if isinstance(value[BEST_OF], Mapping)]


def combinations(candidates: Candidates) -> list[dict[str, float]]:
    return [dict(zip(candidates, values, strict=True)) for values in product(*candidates.values())]


def with_values(written: Keys, values: Mapping[str, object]) -> Keys:
    """A copy of a curve's keys, with other values under names such as "params.beta"."""
    changed = copy.copy(written)
    for name, value in values.items():
        key, _, entry = name.partition(".")
        changed[key] = changed[key] | {entry: value} if entry else value
    return changed


def require_few_candidates(curves: Iterable[Section]) -> None:
    total = 0
    for written in curves:
        if candidates := candidates_in(written):
            grid = math.prod(map(len, candidates.values()))
            total += max(grid, _AROUND_A_WINNER ** len(ranges_in(written)))
            key, _, _ = next(iter(candidates)).partition(".")
            require_few_curves(total, written.places[key])
