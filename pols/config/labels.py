"""Labels for curves and panels, from the settings in which they differ."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from pols.config.phrases import Label, equation
from pols.config.settings import KEYS_OF_STEPS, LABELLED_KEYS
from pols.config.types import is_tuned

Written = Mapping[str, Any]  # a curve's keys, in a config or in a trace

TUNED = "tuned"  # stands for any `best_of`, and for the number that it led to

_EQUAL_SHARES = "p = q"


def comparable(written: Written) -> dict[str, Any]:
    """The settings that a label can show, in its order, with each of the params on its own."""
    shown: dict[str, Any] = {}
    for name, key in LABELLED_KEYS.items():
        if name not in written:
            continue
        if key.value_type.adds_entries:
            shown |= {f"{name}.{entry}": value for entry, value in written[name].items()}
        else:
            shown[name] = written[name]
    return _with_tuned_marked(shown)


def _with_tuned_marked(value: Any) -> Any:
    if is_tuned(value):
        return TUNED
    if isinstance(value, Mapping):
        return {name: _with_tuned_marked(entry) for name, entry in value.items()}
    return value


def differing(curves: Sequence[Written]) -> set[str]:
    """The settings that tell these curves apart. That an estimator has no steps goes unsaid."""
    stepping = [written for written in curves if "estimator" not in written]
    if len(stepping) in (0, len(curves)):
        return _differing(curves)
    of_all = _differing(curves) - KEYS_OF_STEPS
    return of_all | _differing(stepping) | {"method"}


def _differing(curves: Sequence[Written]) -> set[str]:
    first, *others = map(comparable, curves)
    return {name for own in others for name in first | own if own.get(name) != first.get(name)}


def make_labels(curves: Sequence[Written], names: set[str]) -> list[Label]:
    """Give each curve its own `label`, or else its values of these keys, numbered if need be."""
    labels = []
    seen = Counter[str]()
    for written in curves:
        is_given = "label" in written
        label = Label(written["label"]) if is_given else describe(comparable(written), names)
        seen[label.text] += 1
        if not is_given and label.text and seen[label.text] > 1:
            number = f" ({seen[label.text]})"
            label = Label(label.text + number, label.math and label.math + number)
        if "math" in written:
            label = Label(label.text, f"${written['math']}$")
        labels.append(label)
    return labels


def describe(settings: Mapping[str, Any], names: set[str]) -> Label:
    """A label from those of the comparable settings that have these names."""
    values = {name: value for name, value in settings.items() if name in names}
    if tuned := [name for name, value in values.items() if value == TUNED]:
        values = {name: value for name, value in values.items() if name not in tuned}
        if not values:  # figures and tables add the chosen numbers themselves
            return Label.of_words(TUNED)
    if "p" in values and values["p"] == values.get("q"):
        del values["q"]
        values = {_EQUAL_SHARES if name == "p" else name: value for name, value in values.items()}
    for name, key in reversed(LABELLED_KEYS.items()):
        if key.default_goes_unsaid and values.get(name) == key.default and len(values) > 1:
            del values[name]
        if key.label_if_unset and name in names and not values:
            return key.label_if_unset

    parts = [_part(name, value) for name, value in values.items()]
    text = ", ".join(part.text for part in parts)
    formulas = [part.math for part in parts if part.math is not None]
    has_users_words = len(formulas) < len(parts)
    return Label(text, None if has_users_words else ", ".join(formulas))


def method_name(written: Written) -> str:
    """The name of a curve's method, or of its estimator."""
    return describe(written, {"method", "estimator"}).text


def symbol_of(name: str) -> Label:
    """The symbol of a key or of one of its entries. Params keep the names that the user gave."""
    if name not in LABELLED_KEYS:
        return Label(name.removeprefix("params."))
    symbol = LABELLED_KEYS[name].symbol
    return Label(name, f"${symbol}$" if symbol else name)


def _part(name: str, value: object) -> Label:
    if name == _EQUAL_SHARES:
        return equation(name, name, value)
    if name not in LABELLED_KEYS:  # an entry, whose name may be the user's
        entry = symbol_of(name).text
        return Label(equation(entry, entry, value).text)
    key = LABELLED_KEYS[name]
    return key.label(value) if key.label else equation(name, key.symbol or name, value)
