"""Users' files and arrays as numbers.

`table.py` opens a file with the reader for its format, which gives a `Sheet` of cells. `scan.py`
turns those into rows of numbers. `matrices/files.py` reads the complete A and b of an experiment.
"""
