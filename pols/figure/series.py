"""Which curves of a sweep belong on one line, and what that line is called.

Curves share a line if they differ only in the swept setting, or in numbers that plainly move with
it, as q does in a sweep of p = q. The line's label says so.
"""

from collections import Counter, defaultdict
from itertools import pairwise
from operator import attrgetter
from typing import Any, NamedTuple

from pols.config.axes import MISSING_RATES, entry_by_entry, is_number, swept_value
from pols.config.best_of import with_values
from pols.config.labels import TUNED, comparable, describe, differing, symbol_of
from pols.config.phrases import Label
from pols.figure.bands import centre_name
from pols.figure.panels import NO_LABEL, PanelCurve, joined
from pols.trace.curves import CurveView

_FEWEST_IN_STEP = 3  # points: any two different numbers rise or fall together


class Series(NamedTuple):
    label: Label
    views: list[CurveView]
    values: list[float] | None  # of the setting, ascending; None for one curve that lacks it


class _Swept(NamedTuple):
    value: float  # of the swept setting
    curve: PanelCurve
    others: dict[str, Any]  # its other settings, entry by entry


def series_of(curves: list[PanelCurve], key: str, band: str) -> list[Series]:
    swept_key = MISSING_RATES.get(key, key)
    points = []
    baselines = []
    for curve in curves:
        value = swept_value(_written(curve.view), key)
        if value is None:
            baselines.append(Series(curve.full_label, [curve.view], values=None))
            continue
        others = entry_by_entry(comparable(_written(curve.view)))
        del others[swept_key]
        points.append(_Swept(value, curve, others))
    if not points:
        return baselines

    entries = _varying(points)
    distinguishing = differing([_written(curve.view) for curve in curves])
    distinguishing |= {name for name in entries if "." in name}
    lines = [sorted(line, key=attrgetter("value")) for line in _lines(points, entries, swept_key)]
    given = [_given_label(line) for line in lines]
    uses = Counter((line[0].curve.origin, name) for line, name in zip(lines, given, strict=True))
    if_nameless = Label(f"{centre_name(band)} of the trials")
    if baselines:
        if_nameless = joined([Label.of_words("varying"), symbol_of(swept_key)], " ")

    all_series = []
    for line, name in zip(lines, given, strict=True):
        origin = line[0].curve.origin
        if not name.text or uses[origin, name] > 1:
            name = joined([name, _label_of(line, distinguishing, swept_key)], ", ")
        label = joined([origin, name], ": ")
        views = [point.curve.view for point in line]
        values = [point.value for point in line]
        all_series.append(Series(label if label.text else if_nameless, views, values))
    return all_series + baselines


def _written(view: CurveView) -> dict[str, Any]:
    """The curve's settings. Tuned curves belong on one line, whatever was chosen for each."""
    return with_values(view.written, dict.fromkeys(view.chosen, TUNED))


def _lines(points: list[_Swept], varying: list[str], swept_key: str) -> list[list[_Swept]]:
    """Separate the points by one setting after another, until the rest move with the swept one.

    A choice such as the method goes first, since each of its lines may have numbers of its own.
    """

    def precedence(name: str) -> tuple[bool, int]:
        are_numbers = all(is_number(point.others.get(name)) for point in points)
        return are_numbers, _count_values(points, name)

    candidates = sorted(varying, key=precedence)
    separating: list[str] = []
    while True:
        lines = _grouped(points, separating)
        stray = [
            name
            for name in candidates
            if not all(_may_share_a_line(line, name, swept_key) for line in lines)
        ]
        if not stray:
            return lines
        separating.append(stray[0])


def _grouped(points: list[_Swept], names: list[str]) -> list[list[_Swept]]:
    groups = defaultdict(list)
    for point in points:
        values = [_hashable(point.others.get(name)) for name in names]
        groups[point.curve.origin, *values].append(point)
    return list(groups.values())


def _may_share_a_line(points: list[_Swept], name: str, swept_key: str) -> bool:
    if _count_values(points, name) == 1 or _equals_the_swept(points, name, swept_key):
        return True
    if not all(is_number(point.others.get(name)) for point in points):
        return False
    pairs = sorted({(point.value, point.others[name]) for point in points})
    values, moving = zip(*pairs, strict=True)
    is_in_step = _rises(moving) or _rises(moving[::-1])
    return len(pairs) >= _FEWEST_IN_STEP and _rises(values) and is_in_step


def _equals_the_swept(points: list[_Swept], name: str, swept_key: str) -> bool:
    return all(
        point.others.get(name) == swept_value(point.curve.view.settings, swept_key)
        for point in points
    )


def _rises(numbers: tuple[float, ...]) -> bool:
    return all(before < after for before, after in pairwise(numbers))


def _varying(points: list[_Swept]) -> list[str]:
    names = dict.fromkeys(name for point in points for name in point.others)
    return [name for name in names if _count_values(points, name) > 1]


def _count_values(points: list[_Swept], name: str) -> int:
    return len({_hashable(point.others.get(name)) for point in points})


def _hashable(value: object) -> object:
    return repr(value) if isinstance(value, list) else value  # a schedule is a list


def _given_label(points: list[_Swept]) -> Label:
    """The label that the user gave to all these curves, or else an empty one."""
    labels = {point.curve.label if point.curve.view.has_own_label else NO_LABEL for point in points}
    return labels.pop() if len(labels) == 1 else NO_LABEL


def _label_of(points: list[_Swept], distinguishing: set[str], swept_key: str) -> Label:
    moving = _varying(points)
    steady = _steady_settings(points[0].curve.view, distinguishing, changing={swept_key, *moving})
    return joined([steady, *(_how_it_moves(points, name, swept_key) for name in moving)], ", ")


def _steady_settings(view: CurveView, distinguishing: set[str], changing: set[str]) -> Label:
    """Describe the settings that set this line apart and do not change along it."""
    changing_mappings = {name.partition(".")[0] for name in changing}
    values: dict[str, Any] = {}
    for name, value in comparable(_written(view)).items():
        values |= entry_by_entry({name: value}) if name in changing_mappings else {name: value}
    names = distinguishing - changing - changing_mappings
    return describe(values, names) if names else NO_LABEL


def _how_it_moves(points: list[_Swept], name: str, swept_key: str) -> Label:
    symbol = symbol_of(name)
    if _equals_the_swept(points, name, swept_key):
        return joined([symbol, symbol_of(swept_key)], " = ")
    return joined([symbol, Label.of_words("varies too")], " ")
