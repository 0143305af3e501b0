"""Figures, drawn without pyplot, so that no display is needed. Start at `plot.py`."""

# The keyword in the metadata of every figure's file. PNG, PDF and SVG store plain ASCII as it is.
MARK = "pols: figure;"
