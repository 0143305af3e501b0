import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from pyarrow.parquet import write_table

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


def test_keys_stay_as_they_are_written(read, tmp_path):
    frame = FRAME.assign(**{"_zip code": ["007", "7", "070"] * 10})
    frame.to_parquet(tmp_path / "parts", partition_cols="_zip code")
    values, names, _ = read(tmp_path / "parts", columns=["a"], categorical=["_zip code"])
    assert sorted(values[:, 0]) == sorted(FRAME["a"])
    assert len(names) == 4


def test_parts_may_store_a_column_in_different_types(read, tmp_path):
    (folder := tmp_path / "parts").mkdir()
    FRAME[:10].assign(b=np.nan).to_parquet(folder / "0.parquet")
    FRAME[10:].astype({"b": str}).to_parquet(folder / "1.parquet")
    np.testing.assert_array_equal(read(folder)[0], FRAME.assign(b=FRAME["b"][10:]))


def test_two_columns_of_one_name(read, tmp_path):
    write_table(pa.table([*FRAME.to_numpy().T], names=["a", "a", "y"]), tmp_path / "t.parquet")
    with pytest.raises(pols.InputError, match="called 'a'"):
        read(tmp_path / "t.parquet")


@pytest.mark.skipif(sys.platform == "win32", reason="links need a privilege there")
def test_a_part_that_was_never_fetched_is_missed(read, tmp_path):
    FRAME.to_parquet(tmp_path / "0.parquet")
    (tmp_path / "1.parquet").symlink_to("nowhere")
    with pytest.raises(pols.InputError, match=r"1\.parquet: cannot read"):
        read(tmp_path)
