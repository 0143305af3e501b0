"""Users' files as numbers: `table.py` reads tables with holes, and `matrices.py` matrices."""
