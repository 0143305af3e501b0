"""One trial of a rule, from its own instance of the function to the files that it has read."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from pols.config.settings import Settings
from pols.errors import listing
from pols.rules.descent import RuleDescent
from pols.rules.terms import Terms
from pols.solver.trial import OnSteps, Simulation, TrialRecord
from pols.usercode.function import UserFunction
from pols.usercode.loading import digests_of


class RuleTrials(NamedTuple):
    simulation: Simulation
    rule: UserFunction
    settings: Settings
    terms: Terms
    notify: Callable[[str], object]

    def run(self, trial: int, on_steps: OnSteps) -> tuple[TrialRecord, dict[str, str]]:
        """Also return the digests of the files that the rule first read during its steps."""
        rule = self.rule
        instance = rule.instance(self.terms.is_alone)
        make_descent = partial(
            RuleDescent,
            rule=rule,
            instance=instance,
            settings=self.settings,
            terms=self.terms,
            trial=trial,
            notify=self.notify,
        )
        record = self.simulation.run(trial, on_steps, make_descent)

        known = {rule.file, *rule.files, *instance.snapshot.own_files}
        late_reads = digests_of(instance.reads - known)
        if late_reads and rule.is_certain:
            self.notify(
                f"{rule.title} is not cached, because it reads {listing(late_reads)} during its "
                "steps; to have it cached, read that outside the function"
            )
        return record, late_reads
