"""Users' files and arrays as numbers.

`table.py` opens a file with the reader for its format, which gives a `Sheet` of cells. `scan.py`
turns those into rows of numbers, and gathers what is in doubt for the one error of `doubts.py`.
`matrices/files.py` reads the complete A and b of an experiment.
"""
