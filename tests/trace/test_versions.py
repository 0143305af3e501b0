from dataclasses import replace

import pytest

import pols
from pols.runner.cache import code_digest
from support.common import SMALL


@pytest.fixture
def saved_with(cli):
    """Save a trace as if other software had made it. None takes a key away."""
    trace = pols.run(SMALL)

    def save(name, factor=1, digest=trace.meta["code_digest"], **versions):
        meta = trace.meta | {"code_digest": digest, "versions": trace.meta["versions"] | versions}
        meta = {key: value for key, value in meta.items() if value is not None}
        replace(trace, meta=meta, error=factor * trace.error).save(name)
        return name

    return save


def test_a_trace_records_and_shows_its_code(saved_with, cli):
    assert pols.load(saved_with("t.npz")).meta["code_digest"] == code_digest()
    assert f"pols {pols.__version__} (code {code_digest()[:8]})" in cli("show", "t.npz").stdout


def test_a_repeat_says_which_versions_differ(saved_with, cli):
    def said(**software):
        return cli("run", saved_with("t.npz", **software), "--no-plot").stderr

    assert "was made with" not in said()

    of_a_release = said(pols="1.1.0", digest=None)
    assert "warning: t.npz was made with pols 1.1.0 (code not recorded), and is" in of_a_release
    assert f"repeated with pols {pols.__version__} (code " in of_a_release
    assert "`alpha: auto` may" in of_a_release
    assert "NumPy" not in of_a_release

    assert f"with pols {pols.__version__} (code 01234567), and" in said(digest="0123456789")

    of_a_library = said(numpy="1.0")
    assert "note: t.npz was made with numpy 1.0, and is repeated with numpy 2" in of_a_library
    assert "other random numbers" in of_a_library
    assert "auto" not in of_a_library


def test_only_a_failing_check_speaks_of_versions(saved_with, cli):
    now = saved_with("now.npz")
    assert not cli("check", now, saved_with("old.npz", digest=None)).stderr
    assert "made with" not in cli("check", now, saved_with("other.npz", 2), status=1).stderr
    said = cli("check", now, saved_with("other.npz", 2, numba="0.1"), status=1).stderr
    assert "other.npz with numba 0.1" in said
    # Two programs have called themselves 1.1.0.
    said = cli("check", "old.npz", saved_with("other.npz", 2, digest=None), status=1).stderr
    assert "`alpha: auto` may" in said
