from pathlib import Path

from pols.config import types
from pols.config.load import Location, Section
from pols.config.settings import KEYS, Key
from pols.problem.gaussian import GaussianSource


def test_a_new_source_of_problems_and_data_replace_each_other(monkeypatch):
    monkeypatch.setitem(KEYS, "correlation", Key(types.SHARE, "Of columns", source=GaussianSource))
    place = Location("c.yaml", Path())
    section = Section(place)
    for name, value in (("correlation", 0.5), ("data", {"A": "A.npy"}), ("correlation", 0.8)):
        section.override(name, value, place)
        assert section == {name: value}
