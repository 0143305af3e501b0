"""A user's functions: loading them, copying them for each trial, and knowing when they change.

Start at `function.py`, and go on to `loading.py`.
"""
