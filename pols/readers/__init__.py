"""Users' files and arrays as numbers. Start at `table.py` for tables, or at `matrices.py`."""
