"""Text, numbers and tables for pdfLaTeX. Text needs no package, and a table needs booktabs."""

import logging
import math
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from functools import cache

from pols.display import latex_commands
from pols.display.mathematics import latex_fault
from pols.display.text import printable

log = logging.getLogger(__name__)

# pylatexenc leaves these to extend a command, or to become other glyphs in LaTeX's usual font.
_KEPT_APART = {"[": "{[}", "*": "{*}", "|": r"\textbar{}", "`": r"\textasciigrave{}"}
_KEPT_APART['"'] = r"\texttt{\char34}"
_COMBINING = {"\u0302": r"\hat", "\u0303": r"\tilde", "\u0304": r"\bar", "\u0307": r"\dot"}
_COMBINING |= {"\u0300": r"\grave", "\u0301": r"\acute", "\u0308": r"\ddot", "\u030c": r"\check"}
_LIGATURE = re.compile(r"(?<=-)(?=-)|(?<=')(?=')")
_WITH_ITS_ACCENT = re.compile(f".[{''.join(_COMBINING)}]?")
_COMMAND = re.compile(r"\\([A-Za-z]+)")
_OPENING_QUOTE = re.compile(r"(?<![^ (])'")
_LEAST_NOTE_WIDTH = 55  # characters, which fit a journal's column


def latex_text(text: str) -> str:
    """Escape a user's text, so that LaTeX prints it as it was typed."""
    composed = unicodedata.normalize("NFC", printable(text))
    return "{}".join(map(_letters, _LIGATURE.split(composed)))


def _letters(text: str) -> str:
    return "".join(map(_letter, _WITH_ITS_ACCENT.findall(text)))


@cache
def _letter(letter: str) -> str:
    """Write one character, with any accent that follows it, or else write its code point."""
    from pylatexenc.latexencode import unicode_to_latex

    if letter in _KEPT_APART:
        return _KEPT_APART[letter]
    if accent := _COMBINING.get(letter[1:]):
        return rf"\ensuremath{{{accent}{_in_formula(letter[0])}}}"
    latex = unicode_to_latex(letter, unknown_char_warning=False)
    is_a_symbol = latex.startswith(r"\ensuremath")
    known = latex_commands.IN_MATHEMATICS if is_a_symbol else latex_commands.IN_TEXT
    if latex.isascii() and known.issuperset(_COMMAND.findall(latex.removeprefix(r"\ensuremath"))):
        return latex
    plainer = unicodedata.normalize("NFKD", letter)  # such as R for ℝ, or x and a dot for ẋ
    return _letters(plainer) if plainer != letter else f"{{[U+{ord(letter):04X}]}}"


def _in_formula(letter: str) -> str:
    """The same as a group for mathematics, in which a text's accents do not work."""
    latex = _letter(letter)
    if latex.startswith(r"\ensuremath") and latex.endswith("}"):
        return f"{{{latex}}}"
    return rf"{{\textnormal{{{latex}}}}}"


def latex_label(text: str, mathtext: str | None) -> str:
    """The label of a trace's curve or panel: its mathematics if LaTeX has it, and else its text."""
    if not mathtext or not _can_typeset(mathtext):
        return latex_text(text)
    parts = mathtext.split("$")
    parts[::2] = map(latex_text, parts[::2])
    parts[1::2] = map(_formula, parts[1::2])
    return "$".join(parts)


def _can_typeset(mathtext: str) -> bool:
    if fault := latex_fault(mathtext):
        log.warning(f"the table has the plain label in place of {printable(mathtext)}: {fault}")
    return not fault


def _formula(formula: str) -> str:
    if "^" in formula:  # LaTeX takes a prime beside it for a second superscript
        formula = re.sub("'+", r"{\g<0>}", formula)
    return re.sub(r"[^\x00-\x7f]", lambda found: _in_formula(found[0]), formula)


def latex_number(number: float) -> str:
    if math.isnan(number):
        return "--"
    if math.isinf(number):
        return r"$\infty$" if number > 0 else r"$-\infty$"
    if number == 0:
        return "$0$"
    mantissa, _, exponent = f"{number:.2e}".partition("e")
    return rf"${mantissa}{{\times}}10^{{{int(exponent)}}}$"


def latex_table(
    header: Sequence[str],
    groups: Iterable[tuple[str, list[list[str]]]],
    comments: Iterable[str] = (),
    names: int = 1,
    notes: Iterable[str] = (),
    width: int = 0,
) -> str:
    """Lay out cells that are LaTeX already, with the first `names` columns to the left.

    A group of rows may have a title across them. `notes` stand under the table, in lines of about
    `width` characters, since a `tabular` cannot break them.
    """
    alignment = "l" * names + "r" * (len(header) - names)
    parts = [[_row(header)]] if any(header) else []
    for title, rows in groups:
        titles = [_across(len(header), rf"\emph{{{title}}}")] if title else []
        parts.append([*titles, *map(_row, rows)])
    body = "\n\\midrule\n".join("\n".join(part) for part in parts)
    lines = [rf"\begin{{tabular}}{{@{{}}{alignment}@{{}}}}", r"\toprule", body, r"\bottomrule"]
    for note in notes:
        quoted = _OPENING_QUOTE.sub("‘", note)
        first, *others = map(latex_text, textwrap.wrap(quoted, max(width, _LEAST_NOTE_WIDTH)))
        for line in (first, *(rf"\quad {other}" for other in others)):
            lines.append(_across(len(header), rf"\footnotesize {line}"))
    table = "\n".join([*lines, r"\end{tabular}"])
    if unknown := re.search(r"\[U\+(\w+)\]", table):
        character = chr(int(unknown[1], 16))
        log.warning(f"pdfLaTeX lacks characters such as {character!r}; the table has {unknown[0]}")
    needs_ams = latex_commands.IN_AMS.intersection(_COMMAND.findall(table))
    packages = "amsmath,amssymb,booktabs" if needs_ams else "booktabs"
    remarks = [*comments, rf"It needs \usepackage{{{packages}}}."]
    return "\n".join([*(f"% {printable(remark)}" for remark in remarks), table])


def _across(columns: int, latex: str) -> str:
    return _row([rf"\multicolumn{{{columns}}}{{@{{}}l@{{}}}}{{{latex}}}"])


def _row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"
