"""Whether two traces hold the same curves."""

from collections.abc import Iterator

import numpy as np

from pols.trace.curves import CurveView, curves_of
from pols.trace.format import Trace

# Tolerances on the distance ‖xᵏ − A†b‖ / ‖A†b‖: rounding on another processor passes.
RTOL, ATOL = 1e-6, 1e-12


def differences(trace: Trace, reference: Trace) -> Iterator[str]:
    """One line for each curve that differs, naming the first step where it does."""
    if trace.error.shape != reference.error.shape:
        ours, theirs = (" × ".join(map(str, t.error.shape)) for t in (trace, reference))
        yield f"panels × curves × trials × points is {ours}, and in the reference {theirs}"
        return
    for curve, standard in zip(curves_of(trace), curves_of(reference), strict=True):
        if difference := _first_difference(curve, standard):
            yield f"{curve.name}: {difference}"


def _first_difference(curve: CurveView, standard: CurveView) -> str | None:
    steps = curve.iteration
    if (moved := np.flatnonzero(steps != standard.iteration)).size:
        return (
            f"recorded at step {steps[moved[0]]}, the reference at {standard.iteration[moved[0]]}"
        )
    pairs = [("trial {}", curve.error, standard.error)]
    for name in ("expected", "bound"):
        ours, theirs = curve.optional(name), standard.optional(name)
        if ours is not None and theirs is not None:
            pairs.append((f"`{name}`", ours[None], theirs[None]))
    for what, ours, theirs in pairs:
        with np.errstate(invalid="ignore"):
            apart = ~np.isclose(np.sqrt(ours), np.sqrt(theirs), rtol=RTOL, atol=ATOL)
        if apart.any():
            point, row = np.argwhere(apart.T)[0]
            return (
                f"at step {steps[point]}, {what.format(row)} has error {ours[row, point]:.7g} "
                f"and the reference {theirs[row, point]:.7g}"
            )
    return None
