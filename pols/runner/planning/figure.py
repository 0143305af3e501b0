"""A config's `figure` block is checked before the run, and not only when it is drawn."""

import logging
from collections.abc import Collection

from pols.choices.metrics import ERROR, metric_fault
from pols.config.axes import DEFAULT_AXIS, axis_fault
from pols.runner.planning.plan import Plan

log = logging.getLogger(__name__)


def require_fitting_figure(plan: Plan, overridden: Collection[str]) -> None:
    """Overrides of other keys may take away what the figure shows. The block then gives way."""
    config = plan.experiment.config
    if "figure" not in config or not (fault := _fault(plan)):
        return
    place = config.places["figure"]
    keys = {dotted.partition(".")[0] for dotted in overridden}
    if not keys or "figure" in keys:
        raise place.error(fault)
    log.warning(f"{place.name}: {fault}; the usual figure takes its place")
    del config["figure"]


def _fault(plan: Plan) -> str | None:
    figure = plan.experiment.config["figure"]
    curves = [curve.as_stored() for curve in plan.curves]
    if fault := axis_fault(figure.get("x", DEFAULT_AXIS), figure.get("log_x", False), curves):
        return f"figure.x: {fault}"
    metrics = [metric.name for metric in plan.curves[0].settings.metrics or ()]
    if fault := metric_fault(figure.get("y", ERROR.name), metrics):
        return f"figure.y: the config {fault}"
    return None
