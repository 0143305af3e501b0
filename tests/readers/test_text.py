import gzip
from pathlib import Path

import numpy as np
import pytest

import pols
from support.common import write
from support.survey import fit


def test_a_line_past_the_limit(read, monkeypatch):
    monkeypatch.setattr("pols.readers.text.MAX_LINE", 1000)
    with pytest.raises(pols.InputError, match="a line has over 1,000 characters"):
        read("a,y\n1," + "2" * 100_000)


TABLE = "цена,overall\n1,2\n2,4\n3,7\n"


@pytest.mark.parametrize("encoding", ["cp1251", "shift_jis", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress], ids=["plain", "gzip"])
def test_text_that_is_not_utf_8_needs_its_encoding(encoding, pack, cli):
    Path("t.csv").write_bytes(contents := pack(TABLE.encode(encoding)))
    said = cli("fit", "t.csv", "--target", "overall", status=2).stderr
    assert "--encoding cp1252" in said
    assert "--encoding utf-16" in said
    assert list(fit(cli, contents, "--encoding", encoding)["coefficients"]) == ["цена"]


def test_a_stray_byte_far_down_is_quoted(read):
    table = "a,y,town\n" + "1,2,Bonn\n" * 300_000 + "3,4,Köln\n"
    with pytest.raises(pols.InputError, match=r"3,4,K\\xf6ln.*--encoding"):
        read(table.encode("cp1252"))


MATRICES = {
    "A.csv": "é,b\n1,2\n3,4\n5,7\n",
    "A.txt": "# é\n  1 2;\n 3 4;\n5 7\n",
    "A.mtx": "%%MatrixMarket matrix array real general\n% é\n3 2\n1\n3\n5\n2\n4\n7\n",
    "A.svm": "# é\n0 1:1 2:2\n0 1:3 2:4\n0 1:5 2:7\n",
}


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16"])
@pytest.mark.parametrize("name", MATRICES)
def test_a_config_names_the_encoding_of_its_data(name, encoding, tmp_path):
    def errors(**data):
        config = {"data": data, "rhs": "consistent", "alpha": 0.01, "iterations": 5, "trials": 1}
        return pols.run(config).error

    (path := tmp_path / name).write_text(MATRICES[name], encoding)
    with pytest.raises(pols.InputError, match="`encoding: cp1252` under `data`"):
        errors(A=path)
    expected = errors(A=np.array([[1, 2], [3, 4], [5, 7]]))
    np.testing.assert_allclose(errors(A=path, encoding=encoding), expected)


def test_an_unknown_encoding(cli):
    write("c.yaml", "data: {A: A.csv, encoding: ansi-ish}")
    assert "such as cp1252" in cli("run", "c.yaml", status=2).stderr
    said = cli("fit", "A.csv", "--target", "y", "--encoding", "hex", status=2).stderr
    assert "such as cp1252" in said
