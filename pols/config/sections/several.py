"""Several values where one belongs, as in `--set alpha=1e-3,1e-4`, and the grid that was meant."""

import re
from collections.abc import Callable

from pols.config.sections.section import Location
from pols.config.settings import CURVE_KEYS, form_of

_ONE_NUMBER = re.compile(r"[-+]?(\d+,\d+([eE][-+]?\d+)?|\d{1,3}(,\d{3})+)")  # as 0,9 or 1,000
_MOST_QUOTED = 12  # values


def several_values(
    path: list[str], value: object, accepts: Callable[[list[str], object], bool]
) -> list[str]:
    """The items of a list, or of text with commas, if each of them would do at this path."""
    if form_of(path[0]).is_list:  # a grid cannot reach into a schedule
        return []
    items = value.split(",") if isinstance(value, str) else value
    if not isinstance(items, list) or len(items) < 2:
        return []
    texts = [str(item).strip() for item in items]
    if accepts(path, texts[:1]):  # the key takes a list, and has its own advice
        return []
    return texts if all(accepts(path, text) for text in texts[:_MOST_QUOTED]) else []


def advice_for(dotted: str, given: object, values: list[str], place: Location) -> str:
    key, _, _ = dotted.partition(".")
    if len(values) > _MOST_QUOTED:
        values = [*values[:_MOST_QUOTED], "..."]
    listed = f"[{', '.join(values)}]"
    grid = f"{{{dotted}: {listed}}}"
    if key not in CURVE_KEYS:
        advice = "it takes one value for the whole config; to try several, run once for each"
    elif place.overridden in (f"curves.{dotted}", f"panels.{dotted}"):  # within a grid
        advice = f"to try several values, write --set '{place.overridden}={listed}'"
    elif place.overridden:
        advice = f"it takes one value; to try several, write --set 'curves={grid}'"
    else:
        advice = f"it takes one value; to try several, write `curves: {grid}`"
    if _ONE_NUMBER.fullmatch(str(given)):
        advice += "; if it is one number, write it with a decimal point and no thousands separator"
    return advice
