"""Whether a label's mathematics can be typeset, by matplotlib and by LaTeX."""

import re
from functools import cache

from pols.display.latex_commands import ACCENTS, FONTS, IN_AMS, IN_MATHEMATICS, SYMBOLS
from pols.errors import excerpt

_PLAIN_TEXT = re.compile(r"\\text\s*\{(\\[#%&_]|[^\\{}#%&_^])*\}")  # with escapes, as in 50\%
# matplotlib prints any other text as it is, where LaTeX would find commands.
_UNSAFE_IN_LATEX = re.compile(r"&|\\text\s*\{[^}]*")
_EXPECTATION = re.compile(r"^Parse\w*: (Unknown symbol: \S+|Expected \\\S+|Double \w+),", re.M)

_COMMAND = re.compile(r"\\([A-Za-z]+|[^-!#%&,:;>_{|} ])")  # but for escapes and spaces
_ACCENT = rf"\\(?:{'|'.join(ACCENTS)})(?![A-Za-z])"
# A script or an accent before a command, or before nothing that it could take.
_WITH_ITS_ARGUMENT = re.compile(rf"((?<!\\)[_^]|{_ACCENT})\s*(?=\\([A-Za-z]+|.)|['$}}_^~])")


def math_fault(formula: str) -> str | None:
    """Say why this text between dollar signs is no mathematics, or return None if it is."""
    from matplotlib.mathtext import MathTextParser

    if not formula.strip():
        return "it is empty"
    if not formula.isprintable():
        return (
            "it has a control character; in YAML, put it in single quotes to keep its backslashes"
        )
    if "$" in formula:
        return r"write it without dollar signs, and put words in \text{...}"
    if unsafe := _UNSAFE_IN_LATEX.search(_PLAIN_TEXT.sub("", formula)):
        return f"LaTeX cannot print {excerpt(unsafe[0])} there"
    try:
        MathTextParser("path").parse(f"${formula}$")
    except (ValueError, RecursionError, AttributeError) as error:  # the last for x^2' in 3.8
        expected = _EXPECTATION.search(str(error))
        cause = f" ({expected[1]})" if expected else ""
        return f"matplotlib's mathtext cannot parse it{cause}"
    return None


@cache
def label_fault(mathtext: str) -> str | None:
    """The same for words with formulas between dollar signs, which anyone may edit in a trace."""
    parts = mathtext.split("$")
    words = "".join(parts[::2])
    if len(parts) % 2 == 0 or "\\" in words or "^^" in words:  # TeX reads ^^5c as a backslash
        return "its mathematics does not stand between dollar signs"
    return next(filter(None, map(math_fault, parts[1::2])), None)


def latex_fault(mathtext: str) -> str | None:
    """Say why LaTeX, with amsmath and amssymb, may be unable to typeset a label."""
    if fault := label_fault(mathtext):
        return fault
    for name in _COMMAND.findall(mathtext):
        if name not in IN_MATHEMATICS | IN_AMS:
            return rf"LaTeX may lack \{name}"
    for command, argument in _WITH_ITS_ARGUMENT.findall(mathtext):
        is_a_script = command in ("_", "^")
        if not (argument in SYMBOLS or (is_a_script and argument in FONTS)):
            return f"LaTeX needs braces around what follows {command}"
    return None
