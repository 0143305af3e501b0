from pathlib import Path

import numpy as np
import pytest

import pols
from support.common import write
from support.saved_tables import FRAME


def test_a_folder_of_parquet_parts(read, tmp_path):
    (folder := tmp_path / "parts").mkdir()
    FRAME[:10].drop(columns="b").to_parquet(folder / "part-0.parquet")
    FRAME[10:].to_parquet(folder / "part-1.parquet")
    (folder / "_SUCCESS").touch()
    values, names, _ = read(folder)
    assert names == ["a", "b", "y"]
    np.testing.assert_array_equal(values, FRAME.assign(b=FRAME["b"][10:]))


@pytest.mark.parametrize("parts_hold_the_key", [False, True])
@pytest.mark.parametrize("keys", [[2020, 2021], [0.5, 2**40], [False, True]])
def test_subfolders_give_a_column(keys, parts_hold_the_key, read, tmp_path):
    frame = FRAME.assign(k=np.repeat(keys, 15))
    for key, part in frame.groupby("k"):
        (folder := tmp_path / "parts" / f"k={key}").mkdir(parents=True)
        stored = part if parts_hold_the_key else part.drop(columns="k")
        stored.to_parquet(folder / "0.parquet", index=False)
    values, names, _ = read(tmp_path / "parts")
    np.testing.assert_array_equal(values, frame[names].astype(float))
    assert names == ["a", "b", "k", "y"]


def test_keys_are_decoded_and_may_be_missing(read, tmp_path):
    FRAME.assign(k=["a/b", "c d", None] * 10).to_parquet(tmp_path / "parts", partition_cols="k")
    values, names, _ = read(tmp_path / "parts", categorical=["k"])
    assert names[2] == "k=c d"
    assert np.isnan(values[:, 2]).sum() == 10


def test_a_folder_is_data_for_an_experiment_and_is_known_by_its_parts(cli):
    Path("parts").mkdir()
    FRAME[:10].to_parquet("parts/0.parquet")
    FRAME[10:].to_parquet("parts/1.parquet")
    FRAME.to_parquet("whole.parquet")
    settings = {"p": 0.9, "alpha": 1e-4, "iterations": 100, "trials": 2}
    trace = pols.run(settings | {"data": {"A": "parts", "target": "y"}})
    expected = pols.run(settings | {"data": {"A": "whole.parquet", "target": "y"}})
    np.testing.assert_array_equal(trace.error, expected.error)

    trace.save("t.npz")
    cli("run", "t.npz", "--no-plot")
    FRAME[11:].to_parquet("parts/1.parquet")
    assert "parts has changed" in cli("run", "t.npz", status=2).stderr
    write("parts/notes.txt", "hello")
    with pytest.raises(pols.InputError, match=r"parts: .* only, and notes\.txt is none"):
        pols.run(settings | {"data": {"A": "parts"}})
