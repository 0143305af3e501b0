"""The memory that a plan needs, so that a run which cannot fit is refused before it starts."""

from pols.choices.masks import OwnMask
from pols.host.machine import require_memory
from pols.problem.source import FLOAT_BYTES
from pols.runner.plan import Curve, Plan
from pols.theory.limits import MAX_FIXED_COLUMNS, working_bytes
from pols.trace.curves import PREDICTIONS

_TRIAL_BYTES = 1500  # Python's own bookkeeping
_CURVE_ARRAYS = 3  # with a number for each point: the steps, the exact curve and the bound
_TRIAL_ARRAYS = 2  # likewise: the error and the time
_MASK_SHARE = 1 / 32  # of A's bytes: a bit for each entry, and as much again while it is drawn
_SQUARE_MATRICES = 4  # of size n×n, for a limit point
_PLANNING_VECTORS = 700  # of length n: the automatic step's Krylov basis, in two forms
_BLOCK_BYTES = 64.0  # for a block that has a chance of its own: eight numbers
_ESTIMATOR_COPIES = 4  # of A: with holes, filled, its chosen rows, and factorised
_RULE_ENTRY_BYTES = 27.0  # a step's entry and its flag, three times over


def trace_bytes(plan: Plan) -> float:
    shape = plan.shape
    metrics = _TRIAL_ARRAYS + len(plan.curves[0].settings.metrics or ())
    trial = _TRIAL_BYTES + FLOAT_BYTES * shape.points * metrics
    if any(curve.settings.keep_x for curve in plan.curves):
        trial += FLOAT_BYTES * max(curve.source.n for curve in plan.curves)
    if plan.has_problem_per_trial and any(curve.needs_theory for curve in plan.curves):
        trial += FLOAT_BYTES * shape.points * len(PREDICTIONS)
    curve = FLOAT_BYTES * shape.points * _CURVE_ARRAYS + shape.trials * trial
    return len(plan.curves) * curve


def peak_bytes(plan: Plan, workers: int) -> float:
    """The most memory that a run needs. Generated problems are held only while in use."""
    sources = plan.sources().values()
    held = sum(source.matrix_bytes for source in sources if source.is_held)
    largest = max(_curve_bytes(plan, curve, workers) for curve in plan.curves)
    return held + trace_bytes(plan) + largest


def require_room(plan: Plan, workers: int) -> None:
    shape = plan.shape
    place = plan.experiment.config.place_of(
        "points" if shape.points > shape.trials else plan.trials_key
    )
    sizes = " × ".join(f"{size:,}" for size in shape)
    what = f"{place.name}: a trace of {sizes} (panels, curves, trials, points)"
    require_memory(trace_bytes(plan), what, f"lower points or {plan.trials_key}")

    largest = max(plan.curves, key=lambda curve: _curve_bytes(plan, curve, workers))
    source = largest.source
    place = largest.written.places[source.rows_key]
    what = f"{place.name}: a run on a {source.m:,} × {source.n:,} problem"
    require_memory(peak_bytes(plan, workers), what, "lower m or n, or --jobs")


def _curve_bytes(plan: Plan, curve: Curve, workers: int) -> float:
    source = curve.source
    settings = curve.settings
    each_worker = 0.0
    if settings.mask.is_fixed:
        each_worker += _MASK_SHARE * source.matrix_bytes
        each_worker += _SQUARE_MATRICES * FLOAT_BYTES * min(source.n, MAX_FIXED_COLUMNS) ** 2
    drawn = settings.partition(source.m, source.n).drawn
    if not settings.sampling.is_independent:
        each_worker += FLOAT_BYTES * drawn.s
    if not settings.sampling.has_equal_chances:
        entries = source.matrix_bytes / FLOAT_BYTES
        each_worker += _BLOCK_BYTES * min(drawn.st, entries)
    if settings.rule:
        each_worker += _RULE_ENTRY_BYTES * settings.ell * source.n
    if settings.estimator:
        each_worker += _ESTIMATOR_COPIES * source.matrix_bytes
    functions = settings.functions()
    has_holes = settings.mask.may_hide(settings.p, settings.q)
    if has_holes and any(function.has_setup for function in functions):
        each_worker += source.matrix_bytes  # the masked copy that a setup is shown
    if isinstance(settings.mask, OwnMask):
        each_worker += source.matrix_bytes  # a random number for each entry, most likely
    if curve.needs_theory:
        each_worker += working_bytes(source.m, source.n)
    problems = min(workers, plan.shape.trials) if plan.has_problem_per_trial else 1
    copies = source.copies
    if plan.has_problem_per_trial:
        copies += source.copies_for_trials(problems)
    # With fresh masks, one worker plans for all trials of a problem.
    planners = workers if settings.has_fixed_holes else problems
    planning = planners * _planning_bytes(curve)
    return copies * source.matrix_bytes + workers * each_worker + planning


def _planning_bytes(curve: Curve) -> float:
    """The memory of the automatic step, which holds A scaled, and perhaps masked and weighted."""
    settings = curve.settings
    if settings.stages is not None:
        return 0.0
    n = curve.source.n
    copies = 1 + settings.has_fixed_holes + (not settings.sampling.has_equal_chances)
    return copies * curve.source.matrix_bytes + FLOAT_BYTES * n * min(_PLANNING_VECTORS, 3 * n)
