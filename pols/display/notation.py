"""The numbers of a table, as text and as LaTeX. Those of one kind share a notation."""

import math
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import NamedTuple, Self

from pols.display.latex import latex_text

_DIGITS = 3
_SETTING_DIGITS = 4  # at most
_MOST_DIGITS = 6  # of a mean whose standard error is tiny
_PLAIN_POWERS = range(-4, 5)  # of ten: a number of such a size needs none


class Words(NamedTuple):
    text: str
    latex: str

    @classmethod
    def of(cls, text: str) -> Self:
        return cls(text, latex_text(text))

    def then(self, text: str) -> "Words":
        return Words(self.text + text, self.latex + latex_text(text))

    def in_bold(self) -> "Words":
        """The same with its first formula in bold."""
        _, formula, rest = self.latex.split("$", maxsplit=2)
        return Words(self.text, rf"$\mathbf{{{formula}}}${rest}")


BLANK = Words("", "")


def need_powers(numbers: Iterable[float]) -> bool:
    """Whether any of the numbers needs a power of ten, so that all should have one."""
    sizes = (abs(number) for number in numbers if number and math.isfinite(number))
    return any(_power_of(size) not in _PLAIN_POWERS for size in sizes)


def rounded(number: float, has_power: bool, digits: int = _DIGITS) -> Words:
    if number == 0:
        return _formula("0")
    power = _power_of(abs(number), digits)
    unit = power if has_power else 0
    mantissa = _in_units(number, unit, last_digit=power - digits + 1)
    return _formula(mantissa, power if has_power else None)


def as_set(number: float, has_power: bool) -> Words:
    """Write a setting without trailing zeros. A whole number keeps all its digits."""
    exact = Decimal(number if isinstance(number, int) else f"{number:.{_SETTING_DIGITS}g}")
    return rounded(number, has_power, digits=len(exact.normalize().as_tuple().digits))


def with_ends(numbers: Sequence[float], has_power: bool) -> Words:
    """Write a number, and in brackets the two that follow it, unless those are not finite."""
    if not all(map(math.isfinite, numbers)):
        return rounded(numbers[0], has_power)
    texts, formulas = zip(*(rounded(number, has_power) for number in numbers), strict=True)
    return Words("{} ({} to {})".format(*texts), "{} ({} to {})".format(*formulas))


def with_error(mean: float, error: float, has_power: bool) -> Words:
    """Write a mean down to the first digit of its standard error, which may be NaN."""
    size = max(abs(mean), error)  # which passes over a NaN
    power = _power_of(size)
    if size == 0 or not error > 10.0 ** (power - _MOST_DIGITS + 1):
        is_a_count = mean.is_integer() and not has_power
        return as_set(int(mean), has_power) if is_a_count else rounded(mean, has_power)
    last_digit = min(_power_of(error, digits=1), power - 1)
    unit = power if has_power else 0
    both = " ± ".join(_in_units(number, unit, last_digit) for number in (mean, error))
    return _formula(f"({both})", power) if has_power else _formula(both)


def _in_units(number: float, unit: int, last_digit: int) -> str:
    """The number over 10^unit, down to its digit of 10^last_digit."""
    return f"{Decimal(number).scaleb(-unit):.{max(unit - last_digit, 0)}f}"


def _formula(mantissa: str, power: int | None = None) -> Words:
    latex = mantissa.replace("±", r"\pm")
    if power is None:
        return Words(mantissa, f"${latex}$")
    return Words(f"{mantissa}e{power:+03}", rf"${latex}{{\times}}10^{{{power}}}$")


def _power_of(number: float, digits: int = _MOST_DIGITS) -> int:
    """The power of ten of a positive number's first digit, once it is rounded to these digits."""
    _, _, exponent = f"{number:.{digits - 1}e}".partition("e")
    return int(exponent)
