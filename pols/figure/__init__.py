"""Figures, drawn without pyplot, so that no display is needed. Start at `plot.py`."""
