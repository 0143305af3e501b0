"""Algorithm 2. Start at `reference.py`; `kernel.py` is the same step, compiled.

From the inside out, a dense run is `kernel.py` and `masked.py`, `blocks.py`, `legs.py`,
`descent.py` and `trial.py`. A rule or a sparse A goes through `solo.py` instead. A lone curve is a
group of one. Python takes over every few tens of milliseconds, for the progress bar and Ctrl-C.
"""
