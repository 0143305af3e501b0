"""`alpha: auto`: step sizes without tuning. docs/theory.md explains; start at `plan.py`."""
