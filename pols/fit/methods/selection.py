"""Which mixture fills a table's holes, and how far the weights depend on that choice.

Components are added one at a time, to a mixture with one regression. Each fit also starts one with
a regression for each component. Akaike's criterion then chooses among them all.
"""

from functools import partial
from itertools import cycle, islice
from typing import NamedTuple, Self

import numpy as np

from pols.fit.methods.em import EmFit, Expectation, estimate_from
from pols.fit.methods.estimate import Estimate
from pols.fit.methods.mixture import Components, Mixture, WeightedRows, assign
from pols.fit.table import Table
from pols.fit.uncertainty import Regression, Uncertainty

_MOST_COMPONENTS = 12
_ROWS_A_COLUMN = 5  # in each component, on average
_PATIENCE = 2  # further components that are tried after the best fit so far
_CLEAR_GAIN = 1.5  # in log likelihood for each parameter, to give up one Gaussian
_SINGULAR = 1e-6  # an eigenvalue: such an exact relation fills the holes by itself
# A column is the same in all components if one value has this share of it. Components would
# otherwise shrink onto that value, for a likelihood that says nothing of the holes.
_TIED = 0.2
# But its values must be learnt if its holes hide this many times more than any untied column's.
_MOST_HIDDEN = 1.5

_RESAMPLES = 40
_RIVALS = 4  # the best fits, over which the resamples are dealt

# A long table's mixture is found on a sample, and then takes a few steps of EM on all rows.
_SAMPLE_ROWS = 2**13
_SAMPLE_ENTRIES = 2**17
_FULL_PASSES = 3


class Candidate(NamedTuple):
    form: Mixture
    theta: np.ndarray
    gain: float  # in log likelihood, over one Gaussian

    def score(self, cost: float = 1.0) -> float:
        """Take a cost for each parameter off the gain. With 1, this is Akaike's criterion."""
        return self.gain - cost * self.form.parameters(len(self.theta))


class MixtureFit(NamedTuple):
    table: Table
    rows: WeightedRows
    share: float  # of the table's rows, that `rows` holds
    chosen: list[Candidate]  # whose fillings of the holes are averaged
    rivals: list[Candidate]

    @classmethod
    def of(cls, table: Table, gaussian: EmFit) -> Self | None:
        """Fit mixtures, and return None if none is clearly better than the one Gaussian."""
        if gaussian.model.smallest < _SINGULAR:
            return None
        sample = table.sample(min(_SAMPLE_ROWS, _SAMPLE_ENTRIES // (table.n + 1)))
        rows = WeightedRows.of(sample)
        common = _common_columns(sample, gaussian.estimate.slopes)
        form = Mixture(gaussian.moments, common, has_one_regression=True)
        candidates = _candidates(table, rows, form)
        if not candidates:
            return None

        ranked = sorted(candidates, key=Candidate.score, reverse=True)
        best = ranked[0]
        share = len(sample) / gaussian.estimate.rows
        chosen = [best]
        if share == 1 and not best.form.has_one_regression:
            # Where holes are dense, such regressions rest on few rows. Averaging steadies them.
            alike = (other for other in candidates if not other.form.has_one_regression)
            chosen = [other for other in alike if len(other.theta) <= len(best.theta)]
        rivals = chosen if len(chosen) > _RIVALS else ranked[:_RIVALS]
        return cls(table, rows, share, chosen, rivals)

    def estimate(self, steps: int) -> Estimate:
        sums = self._chosen_sums() if self.share == 1 else self._sums_of_all_rows()
        rows = sums[-1, -1]
        return estimate_from(self.table, Expectation(sums / rows, np.nan, round(rows)), steps)

    def uncertainty(self, gaussian: Uncertainty, through_origin: bool) -> Uncertainty:
        """Refit the rival mixtures on reweighted rows, and measure how far the weights stray.

        Rubin, "The Bayesian bootstrap", 1981, https://doi.org/10.1214/aos/1176345338
        """
        regression = Regression.of(self.table, np.zeros(self.table.n + 1), through_origin)
        rng = np.random.default_rng(0)
        resampled = []
        for form, theta, _ in islice(cycle(self.rivals), _RESAMPLES):
            weights = rng.exponential(size=len(self.rows.weights))
            theta = form.fit(self.rows._replace(weights=weights), theta).theta
            if self.share < 1:  # passes over all rows leave only part of the sample's noise
                steadier = self.rows._replace(weights=1 + self.share * (weights - 1))
                for _ in range(_FULL_PASSES):
                    theta = assign(steadier, form.components(theta)).sums()
            resampled.append(regression.coefficients(theta.sum(axis=0)))
            self.table.advance(len(weights))
        deviations = np.array(resampled) - regression.coefficients(self._chosen_sums())
        covariance = deviations.T @ deviations / _RESAMPLES + (1 - self.share) * gaussian.covariance
        freedom = min(gaussian.degrees_of_freedom, _RESAMPLES)
        return gaussian._replace(covariance=covariance, degrees_of_freedom=freedom)

    def _chosen_sums(self) -> np.ndarray:
        return np.mean([candidate.theta.sum(axis=0) for candidate in self.chosen], axis=0)

    def _sums_of_all_rows(self) -> np.ndarray:
        form, theta, _ = self.chosen[0]
        for _ in range(_FULL_PASSES):
            theta = np.asarray(sum(self.table.map_chunks(partial(_sums, form.components(theta)))))
        return theta.sum(axis=0)


def _sums(components: Components, chunk: np.ndarray) -> np.ndarray:
    parts = np.array_split(chunk, len(components.offsets))  # since each component copies its rows
    return np.sum([assign(WeightedRows.of(part), components).sums() for part in parts], axis=0)


def _common_columns(sample: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The predictors with many ties, unless it is mainly their holes that matter, and the 1."""
    predictors = sample[:, :-1]
    is_tied = np.array([_has_ties(column) for column in predictors.T])
    hidden = np.isnan(predictors).mean(axis=0) * slopes**2  # of the target's variance
    is_common = is_tied & (hidden <= _MOST_HIDDEN * hidden[~is_tied].max(initial=0))
    return np.append(np.flatnonzero(is_common), sample.shape[1])


def _has_ties(column: np.ndarray) -> bool:
    _, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    return bool(counts.max(initial=0) >= _TIED * counts.sum())


def _candidates(table: Table, rows: WeightedRows, shared: Mixture) -> list[Candidate]:
    m, size = rows.values.shape
    separate = shared._replace(has_one_regression=False)
    theta, of_one, _ = shared.fit(rows, m * shared.prior[None])
    candidates: list[Candidate] = []
    for count in range(2, min(m // (_ROWS_A_COLUMN * size), _MOST_COMPONENTS) + 1):
        theta, log_likelihood, _ = shared.fit(rows, shared.split(rows, theta))
        freed = separate.fit(rows, theta)
        candidates.append(Candidate(shared, theta, log_likelihood - of_one))
        candidates.append(Candidate(separate, freed.theta, freed.log_likelihood - of_one))
        table.advance(m)
        best = max(candidates, key=lambda candidate: candidate.score(_CLEAR_GAIN))
        if count >= len(best.theta) + _PATIENCE or max(map(Candidate.score, candidates)) < 0:
            break
    return candidates if any(c.score(_CLEAR_GAIN) > 0 for c in candidates) else []
