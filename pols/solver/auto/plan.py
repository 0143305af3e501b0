"""The automatic step: model the run, forecast the final error of many plans, and take the best."""

import numpy as np

from pols.choices.masks import Observation
from pols.choices.methods import OwnRule
from pols.choices.samplings import BlockChances
from pols.config.settings import Settings
from pols.problem.model import Problem
from pols.solver.auto.block_norms import coherence, squared_step_norm
from pols.solver.auto.grid import step_grid
from pols.solver.auto.model import model_of
from pols.solver.auto.observed import Observed
from pols.solver.auto.pilot import Pilot, run_pilot
from pols.solver.auto.search import RatedPlan, best_plan
from pols.solver.auto.spectrum import bin_spectrum
from pols.solver.schedule import StepPlan

# The passes over A that go into its spectrum. A longer run reaches smaller eigenvalues.
_PASS_RANGE = (10, 60)
_SHARE_OF_PASSES = 1 / 8  # of those that a trial makes
_FREE_ENTRIES = 2e7  # reading so many takes no time worth saving
_PILOT_PASSES = 2  # times as many, because they multiply one vector and not five
_EVEN_COLUMNS = 2.0  # squared norms within this factor gain too little from steps of their own
_MOST_RISK = 0.01  # that a fixed mask makes a long column look short
_UNMOVED = 0.05  # time constants: a direction that the whole run gives no more stays where it is


def automatic_plan(
    problem: Problem,
    settings: Settings,
    observation: Observation | None,
    chances: BlockChances | None,
) -> StepPlan:
    """Choose the step sizes of a run, from what a trial sees of its problem."""
    observed = Observed.of(problem, settings, observation, chances)
    scales = _column_scales(observed)
    passes = _passes(observed, settings.iterations)
    pilot = run_pilot(observed, scales, _PILOT_PASSES * passes)
    if isinstance(settings.method, OwnRule):  # step.alpha is one number
        scales = scales[:1]
    rated = [_best_with(scale, observed, pilot, settings, passes) for scale in scales]
    plan = min(rated, key=lambda candidate: candidate.error).plan

    # The plans are for an unbiased step. The mean step of a biased method is κ times that.
    kappa = settings.method.mean_factors(settings.p, settings.q).kappa
    return plan._replace(column_scale=plan.column_scale / kappa)


def _column_scales(observed: Observed) -> list[np.ndarray]:
    """The candidates for α's factors: one for all columns, then 1/(mean square) for each."""
    mean_squares = observed.columns.squares / observed.blocks.m
    common = np.full(observed.blocks.n, 1 / (mean_squares.mean() or 1.0))
    are_even = mean_squares.max() <= _EVEN_COLUMNS * mean_squares.min()
    # Without full rank, steps that differ by column lead to another solution than the shortest.
    if observed.full_rank and not are_even and _norms_are_known(observed):
        return [common, 1 / mean_squares]
    return [common]


def _norms_are_known(observed: Observed) -> bool:
    """Whether a fixed mask is unlikely to have hidden all large entries of any column."""
    chances_that_all_are_hidden = (1 - observed.fixed_p) ** observed.columns.large_entries
    return bool(chances_that_all_are_hidden.sum() < _MOST_RISK)


def _passes(observed: Observed, iterations: int) -> int:
    passes_of_a_trial = iterations / observed.blocks.s
    affordable = _SHARE_OF_PASSES * passes_of_a_trial + _FREE_ENTRIES / observed.A.size
    return int(np.clip(affordable, *_PASS_RANGE))


def _best_with(
    scale: np.ndarray, observed: Observed, pilot: Pilot, settings: Settings, passes: int
) -> RatedPlan:
    observed = observed.in_units(scale)
    pilot = pilot.in_units(scale)
    first_error = settings.start(observed.blocks.n) / np.sqrt(scale) - pilot.x
    step_norm = squared_step_norm(observed)
    # No stable run moves a direction whose eigenvalue is much smaller than this.
    cutoff = _UNMOVED * observed.blocks.st * step_norm / settings.iterations

    bins = bin_spectrum(observed, first_error, observed.bias_at(pilot.x), passes, cutoff)
    model = model_of(observed, bins, pilot, scale, coherence(observed))
    grid = step_grid(observed, bins, step_norm, cutoff, settings.iterations)
    return best_plan(model, grid, settings, scale)
