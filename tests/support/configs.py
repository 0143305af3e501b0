"""Configs as they are read, before any problem is made."""

from pols.runner.repeat import read_experiment

BASE = "m: 40\nn: 6\nalpha: 0.01\niterations: 100\n"


def curves(config, **overrides):
    return [written for panel in read_experiment(config, overrides).written for written in panel]


def labels(config):
    return [label.text for panel in read_experiment(config, {}).curve_labels for label in panel]
