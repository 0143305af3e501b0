"""One trial of a rule, from its own instance of the function to the files that it has read."""

from collections.abc import Callable
from functools import partial

from pols.config.settings import Settings
from pols.errors import listing
from pols.rules.descent import RuleDescent
from pols.rules.terms import Terms
from pols.solver.trial import OnSteps, Simulation, TrialRecord
from pols.usercode.function import UserFunction
from pols.usercode.loading import digests_of


def run_trial(
    simulation: Simulation,
    trial: int,
    *,
    rule: UserFunction,
    settings: Settings,
    terms: Terms,
    on_steps: OnSteps,
    notify: Callable[[str], object],
) -> tuple[TrialRecord, dict[str, str]]:
    """Also return the digests of the files that the rule first read during its steps."""
    instance = rule.instance(terms.is_alone)
    make_descent = partial(
        RuleDescent,
        rule=rule,
        instance=instance,
        settings=settings,
        terms=terms,
        trial=trial,
        notify=notify,
    )
    record = simulation.run(trial, on_steps, make_descent)

    known = {rule.file, *rule.files, *instance.snapshot.own_files}
    late_reads = digests_of(instance.reads - known)
    if late_reads and rule.is_certain:
        notify(
            f"{rule.title} is not cached, because it reads {listing(late_reads)} during its "
            "steps; to have it cached, read that outside the function"
        )
    return record, late_reads
