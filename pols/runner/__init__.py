"""From a config to a trace. `run.py` leads through the other files in their order.

A plan has a `Task` for each distinct curve, a `Batch` is some trials of some tasks that a thread or
a worker computes in one go, and a `Result` is what one trial of one task gave.
"""
