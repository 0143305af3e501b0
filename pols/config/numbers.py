"""Numbers as people type them: 1e-4, 2e5, 200_000, 10^-4.5, 3*10**4, 1.3×10^{5}, 1/300."""

import math
import re

_DECIMAL = r"[-+]?(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_POWER = re.compile(
    rf"(?:(?P<factor>{_DECIMAL}) *[*×·x] *)?(?P<base>\d+) *(?:\^|\*\*) *"
    rf"(?:(?P<bare>{_DECIMAL})|\((?P<round>{_DECIMAL})\)|\{{(?P<curly>{_DECIMAL})\}})"
)
_LONGEST_FORMULA = 100  # characters: a longer number can only be a plain float
_WHOLE_ROUNDING = 1e-15  # relative: 1.3*10^5 is whole, even if its float is not quite


def parse_number(value: object) -> int | float:
    """A finite number. Whole numbers written out in digits stay exact."""
    if isinstance(value, bool):
        raise ValueError("it must be a number")
    text = str(value).strip().replace("−", "-").replace("–", "-")
    is_short = len(text) < _LONGEST_FORMULA
    if is_short and re.fullmatch(r"[-+]?\d+(_\d+)*", text):
        return int(text)
    try:
        if is_short and (power := _POWER.fullmatch(text)):
            number = _power(power)
        elif is_short and text.count("/") == 1:
            above, below = map(parse_number, text.split("/"))
            number = above / below if below else math.inf
        else:
            number = float(text)
    except OverflowError:
        number = math.inf
    except ValueError:
        raise ValueError(_remedy(text)) from None
    if not math.isfinite(number):
        raise ValueError("it must be a finite number")
    return number


def parse_whole(value: object) -> int:
    number = parse_number(value)
    if not math.isclose(number, round(number), rel_tol=_WHOLE_ROUNDING):
        raise ValueError("it must be a whole number")
    return round(number)


def _power(match: re.Match[str]) -> float:
    factor = match["factor"] or "1"
    exponent = float(match["bare"] or match["round"] or match["curly"])
    if match["base"] == "10" and exponent.is_integer() and "e" not in factor.lower():
        return float(f"{factor}e{exponent:.0f}")  # the very float that 3e-4 gives
    return float(factor) * math.pow(int(match["base"]), exponent)


def _remedy(text: str) -> str:
    if text.startswith("[") or ("," in text and text.count(".") > 1):
        return "it must be one number; to try several, list them under `curves`"
    if text.endswith("%"):
        return "write a share as a fraction of 1, such as 0.9"
    if re.fullmatch(r"[-+]?[\d,. ]+([eE][-+]?\d+)?", text) and "," in text:
        return "write it with a decimal point and no thousands separator"
    return "it must be a number, such as 0.9, 2e5, 1/300 or 10^-4.5"
