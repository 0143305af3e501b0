"""MATLAB's .mat, up to version 7."""

from pols.errors import InputError, listing
from pols.readers.matrices.contents import Contents, MatrixFile, chosen_variable, from_variables

_SUITESPARSE = "Problem"  # the struct in which that collection keeps A and b


def is_matlab(file: MatrixFile) -> bool:
    return file.head.startswith(b"MATLAB") or file.suffix == ".mat"


def read_matlab(file: MatrixFile) -> Contents:
    from scipy.io import loadmat, whosmat

    try:
        listed = whosmat(str(file.path), appendmat=False)
    except NotImplementedError:
        raise InputError("a MATLAB v7.3 file; save it with the option -v7") from None
    names = [name for name, _, _ in listed]
    if _SUITESPARSE in names and file.role not in names:
        name = _SUITESPARSE
    else:
        name = chosen_variable(names, file.role)
    for listed_name, shape, kind in listed:
        if listed_name == name and kind != "sparse":
            file.require_room(shape)
    variables = loadmat(str(file.path), appendmat=False, variable_names=[name, "b"], spmatrix=False)

    fields = variables[name].dtype.names
    if not fields:  # it is no struct
        return from_variables(variables, name)
    if file.role not in fields:
        raise InputError(f"the struct {name} has no field {file.role}, only {listing(fields)}")
    return from_variables({field: variables[name][field].item() for field in fields}, file.role)
