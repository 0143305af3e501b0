"""One curve of a trace, with its labels and its verdict."""

from collections import ChainMap
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pols.arithmetic import ceil_div
from pols.choices.methods import METHODS
from pols.choices.samplings import CONTIGUOUS, ByNorm
from pols.display.text import plain_number
from pols.errors import InputError
from pols.trace.format import Trace
from pols.trace.statistics import mean_of

PREDICTIONS = ("expected", "bound")  # the theory's arrays, with a number for each point
MAX_PANELS = 64  # eight by eight, which is already the size of a poster
THREADS_NOTE = "no seconds for {}, whose work on other threads or processes cannot be timed"

_IN_A_LEGEND = {
    "diverged": "diverges",
    "broke down": "breaks down",
    "have no estimate": "has no estimate",
}

# A high but level horizon is no divergence, and its mean wanders by less than these.
_RISING = 1.3  # the ratio of the run's last quarter to the one before
_SWINGING = 1e3  # the ratio of the highest to the lowest in its second half


@dataclass(frozen=True)
class CurveView:
    """One curve's part of a trace's arrays and of its `meta`."""

    trace: Trace
    index: tuple[int, int]  # panel, curve

    @property
    def _panel(self) -> dict[str, Any]:
        panel, _ = self.index
        return self.trace.meta["panels"][panel]

    @property
    def meta(self) -> dict[str, Any]:
        """The curve's label, math, settings and notes."""
        _, curve = self.index
        return self._panel["curves"][curve]

    @property
    def settings(self) -> dict[str, Any]:
        return self.meta["settings"]

    @property
    def written(self) -> dict[str, Any]:
        """The settings, with `tau: n` and `ell: m` as words, which hold whatever the size."""
        config = self.trace.meta["config"]
        panel, curve = self.index
        layers = ChainMap(config["curves"][curve], config["panels"][panel], config, {"tau": "n"})
        sizes = {key: layers.get(key) for key in ("ell", "tau") if key in self.settings}
        words = {key: size for key, size in sizes.items() if isinstance(size, str)}
        unstated = {} if self.is_an_estimator else {"blocks": CONTIGUOUS}  # by earlier releases
        return unstated | self.settings | words

    @property
    def has_own_label(self) -> bool:
        """Whether the config gives it a label."""
        _, curve = self.index
        return not {"label", "math"}.isdisjoint(self.trace.meta["config"]["curves"][curve])

    @property
    def label(self) -> str:
        return self.meta["label"]

    @property
    def panel_label(self) -> str:
        return self._panel["label"]

    @property
    def name(self) -> str:
        return curve_name(self.panel_label, self.label)

    @property
    def iteration(self) -> np.ndarray:
        return self.trace.iteration[self.index]

    @property
    def error(self) -> np.ndarray:
        return self.trace.error[self.index]

    @property
    def metrics(self) -> dict[str, np.ndarray]:
        """The curve's metrics beside the error, by name."""
        return {name: values[self.index] for name, values in self.trace.metrics.items()}

    def measured(self, metric: str) -> np.ndarray:
        """The error or another metric: trials × points."""
        return self.error if metric == "error" else self.trace.metrics[metric][self.index]

    def final(self, metric: str) -> float:
        """The metric's last value, as a mean over the trials."""
        return float(mean_of(self.measured(metric)[:, -1]))

    def final_prediction(self, name: str) -> float | None:
        values = self.optional(name)
        return None if values is None else values[-1]

    def is_own_metric(self, name: str) -> bool:
        """Whether the metric is a user's function, which may have a built-in one's name."""
        return any(record["name"] == name for record in self.trace.meta.get("metrics", ()))

    @property
    def is_an_estimator(self) -> bool:
        """Whether it takes no steps, and has the same values in every record."""
        return "estimator" in self.settings

    @property
    def is_oracle(self) -> bool:
        """Whether its rule's setup reads the complete data, which no real method has."""
        return self.meta.get("is_oracle", False)

    @property
    def shares_its_problem(self) -> bool:
        """Whether all its trials ran on one problem, as they did in earlier releases."""
        return self.meta.get("problems", 1) == 1

    @property
    def chosen(self) -> dict[str, float]:
        """The numbers that `best_of` has chosen, by names such as "alpha" and "params.beta"."""
        chosen = {}
        for name in self.meta.get("tuned", ()):
            key, _, entry = name.partition(".")
            chosen[name] = self.settings[key][entry] if entry else self.settings[key]
        return chosen

    def choices_at_an_edge(self) -> Iterator[str]:
        """A phrase for each chosen number that no candidate lies beyond."""
        for name, value in self.chosen.items():
            candidates = self.meta["tuned"][name]
            if len(candidates) > 1 and value in (min(candidates), max(candidates)):
                edge = "smallest" if value == min(candidates) else "largest"
                yield (
                    f"the best {name} is {plain_number(value)}, the {edge} candidate; a better one "
                    "may lie beyond it"
                )

    @property
    def stop(self) -> dict[str, float]:
        """The entries of its `stop`, or none."""
        return self.settings.get("stop", {})

    @property
    def stop_phrase(self) -> str:
        """What ends its trials, in words that follow "trials"."""
        if not self.stop:
            return "have no stop, and take all their steps"
        entries = dict(self.stop)
        every = entries.pop("every", 1)
        ((metric, tolerance),) = entries.items()
        tested = f", which is tested every {every:,.0f} steps" if every > 1 else ""
        return f"stop at or below {tolerance:g} in {metric}{tested}"

    @property
    def has_stopped(self) -> np.ndarray:
        """Whether each trial has reached a tolerance."""
        stop_steps = self.optional("stop_steps")
        return np.full(len(self.error), False) if stop_steps is None else np.isfinite(stop_steps)

    @property
    def steps(self) -> np.ndarray:
        """The steps that each trial has taken by each record, until it stopped or diverged."""
        is_lost = np.isinf(self.error)
        last_record = np.where(is_lost.any(axis=1), is_lost.argmax(axis=1), -1)
        ends = self.iteration[last_record]
        if (stop_steps := self.optional("stop_steps")) is not None:
            ends = np.where(np.isnan(stop_steps), ends, stop_steps).astype(int)
        return np.minimum(self.iteration, ends[:, None])

    @property
    def elapsed(self) -> np.ndarray | None:
        """The seconds of each trial until each record, if it has times."""
        if (elapsed := self.optional("elapsed")) is not None:
            return elapsed
        seconds = self.optional("seconds")  # all that earlier releases stored
        steps = self.steps
        return None if seconds is None else seconds[:, None] * steps / steps[:, -1:]

    @property
    def timing(self) -> str:
        """How the times were found, as docs/traces.md lists, or else by an "earlier" pols."""
        return self.meta.get("timing", "earlier")

    @property
    def kind_of_code(self) -> str:
        """What took its steps. One method can differ tenfold in speed between these."""
        if self.is_an_estimator:
            return "an estimator"
        if self.settings["method"] in METHODS:
            return "a built-in method"
        is_in_python = self.timing == "python" or self.settings.get("compile") is False
        return "a rule in Python" if is_in_python else "a compiled rule"

    @property
    def trials_without_limit(self) -> int | None:
        """How many fixed masks leave the method no limit point, or None if that is not known."""
        limits = self.optional("limit")
        return None if limits is None else int(np.isinf(limits).sum())

    def rows_read(self, steps: np.ndarray) -> np.ndarray:
        """The mean number of rows read in so many steps. The last block of rows may be short."""
        m = self.settings["m"]
        ell = self.settings.get("ell", 1)  # an estimator has neither that nor steps
        if (per_step := self.optional("rows_per_step")) is not None:
            return steps * per_step.mean()
        if self.settings.get("sampling") == ByNorm.name:  # an earlier trace: take rows as alike
            whole_blocks, rest = divmod(m, ell)
            return steps * ((whole_blocks * ell**2 + rest**2) / m)
        return steps * (m / ceil_div(m, ell))

    def optional(self, name: str) -> np.ndarray | None:
        """The curve's part of an array that a trace may lack, or None."""
        array = getattr(self.trace, name)
        if array is None or np.isnan(array[self.index]).all():
            return None
        return array[self.index]

    @property
    def warnings(self) -> list[str]:
        """What the run has found that could make the curve mislead."""
        return self.meta.get("warnings", [])

    @property
    def has_broken_down(self) -> bool:
        """Whether a single step of its rule has lost some trial, or an estimator has no answer."""
        return bool(self.meta.get("breakdown"))

    @property
    def fate(self) -> str:
        """What has become of the trials whose error is inf, in words that follow "trials"."""
        if not self.has_broken_down:
            return "diverged"
        return "have no estimate" if self.is_an_estimator else "broke down"

    @property
    def divergence(self) -> str | None:
        """A phrase that says how the curve diverges or breaks down, or None if it does neither."""
        error = self.error
        steps = self.iteration
        lost = np.count_nonzero(np.isinf(error[:, -1]))
        if self.has_broken_down:
            broken, first = self.meta["breakdown"]["trials"], self.meta["breakdown"]["first"]
            others = f", and {lost - broken} diverged" if lost > broken else ""
            return f"{broken} of {len(error)} trials {self.fate}{others}; {first}"
        if lost:
            first = steps[np.isinf(error).any(axis=0).argmax()]
            return f"{lost} of {len(error)} trials diverged, the first by step {first}"

        # The quarters are those of the steps, however the records are spaced.
        evenly = np.linspace(0, steps[-1], len(steps)).round()
        mean = error.mean(axis=0)[np.searchsorted(steps, evenly)]
        start = max(mean[0], 1.0)
        quarter = max(1, len(steps) // 4)
        last_quarter = mean[-quarter:]
        third_quarter = mean[-2 * quarter : -quarter]
        if mean[-1] > start and last_quarter.mean() > _RISING * third_quarter.mean():
            return f"diverging: the mean error is {mean[-1]:.2g} and growing"
        late = mean[-2 * quarter :]
        if late.max() > _SWINGING * max(late.min(), start):
            return f"unstable: the mean error swings between {late.min():.2g} and {late.max():.2g}"
        return None


def failures_of(curves: Iterable[CurveView]) -> str:
    """A legend's words for those of the curves that have a `divergence`."""
    return " or ".join(sorted({_IN_A_LEGEND[curve.fate] for curve in curves if curve.divergence}))


def tuned_names(curves: Iterable[CurveView]) -> list[str]:
    """The settings that `best_of` has chosen for any of these curves."""
    return list(dict.fromkeys(name for curve in curves for name in curve.chosen))


def oracle_mark(curves: Iterable[CurveView]) -> str:
    """What follows the label of a row or a line, if any of its curves sees the complete data."""
    return " (oracle)" if any(curve.is_oracle for curve in curves) else ""


def require_drawable(panels: int, place: str = "") -> None:
    if panels > MAX_PANELS:
        raise InputError(
            f"{place}{panels} panels, and a figure holds {MAX_PANELS}; vary these settings under "
            "`curves`, or run with --no-plot and export with `pols show --csv`"
        )


def curve_name(panel_label: str, curve_label: str) -> str:
    name = f"curve {curve_label!r}"
    return f"{name} in panel {panel_label!r}" if panel_label else name


def curves_of(trace: Trace) -> Iterator[CurveView]:
    return (CurveView(trace, (i, j)) for i, j in np.ndindex(trace.error.shape[:2]))
