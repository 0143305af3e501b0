"""A rule and a metric whose best numbers are known."""

import numpy as np


def settings_of(trace):
    return [curve["settings"] for panel in trace.meta["panels"] for curve in panel["curves"]]


def pull(x, step, size=1.0, target=0.0):
    x[0] += size * (target - x[0])


def first_weight(x, A, b, solution):
    return abs(x[0] - 3)


def scripted(params, **more):
    """A config whose figure's metric ends at |size · target − 3|."""
    config = {"data": {"A": np.eye(2), "b": [3, 1]}, "method": pull}
    config |= {"iterations": 1, "trials": 1, "tuning_trials": 1}
    config |= {"metrics": [first_weight], "figure": {"y": "first_weight"}}
    return config | {"params": params} | more
