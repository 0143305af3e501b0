"""Which members of an archive, and which variables of a file, become A and b."""

import gzip
import tarfile
import zipfile
from io import BytesIO

import numpy as np
import pytest
from scipy import io

import pols
from pols.readers.matrices.files import contents_of, read_matrix
from support.common import write
from support.matrices import A, b, dense

OTHER = A[::-1]
README = b"A matrix of 12 rows, with its right-hand side.\n"


def as_bytes(name, values):
    if isinstance(values, bytes):
        return values
    if name.endswith(".gz"):
        return gzip.compress(as_bytes(name.removesuffix(".gz"), values))
    save = {"mtx": io.mmwrite, "npy": np.save}.get(name[-3:], np.savetxt)
    save(file := BytesIO(), values.reshape(len(values), -1))
    return file.getvalue()


def pack(path, members):
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "w") as archive:
            for name, values in members.items():
                archive.writestr(name, as_bytes(name, values))
        return str(path)
    with tarfile.open(path, "w:gz") as archive:
        for name, values in members.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content := as_bytes(name, values))
            archive.addfile(entry, BytesIO(content))
    return str(path)


@pytest.fixture(params=["all.zip", "all.tar.gz"])
def archive(request, tmp_path):
    return lambda members: pack(tmp_path / request.param, members)


@pytest.mark.parametrize(
    "members",
    [
        {"p/rhs.mtx": b, "p/matrix.mtx": A},
        {"b.mtx": b, "A.mtx": A, "x.mtx": b[:3]},
        {"X.csv": A, "y.csv": b, "README.txt": README, "__MACOSX/._X.csv": b"1 2"},
        {"toy_A.npy": A, "toy_b.npy": b},
        {"illc.mtx.gz": A, "illc_rhs1.mtx.gz": b},
        {"./lp/lp.mtx": A, "./lp/lp_B.mtx": OTHER, "./lp/lp_b.mtx": b, "./lp/lp_c.mtx": -b},
        {"design": A, "b.txt": b},
    ],
)
def test_names_that_leave_no_doubt(members, archive):
    file = archive(members)
    _, contents = contents_of(file, "A")
    np.testing.assert_array_equal(contents.values, A)
    np.testing.assert_array_equal(contents.b.ravel(), b)
    np.testing.assert_array_equal(contents_of(file, "b")[1].values.ravel(), b)


@pytest.mark.parametrize(
    "members",
    [
        {"big.mtx": A, "bigger.mtx": OTHER},
        {"design.mtx": A, "obs.mtx": b},
        {"train.csv": A, "train_labels.csv": b},
        {"data.mtx": b, "data_matrix.mtx": A},
        {"matrix.mtx": b, "rhs.mtx": A},
        {"one/A.mtx": A, "two/A.mtx": OTHER},
    ],
)
def test_in_doubt_the_members_are_listed_and_can_be_named(members, archive):
    file = archive(members)
    with pytest.raises(pols.InputError, match=f"holds {', '.join(members)}, and it is not clear"):
        contents_of(file, "A")
    for name, values in members.items():
        np.testing.assert_array_equal(
            contents_of(f"{file}:{name}", "A")[1].values.squeeze(), values
        )


def test_a_named_member_gets_only_its_own_b(archive):
    file = archive({"p/one.mtx": A, "p/one_b.mtx": b, "p/two.mtx": OTHER, "q/b.mtx": -b})
    np.testing.assert_array_equal(contents_of(f"{file}:one.mtx", "A")[1].b.ravel(), b)
    assert contents_of(f"{file}:two.mtx", "A")[1].b is None


def test_of_two_right_hand_sides_neither_is_taken(archive):
    _, contents = contents_of(archive({"A.mtx": A, "b.mtx": b, "rhs.mtx": -b}), "A")
    assert contents.b is None
    assert contents.unused == ("b.mtx", "rhs.mtx")


@pytest.mark.parametrize(
    ("members", "ending", "words"),
    [
        ({"README": README}, "", "no file of numbers"),
        ({"A.mtx": A}, ":B.mtx", r"no single 'B\.mtx'; choose from A\.mtx"),
        ({"A.mtx": A, "b.csv": b"1\n2\nthree\n4\n"}, "", r": b\.csv: row 3"),
    ],
)
def test_faults_in_an_archive(members, ending, words, archive):
    with pytest.raises(pols.InputError, match=words):
        contents_of(archive(members) + ending, "A")


def test_variables_and_fields_can_be_named(tmp_path):
    io.savemat(tmp_path / "v.mat", {"M": A, "N": OTHER, "S": {"M": 2 * A, "b": b}})
    np.savez(tmp_path / "v.npz", M=A, N=OTHER)
    for name, expected in {"v.mat:N": OTHER, "v.mat:S.M": 2 * A, "v.npz:N": OTHER}.items():
        np.testing.assert_array_equal(contents_of(f"{tmp_path}/{name}", "A")[1].values, expected)


def test_a_named_member_runs_is_cached_apart_and_is_repeated(cli, tmp_path):
    pack(tmp_path / "all.zip", {"one.mtx": A, "two.mtx": OTHER, "u.mtx": b, "v.mtx": A[0]})
    config = write("c.yaml", "{data: {A: all.zip:one.mtx}, alpha: 0.01, iterations: 50}")
    for assignment, overrides in {
        "data.b=all.zip:u.mtx": {"data.A": A, "data.b": b},
        "data.A=all.zip:one.mtx": {"data.A": A},
        "data.A=all.zip:two.mtx": {"data.A": OTHER},
        "x0=all.zip:v.mtx": {"data.A": A, "x0": A[0]},
    }.items():
        cli("run", config, "--no-plot", "--set", assignment)
        expected = pols.run(config, overrides=overrides).error
        np.testing.assert_allclose(pols.load("results/c.npz").error, expected, rtol=1e-12)
    np.testing.assert_allclose(pols.run("results/c.npz").error, expected, rtol=1e-12)
    pack(tmp_path / "all.zip", {"one.mtx": OTHER, "v.mtx": A[0]})
    assert "all.zip has changed" in cli("run", "results/c.npz", status=2).stderr


def test_a_table_in_an_archive_has_a_target(cli, tmp_path):
    pack(tmp_path / "t.zip", {"t.csv": b"u,y,v\n1,2,3\n4,5,7\n1,0,0\n"})
    config = write("c.yaml", "{data: {A: t.zip, target: y}, alpha: 0.01, iterations: 5}")
    said = cli("run", config, "--dry-run").stderr
    assert "A is 3×2" in said
    assert "(member t.csv); b was read from its column 'y'" in said


def test_a_vector_does_not_stand_in_for_a_matrix_in_an_unknown_format(archive):
    with pytest.raises(pols.InputError, match=r"holds A\.jld, b\.csv, and it is not clear"):
        contents_of(archive({"A.jld": b"Julia data file", "b.csv": b}), "A")


@pytest.mark.parametrize("member", [None, "study/A.mtx", "study\\A.mtx"])
def test_backslashes_separate_folders(member, tmp_path):
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w") as zipped:
        zipped.writestr("study\\", "")
        for name, values in {"A.mtx": A, "b.csv": b, ".A.mtx": 2 * A}.items():
            zipped.writestr(f"study\\{name}", as_bytes(name, values))
    contents = read_matrix(path, "A", member=member)
    np.testing.assert_allclose(dense(contents.values), A)
    np.testing.assert_allclose(contents.b.ravel(), b)
