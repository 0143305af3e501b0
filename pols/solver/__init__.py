"""Algorithm 2. Start at `reference.py`; `kernel.py` is the same step, compiled."""
