"""Matrices in the files that collections and other programs write."""

import bz2
import gzip
import shutil
import tarfile
from io import BytesIO

import numpy as np
import pytest
from scipy import io, sparse

import pols
from pols.host import machine
from pols.readers.matrices.files import read_matrix
from support.common import write
from support.matrices import BANNER, A, b, dense


def as_text(delimiter, mark=".", cell="{}"):
    rows = ([cell.format(repr(v).replace(".", mark)) for v in row] for row in A.tolist())
    return "\r\n".join(map(delimiter.join, rows))


def as_triplets(style):
    entries = (f"{i + 1} {j + 1} {style(v)}\n" for (i, j), v in np.ndenumerate(A))
    return "12 3 36\n" + "".join(entries)


def as_libsvm():
    rows = (" ".join(f"{j}:{v!r}" for j, v in enumerate(row, 1)) for row in A.tolist())
    return "".join(f"{label!r} {row} \n" for label, row in zip(b.tolist(), rows, strict=True))


def as_archive(path):
    with tarfile.open(path, "w:gz") as archive:
        for name, values in (("own_b.mtx", b[:, None]), ("own.mtx", sparse.coo_array(A))):
            io.mmwrite(path.parent / name, values)
            archive.add(path.parent / name, f"own/{name}")


def gzipped_npy(values):
    np.save(plain := BytesIO(), values)
    return gzip.compress(plain.getvalue())


WITH_B = {
    "both.mat": lambda path: io.savemat(path, {"A": A, "b": b}),
    "struct.mat": lambda path: io.savemat(path, {"Problem": {"A": sparse.csc_array(A), "b": b}}),
    "both.npz": lambda path: np.savez(path, A=A, b=b),
    "libsvm_scale": lambda path: path.write_text(as_libsvm()),
    "libsvm.txt": lambda path: path.write_text(as_libsvm().replace("\n", "\r"), "utf-8-sig"),
    "libsvm.bz2": lambda path: path.write_bytes(bz2.compress(as_libsvm().encode(), 5)),
    "own.tar.gz": as_archive,
}
WRITERS = WITH_B | {
    "a.npy": lambda path: np.save(path, np.asfortranarray(A)),
    "a.npy.gz": lambda path: path.write_bytes(gzipped_npy(A)),
    "only.mat": lambda path: io.savemat(path, {"M": sparse.csc_array(A)}),
    "sparse.npz": lambda path: sparse.save_npz(path, sparse.csc_array(A)),
    "dense.mtx": lambda path: io.mmwrite(path, A),
    "sparse.mtx": lambda path: io.mmwrite(path, sparse.coo_array(A)),
    "a.mtx.gz": lambda path: path.write_bytes(gzip.compress((BANNER + as_triplets(str)).encode())),
    "one-percent.txt": lambda path: path.write_text(BANNER[1:] + as_triplets(str)),
    "fortran.mtx": lambda path: path.write_text(
        BANNER + as_triplets(lambda v: f"{v:.17E}".replace("E", "D"))
    ),
    "integer.mtx": lambda path: path.write_text(
        BANNER.replace("real", "integer") + as_triplets(str)
    ),
    "plain.csv": lambda path: path.write_text(as_text(",")),
    "german.csv": lambda path: path.write_text(as_text(";", ","), "utf-8-sig"),
    "wide.tsv": lambda path: path.write_text(as_text("\t") + "\n\n", "utf-8-sig"),
    "numpy.txt": lambda path: np.savetxt(path, A, header="a comment"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_formats(name, tmp_path):
    WRITERS[name](tmp_path / name)
    contents = read_matrix(tmp_path / name, "A")
    np.testing.assert_array_equal(dense(contents.values), A)
    assert (contents.b is not None) == (name in WITH_B)
    if name in WITH_B:
        np.testing.assert_array_equal(contents.b.ravel(), b)
        np.testing.assert_array_equal(read_matrix(tmp_path / name, "b").values.ravel(), b)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.npy", "not NumPy", "cannot read it as .npy"),
        ("a.mat", "not MATLAB", "cannot read it as .mat"),
        ("a.mtx", BANNER + "2 2 1\n1 1 0,5\n", ":3: '0,5' is not a number; .* decimal points"),
        ("a.mtx", BANNER + "2 2 1\n1 1 1.5-100\n", ":3: '1.5-100' is not a number"),
        ("a.mtx", BANNER + "2 2 1\n1 1 1 2\n", ":3: 4 numbers"),
        ("a.mtx", BANNER + "2 2 2\n1 1 1\n", "announces 2 entries and holds 1"),
        ("a.mtx", BANNER + "2 2 1\n0 1 1\n", r"\(0, 1\) is outside"),
        ("a.mtx", BANNER.replace("general", "symmetric") + "2 2 2\n1 2 1\n2 1 1", "both triangles"),
        ("a.mtx", BANNER.replace("real", "complex"), "complex"),
        ("a.txt", "# Created by Octave\n# name: A\n# type: sparse matrix\n1 1 2\n", "save -v7"),
        ("a.mat", "# name: A\n# type: matrix\n# rows: 1\n1 2\n", "Octave's text format"),
        (
            "a.rb",
            "Title   KEY\n 3 1 1 1\nrua   2   2   2   0\n(3I2)\n",
            r"Rutherford-Boeing.*\(\.mtx\)",
        ),
    ],
)
def test_bad_files(name, content, words, tmp_path):
    with pytest.raises(pols.InputError, match=words):
        read_matrix(write(tmp_path / name, content), "A")


def test_an_archives_b_is_not_taken_for_its_x(tmp_path):
    as_archive(tmp_path / "own.tar.gz")
    with pytest.raises(pols.InputError, match="not clear which is x"):
        read_matrix(tmp_path / "own.tar.gz", "x")


@pytest.mark.parametrize("name", ["a.npy.gz", "a.mat", "a.npz"])
def test_a_packed_array_is_refused_before_it_is_unpacked(name, tmp_path, monkeypatch):
    zeros = np.zeros((1000, 100))
    (tmp_path / "a.npy.gz").write_bytes(gzipped_npy(zeros))
    io.savemat(tmp_path / "a.mat", {"A": zeros}, do_compression=True)
    np.savez_compressed(tmp_path / "a.npz", A=zeros)
    monkeypatch.setattr(machine, "memory_limit", lambda: machine.MemoryLimit(2e6, "this test has"))
    monkeypatch.delattr(shutil, "copyfileobj")
    monkeypatch.setattr(io, "loadmat", None)
    monkeypatch.delattr(np.lib.format, "read_array")
    with pytest.raises(pols.InputError, match=rf"{name}: a dense 1000×100 array needs 2\.4 MB"):
        pols.run({"data": {"A": str(tmp_path / name)}, "alpha": 0.1, "iterations": 10})
