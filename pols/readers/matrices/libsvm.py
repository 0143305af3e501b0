"""LIBSVM text, in which each line is a label and then pairs of COLUMN:VALUE."""

import re

from pols.errors import InputError, missing_extra, reason
from pols.readers.matrices.contents import Contents, MatrixFile

_LINE = re.compile(r"^\s*[-+.\d][^\s:]*( +qid:\d+)?(\s+\d+:[-+.\d]\S*)+\s*(#.*)?$", re.MULTILINE)
_SIZE = re.compile(r"\s*\d+(\s+\d+)+\s*")
_SEVERAL_LABELS = re.compile(r"\s*[^\s:#]+,")
_NO_SIZE = "LIBSVM text has no line for the matrix's size; remove it"


def is_libsvm(file: MatrixFile) -> bool:
    return bool(_LINE.search(file.top + "\n"))


def read_libsvm(file: MatrixFile) -> Contents:
    try:
        from sklearn.datasets import load_svmlight_file
    except ImportError:
        raise InputError(missing_extra("a LIBSVM file", "sklearn")) from None

    with (file.scratch / "libsvm").open("w+b") as plain:  # the reader takes ASCII lines only
        plain.writelines(line.encode() for line in file.lines())
        plain.seek(0)
        try:
            A, b = load_svmlight_file(plain)
        except ValueError as error:
            fault = _first_fault(file) or f"cannot read it as LIBSVM text: {reason(error)}"
            raise InputError(fault) from None
    if A[:1].nnz == 0 and b[0] == len(b) - 1:
        raise InputError(f"its first line counts the rows, and {_NO_SIZE}")
    return Contents(A, b, b_origin="labels") if file.role == "A" else Contents(b, origin="labels")


def _first_fault(file: MatrixFile) -> str | None:
    for number, line in enumerate(file.lines(), 1):
        if _SIZE.fullmatch(line):
            return f"{number}: {_NO_SIZE}"
        if _SEVERAL_LABELS.match(line):
            return f"{number}: several labels, or a decimal comma; b needs one number in each line"
    return None
