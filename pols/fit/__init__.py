"""Least squares for a user's own table with holes. Start at `solve.py`, then `pipeline.py`."""
