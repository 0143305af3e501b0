"""What the runner and a rule's trials tell each other. This module loads without numba."""

from typing import NamedTuple


class Terms(NamedTuple):
    """How a rule's trials are to run. None of this changes what its source means."""

    finding: str | None = None  # the text of a `Difference`, after which they run in Python
    comparison_seconds: float = 0.0  # that a short trial may spend on comparing the two ways
    is_alone: bool = False  # no other trial of the run uses the rule


class Difference(Exception):
    """A rule means one thing in Python and another as machine code. The text is the notice.

    It ends the compiled trial. The runner then computes the whole curve in Python.
    """
