"""Labels from the settings that differ, as plain text and as mathematics."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from pols.config.inputs import BUILT_IN, short_name

_KEYS = (
    *("data", "m", "n", "rhs", "ell", "tau", "p", "q", "method", "params", "sampling", "mask"),
    *("alpha", "schedule", "decay", "x0", "average", "iterations"),
)
_SYMBOLS = {"ell": r"\ell", "tau": r"\tau", "alpha": r"\alpha"}
_RANGE = r"$\mathbf{b} %s \mathrm{range}(\mathbf{A})$"


class Label(NamedTuple):
    text: str
    math: str | None  # matplotlib mathtext; None where the text holds a user's words


def comparable(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that a label can show, in its order, with each of the params on its own."""
    shown: dict[str, Any] = {}
    for key in _KEYS:
        if key == "params":
            shown |= {f"params.{name}": value for name, value in settings.get(key, {}).items()}
        elif key in settings:
            shown[key] = settings[key]
    return shown


def differing(settings: Sequence[Mapping[str, Any]]) -> set[str]:
    first, *others = map(comparable, settings)
    return {key for own in others for key in first | own if own.get(key) != first.get(key)}


def make_labels(settings: Sequence[Mapping[str, Any]], keys: set[str]) -> list[Label]:
    """One label each: its own `label`, or its values of `keys`, numbered if need be."""
    labels, seen = [], Counter[str]()
    for own in settings:
        label = Label(own["label"], None) if "label" in own else _describe(own, keys)
        seen[label.text] += 1
        if "label" not in own and label.text and seen[label.text] > 1:
            number = f" ({seen[label.text]})"
            label = Label(label.text + number, label.math and label.math + number)
        labels.append(label)
    return labels


def _describe(settings: Mapping[str, Any], keys: set[str]) -> Label:
    values = {key: value for key, value in comparable(settings).items() if key in keys}
    if "p" in values and values["p"] == values.get("q"):
        values = {"p = q" if key == "p" else key: v for key, v in values.items() if key != "q"}
    for key, usual in (("average", False), ("sampling", "uniform")):
        if values.get(key) == usual and len(values) > 1:
            del values[key]
    if not values and "x0" in keys:
        return Label("x0 = 0", "$x^0 = 0$")
    if not values and "decay" in keys:
        return Label("no decay", "no decay")
    parts = [_part(key, value) for key, value in values.items()]
    text = ", ".join(part.text for part in parts)
    if any(key in ("data", "x0") or key.startswith("params.") for key in values) or (
        values.get("method", "debiased") not in BUILT_IN
    ):
        return Label(text, None)
    return Label(text, ", ".join(part.math or part.text for part in parts))


def _part(key: str, value: Any) -> Label:
    match key, value:
        case "data", _:
            names = [short_name(value[role]) for role in "Ab" if role in value]
            names += [value["target"]] if "target" in value else []
            return Label(", ".join(names) + " (sparse)" * value.get("sparse", False), None)
        case "x0", _:
            return Label(f"x0 = {short_name(value)}", None)
        case "sampling", _:
            return Label(f"{value} sampling", None)
        case "decay", _:
            after, power = (f"{value[name]:.6g}" for name in ("after", "power"))
            return Label(f"decay (1 + k/{after})^-{power}", f"decay $(1 + k/{after})^{{-{power}}}$")
        case "rhs", _:
            return Label(value, _RANGE % (r"\in" if value == "consistent" else r"\notin"))
        case "method", _:
            return Label(short_name(value), None)
        case "mask", _:
            return Label(f"{value} mask", None)
        case "average", _:
            return Label("averaged" if value else "last iterate", None)
        case "iterations", _:
            return Label(f"{value} steps", f"{value:,} steps")
        case "alpha", "auto":
            return Label("alpha = auto", r"automatic $\alpha$")
        case "schedule", _:
            steps = [_step_size(stage["alpha"]) for stage in value]
            if len(steps) > 4:
                steps[2:-1] = [("...", r"\cdots")]
            text, typeset = zip(*steps, strict=True)
            return Label(
                "alpha = " + " > ".join(text), r"$\alpha_k = " + r" \to ".join(typeset) + "$"
            )
    number = f"{value:.6g}" if isinstance(value, float) else str(value)
    text, typeset = _step_size(value) if key == "alpha" else (number, number)  # type: ignore[assignment]
    return Label(
        f"{key.removeprefix('params.')} = {text}", f"${_SYMBOLS.get(key, key)} = {typeset}$"
    )


def _step_size(alpha: float) -> tuple[str, str]:
    mantissa, _, exponent = f"{alpha:.3e}".partition("e")
    mantissa, power, logarithm = f"{float(mantissa):g}", int(exponent), math.log10(alpha)
    if 0.01 <= alpha < 1000 and float(f"{alpha:.4g}") == alpha:
        return f"{alpha:g}", f"{alpha:g}"
    if mantissa == "1":
        return f"1e{power}", f"10^{{{power}}}"
    if abs(logarithm - round(logarithm, 2)) < 1e-12:
        return f"10^{logarithm:.4g}", f"10^{{{logarithm:.4g}}}"
    return f"{mantissa}e{power}", rf"{mantissa} \times 10^{{{power}}}"
