"""One trial of a rule, from its own instance of the function and its setup to its last step."""

from collections.abc import Callable
from functools import partial

from pols.rules.descent import RuleDescent, RuleInTrial
from pols.rules.state import data_of, set_up
from pols.rules.terms import Terms
from pols.solver.sampling import rule_generator
from pols.solver.trial import OnSteps, Simulation, Trial, TrialRecord
from pols.usercode.function import UserFunction


def run_trial(
    simulation: Simulation,
    trial: Trial,
    *,
    rule: UserFunction,
    terms: Terms,
    on_steps: OnSteps,
    notify: Callable[[str], object],
) -> TrialRecord:
    problem, settings = simulation.curves[0]
    (calls,) = trial.calls
    instance = calls.instance(rule, terms.is_alone)
    params = rule.bind(instance.function, calls.params)
    rng = rule_generator(settings.seed, trial.number)
    state = None
    if setup := calls.companion(rule):
        data = data_of(problem, trial.observation, settings.p, settings.q, rng)
        state = set_up(setup, data)
        del data  # a masked copy of A is kept only if the state holds it

    make_descent = partial(
        RuleDescent,
        own=RuleInTrial(rule, instance, params, rng, state),
        settings=settings,
        terms=terms,
        trial=trial.number,
        notify=notify,
    )
    return simulation.run_alone(trial, on_steps, make_descent)
