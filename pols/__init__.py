"""Least squares with missing entries, after Du and Sun's stochastic gradient method.

These names, `pols.theory` and `pols.sklearn` are the public interface. Each loads on first use,
so that `import pols` costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pols.errors import InputError, PolsError

if TYPE_CHECKING:
    from pols.figure.plot import plot
    from pols.fit.solution import Solution
    from pols.fit.solve import solve
    from pols.runner.audit import audit
    from pols.runner.run import run
    from pols.trace import Trace, load
    from pols.trace.table import table

__version__ = "2.0.0"
__all__ = [
    "InputError",
    "PolsError",
    "Solution",
    "Trace",
    "audit",
    "load",
    "plot",
    "run",
    "solve",
    "table",
]

_HOMES = {
    "run": "runner.run",
    "audit": "runner.audit",
    "load": "trace",
    "Trace": "trace",
    "plot": "figure.plot",
    "table": "trace.table",
    "solve": "fit.solve",
    "Solution": "fit.solution",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"pols.{_HOMES[name]}"), name)
    if name in ("theory", "sklearn"):
        return import_module(f"pols.{name}")
    raise AttributeError(f"module 'pols' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
