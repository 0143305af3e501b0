import io
import struct
import zlib

import numpy as np
import pytest
from scipy.io import savemat

import pols
from pols.readers.matrices.files import read_matrix
from support.matrices import A, b

# The codes of the format's elements and classes.
INT8, INT32, UINT32, MATRIX, COMPRESSED = 1, 5, 6, 14, 15
UINT32_CLASS, OPAQUE_CLASS = 13, 17


def element(kind, data):
    return struct.pack("<2I", kind, len(data)) + data + bytes(-len(data) % 8)


def matrix(kind, *parts):
    return element(MATRIX, element(UINT32, struct.pack("<2I", kind, 0)) + b"".join(parts))


def numbers():
    """An array without a name, in which MATLAB keeps an object's data."""
    shape = element(INT32, struct.pack("<2i", 6, 1))
    values = element(UINT32, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1))
    return matrix(UINT32_CLASS, shape, element(INT8, b""), values)


def with_a_string(path, name, **arrays):
    """Save the arrays after a MATLAB string of this name, which SciPy cannot write."""
    savemat(file := io.BytesIO(), arrays)
    texts = (element(INT8, text) for text in (name.encode(), b"MCOS", b"string"))
    packed = zlib.compress(matrix(OPAQUE_CLASS, *texts, numbers()))
    string = struct.pack("<2I", COMPRESSED, len(packed)) + packed
    path.write_bytes(file.getvalue()[:128] + string + file.getvalue()[128:] + numbers())
    return path


def test_an_object_beside_the_arrays_does_no_harm(tmp_path):
    contents = read_matrix(with_a_string(tmp_path / "w.mat", "note", A=A, b=b), "A")
    np.testing.assert_array_equal(contents.values, A)
    np.testing.assert_array_equal(contents.b.ravel(), b)
    assert set(contents.unused) == {"b", "note"}


@pytest.mark.parametrize(("name", "arrays"), [("A", {"b": b}), ("b", {"A": A})])
def test_an_object_is_not_passed_over_in_place_of_an_array(name, arrays, tmp_path):
    with pytest.raises(pols.InputError, match=f"{name} is an object"):
        read_matrix(with_a_string(tmp_path / "w.mat", name, **arrays), "A")
