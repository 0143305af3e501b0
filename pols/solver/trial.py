"""One trial of the paper's experiment: mask complete data, descend, and record the error."""

from collections.abc import Callable, Iterator

import numpy as np

from pols.compilation.layout import padded
from pols.solver.descent import Descent, make_sampler
from pols.solver.masks import Mask, TrialSeeds
from pols.solver.recipe import DIVERGED, Recipe
from pols.solver.state import System
from pols.solver.steps import StepPlan, automatic_plan, step_bounds


def run_trial(
    padded_A: np.ndarray,
    b: np.ndarray,
    x_star: np.ndarray,
    recipe: Recipe,
    seeds: TrialSeeds,
    records: np.ndarray,
    on_steps: Callable[[int], object] = lambda steps: None,
) -> np.ndarray:
    """‖xᵏ − x*‖² / ‖x*‖² at the steps `records`, and inf from where the trial diverged.

    `on_steps` hears of progress many times a second, and may raise to end the trial.
    """
    m, n = len(b), len(x_star)
    if recipe.has_fixed_holes:
        mask = Mask.draw(m, n, recipe.p, recipe.q, seeds.fixed_mask)
        sampler, b = make_sampler(seeds.kernel, n, fixed_bits=mask.A_bits), b * mask.b_seen
    else:
        mask, sampler = None, make_sampler(seeds.kernel, n, p=recipe.p, q=recipe.q)

    weight_A, weight_b, correction = recipe.weights
    corrections = padded(np.full(n, correction))
    system = System(padded_A, b, n, recipe.ell, recipe.tau, weight_A, weight_b, corrections)
    plan = plan_steps(padded_A[:, :n], recipe, mask, seeds.pilot)
    descent = Descent(np.zeros(n), recipe.ell, plan, sampler)

    # Step 0 is 1 by definition; summed in another order it could differ in the last place.
    errors, size = np.where(records == 0, 1.0, np.inf), float(np.square(x_star).sum())
    done = int(np.count_nonzero(records == 0))
    while done < len(records):
        before = descent.k
        distances = descent.stretch(system, records[done:], x_star)
        on_steps(descent.k - before)
        sound = np.logical_and.accumulate(distances <= DIVERGED * size)
        errors[done : done + sound.sum()] = distances[sound] / size
        done += len(distances)
        if not sound.all():
            on_steps(recipe.iterations - descent.k)
            break
    return errors


def plan_steps(
    A: np.ndarray, recipe: Recipe, fixed_mask: Mask | None, seed: np.random.SeedSequence
) -> StepPlan:
    """The recipe's own steps, or the automatic rule's, which sees A through masks only."""
    m, n = A.shape
    if recipe.stages is not None:
        return StepPlan(recipe.stages, np.ones(n), recipe.tail_start)

    def observe() -> Iterator[tuple[slice, np.ndarray]]:
        mask = fixed_mask or Mask.draw(m, n, recipe.p, recipe.q, seed.spawn(1)[0])
        return ((rows, A_hat / recipe.p) for rows, A_hat in mask.observe(A, recipe.ell))

    # One fresh mask on a sparse column can miss every large entry in it.
    repeats = 1 if fixed_mask or recipe.p > 0.99 else min(round(2 / recipe.p), 10)
    bounds = step_bounds(observe, m, recipe.ell, recipe.blocks(m, n)[1], recipe.p, repeats)
    plan = automatic_plan(bounds, recipe.iterations, recipe.average)
    # The bounds describes Â/p; the naive update works on Â, whose steps are p² times shorter.
    return plan._replace(column_scale=plan.column_scale / (recipe.weights[0] * recipe.p**2))
