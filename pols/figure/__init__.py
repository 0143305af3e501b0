"""Figures, drawn without pyplot, so that no display is needed. Start at `plot.py`."""

import os
import sys
from contextlib import suppress

# matplotlib fails on import if MPLBACKEND names a backend that is not installed. None is needed
# here, so it is set afterwards, for the user's own pyplot.
if "matplotlib" not in sys.modules and (_backend := os.environ.pop("MPLBACKEND", None)):
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = _backend
    with suppress(ValueError):
        matplotlib.rcParams["backend"] = _backend
