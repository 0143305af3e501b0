"""Labels from the settings that differ, as plain text and as mathematics."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

_ORDER = ("data", "m", "n", "rhs", "ell", "tau", "p", "q", "method", "mask", "alpha", "schedule")
_KEYS = (*_ORDER, "average", "iterations")
_SYMBOLS = {"ell": r"\ell", "tau": r"\tau", "alpha": r"\alpha"}
_RANGE = r"$\mathbf{b} %s \mathrm{range}(\mathbf{A})$"


class Label(NamedTuple):
    text: str
    math: str | None  # matplotlib mathtext; None where the text holds a user's words


def differing(settings: Sequence[Mapping[str, Any]]) -> set[str]:
    return {key for key in _KEYS if any(s.get(key) != settings[0].get(key) for s in settings)}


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
    values = {key: settings[key] for key in _KEYS if key in keys and key in settings}
    if "p" in values and values["p"] == values.get("q"):
        values = {"p = q" if key == "p" else key: v for key, v in values.items() if key != "q"}
    if values.get("average") is False and len(values) > 1:
        del values["average"]
    parts = [_part(key, value) for key, value in values.items()]
    typeset = None if "data" in values else ", ".join(part.math or part.text for part in parts)
    return Label(", ".join(part.text for part in parts), typeset)


def _part(key: str, value: Any) -> Label:
    match key, value:
        case "data", _:
            return Label(f"{Path(value['A']).name}, {Path(value['b']).name}", None)
        case "rhs", _:
            return Label(value, _RANGE % (r"\in" if value == "consistent" else r"\notin"))
        case "method", _:
            return Label(value, None)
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
    return Label(f"{key} = {text}", f"${_SYMBOLS.get(key, key)} = {typeset}$")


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
