"""Traces: the saved result of a run, and what can be said from one alone."""

from pols.trace.format import Trace, load

__all__ = ["Trace", "load"]
