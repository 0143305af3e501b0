import logging
import os
import warnings
from functools import partial

import pytest

# Set before NumPy loads. The tests already run on every core, and idle BLAS threads spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
pytest.register_assert_rewrite("support")

from click.testing import CliRunner

import pols
from pols.cli.group import commands
from pols.readers.request import Request
from pols.readers.table import read_table
from support.common import SMALL
from support.figures import LABELS


@pytest.fixture
def cli(tmp_path, monkeypatch, request):
    """Call the command line in an empty folder, and check the exit status."""
    monkeypatch.chdir(tmp_path)
    # The command line redirects messages for the life of its process.
    log = logging.getLogger("pols")
    request.addfinalizer(partial(log.setLevel, log.level))
    for name in ("handlers", "propagate"):
        monkeypatch.setattr(log, name, getattr(log, name))
    monkeypatch.setattr(warnings, "showwarning", warnings.showwarning)

    def call(*arguments, status=0, stdin=None):
        result = CliRunner().invoke(commands, map(str, arguments), stdin, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return call


@pytest.fixture
def read(tmp_path):
    def values_names_notices(content, target="y", **options):
        path = content
        if isinstance(content, str | bytes):
            path = tmp_path / "table"
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        request = Request(target, ["pols", "fit", "table"], **options)
        with read_table(str(path), request) as table:
            return table.rows.read(0, table.rows.count), table.names, "\n".join(table.notices)

    return values_names_notices


@pytest.fixture(scope="module")
def trace():
    curves = [{"label": label, "ell": ell} for ell, label in enumerate(LABELS, 1)]
    curves[0] |= {"theory": True, "bound": True, "alpha": 1e-3}
    curves[1] |= {"mask": "fixed"}
    return pols.run(SMALL | {"label": "$x$", "panels": [{"label": "$^$"}], "curves": curves})


@pytest.fixture
def saved(trace, cli):
    trace.save("t.npz")
    return "t.npz"
