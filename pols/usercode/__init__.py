"""A user's functions: loading them, copying them for each trial, and calling them.

Start at `function.py`, and go on to `loading.py`.
"""
