import pytest

import pols
from support.common import write
from support.configs import BASE, curves, labels


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_encodings_greek_keys_and_crlf(encoding, tmp_path):
    text = "m: 4e1\r\nn: 6\r\nℓ: 2\r\nτ: n\r\nα: 10^-2\r\niterations: 100\r\n"
    (tmp_path / "c.yaml").write_bytes(text.encode(encoding))
    plain = {"m": 40, "n": 6, "ell": 2, "alpha": 0.01, "iterations": 100}
    assert curves(tmp_path / "c.yaml")[0] == curves(plain)[0]


def test_a_label_is_never_garbled(tmp_path):
    (tmp_path / "c.yaml").write_bytes(f"{BASE}label: Łódź".encode("cp1250"))
    with pytest.raises(pols.InputError, match=r"c\.yaml:5: .*save it as UTF-8"):
        labels(tmp_path / "c.yaml")


def test_labels_stay_text_and_anchors_merge(tmp_path):
    text = "curves:\n- &a {label: no, p: 0.5}\n- {<<: *a, label: 1.10}\n"
    config = write(tmp_path / "c.yaml", BASE + text)
    assert labels(config) == ["no", "1.10"]
    assert [written["p"] for written in curves(config)] == [0.5, 0.5]


def test_a_key_for_anchors_and_a_schedule_over_a_merged_alpha(tmp_path):
    text = ".usual: &u {alpha: 0.5, ell: 2}\ncurves:\n- {<<: *u}\n"
    text += "- {<<: *u, schedule: [{alpha: 0.2, iterations: 9}]}\n"
    first, second = curves(write(tmp_path / "c.yaml", BASE + text))
    assert (first["alpha"], second["ell"], "alpha" in second) == (0.5, 2, False)
