"""MATLAB's .mat files up to version 7."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from pols.errors import InputError, listing
from pols.readers.matrices.contents import (
    Contents,
    MatrixFile,
    chosen_variable,
    from_variables,
    other_variables,
)

_SUITESPARSE = "Problem"  # the struct in which that collection keeps A and b
_OBJECTS_DATA = "__function_workspace__"  # as SciPy calls it
_OBJECT = "opaque"  # the kind of a string, a table or the like

Listed = tuple[str, tuple[int, ...], str]  # a variable's name, shape and kind


def is_matlab(file: MatrixFile) -> bool:
    return file.head.startswith(b"MATLAB") or file.suffix == ".mat"


def read_matlab(file: MatrixFile) -> Contents:
    from scipy.io import loadmat

    listed = _variables(file.path)
    names = [name for name, _, _ in listed if name != _OBJECTS_DATA]
    variable, _, field = (file.member or "").partition(".")
    if _SUITESPARSE in names and file.role not in names and not variable:
        variable = _SUITESPARSE
    name = chosen_variable(names, replace(file, member=variable))
    wanted = [name, "b"] if file.role == "A" else [name]
    for listed_name, shape, kind in listed:
        if listed_name in wanted and kind == _OBJECT:
            raise InputError(f"{listed_name} is an object, such as a table; save it as an array")
        if listed_name in wanted and kind != "sparse":
            file.require_room(shape)
    variables = loadmat(str(file.path), appendmat=False, variable_names=wanted, spmatrix=False)

    fields = variables[name].dtype.names
    if not fields:  # it is no struct
        unused = other_variables(names, name)
        return from_variables(variables, name, file.role)._replace(unused=unused)
    field = field or file.role
    if field not in fields:
        raise InputError(
            f"the struct {name} has no field {field}, only {listing(fields)}; "
            f"name one as in `{file.role}: FILE:{name}.{fields[0]}`"
        )
    struct = {key: variables[name][key].item() for key in fields}
    return from_variables(struct, field, file.role, struct=f"{name}.")


def _variables(path: Path) -> list[Listed]:
    from scipy.io import whosmat
    from scipy.io.matlab import varmats_from_mat

    with path.open("rb") as stream:
        try:
            return whosmat(stream)
        except NotImplementedError:
            raise InputError("a MATLAB v7.3 file; save it with the option -v7") from None
        except TypeError:  # it fails at any object, so each variable is listed on its own
            return [_variable(name, alone) for name, alone in varmats_from_mat(stream)]


def _variable(name: str, alone: BinaryIO) -> Listed:
    from scipy.io import loadmat, whosmat

    with suppress(TypeError):
        return whosmat(alone)[0]
    if name == "None":  # before 1.18, SciPy has an object's name in its first field
        stored_name, *_ = loadmat(alone)[name].item()
        name = stored_name.decode()
    return name, (), _OBJECT
