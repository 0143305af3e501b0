"""Algorithm 2. Start at `reference.py`; `kernel.py` is the same step, compiled.

From the outside in, a dense run is `trial.py`, `dense.py` and `kernel.py`. A sparse A goes to
`sparse.py` instead. Curves that draw the same rows and masks advance together, as a group. The
kernels return to Python after each chunk of steps, for the progress bar and for Ctrl-C.
"""
