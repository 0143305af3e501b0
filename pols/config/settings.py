"""Every config key, declared once.

A field of `Settings` is a key that acts on a curve's trials. Declaring it is enough for it to be
checked, overridden, swept, labelled, stored in the trace and covered by the cache's key. The solver
and the theory then read it as `settings.NAME`.
"""

import math
from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from typing import Any, Literal, Self

import numpy as np

from pols.choices.estimators import Estimator
from pols.choices.masks import MASKS, Mask, OwnMask
from pols.choices.methods import METHODS, Method, OwnRule
from pols.choices.metrics import Metric, OwnMetric, metric_fault
from pols.choices.samplings import CONTIGUOUS, RANDOM, SAMPLINGS, Order, Sampling
from pols.choices.schedule import (
    SPACINGS,
    Average,
    Decay,
    Linear,
    Logarithmic,
    Spacing,
    Stage,
    Stop,
    fit_stages,
)
from pols.config import phrases, types
from pols.config.inputs import Scope, Start
from pols.config.phrases import Label
from pols.config.types import ValueType
from pols.errors import SettingError
from pols.problem.chunks import Blocks
from pols.problem.gaussian import GaussianSource
from pols.problem.own import DataSource, FunctionSource, has_own_b
from pols.problem.source import ProblemSource
from pols.usercode.function import UserFunction

NO_STEP_SIZE = "no step size is given; set `alpha: auto`, a number, or a schedule"
_BURN_IN_PARTS = 10  # with given step sizes, the average leaves out the first of so many parts


@dataclass(frozen=True)
class Key:
    """The declaration of a config key: its type, its default, and how labels show it."""

    value_type: ValueType
    description: str  # which editors show
    _: KW_ONLY
    default: object = None  # as it would be written
    top_level_only: bool = False
    spellings: tuple[str, ...] = ()  # other names for it
    known_as: tuple[str, ...] = ()  # names that other programs have for it, and that are refused

    replaces: tuple[str, ...] = ()  # keys that it takes the place of, and cannot stand beside
    value_replaces: Callable[[Any], tuple[str, ...]] = lambda value: ()  # for some values, more
    source: type[ProblemSource] | None = None  # of the problem; it replaces other such keys

    label: Callable[[Any], Label] | None = None  # for a value; by default `NAME = VALUE`
    symbol: str | None = None  # in mathematics, for that default and for an axis
    axis_label: str | None = None  # of a sweep, if the symbol is too little
    label_if_unset: Label | None = None  # for a curve that differs only by lacking it
    default_goes_unsaid: bool = False  # in a label that has something else to say


# These make the problem. A source receives those that it lists in its `keys`.
_PROBLEM_KEYS = {
    "data": Key(
        types.DATA,
        "Your own complete problem; files are relative to the config",
        source=DataSource,
        replaces=("m", "n"),
        value_replaces=lambda data: ("rhs",) if has_own_b(data) else (),
        label=phrases.data,
    ),
    "problem": Key(
        types.OWN_PROBLEM,
        "Your function FILE.py:NAME that returns A, b and perhaps x",
        source=FunctionSource,
        value_replaces=lambda reference: ("rhs",),
        label=lambda reference: phrases.built_in_or_own(reference, built_in=()),
        label_if_unset=Label.of_words("Gaussian problem"),
    ),
    "m": Key(
        types.COUNT, "Rows of the Gaussian problem, or of your own", replaces=("data",), symbol="m"
    ),
    "n": Key(
        types.COUNT,
        "Columns of the Gaussian problem, or of your own",
        replaces=("data",),
        symbol="n",
    ),
    "rhs": Key(
        types.word("consistent", "inconsistent"),
        "Whether b lies in the range of A",
        default="consistent",
        label=phrases.rhs,
    ),
}


def _setting(
    value_type: ValueType, description: str, *, via_stages: bool = False, **more: Any
) -> Any:
    """Declare a field with its `Key`. One that acts only via `stages` is never compared."""
    key = Key(value_type, description, **more)
    return field(metadata={"key": key}, repr=not via_stages, compare=not via_stages)


@dataclass(frozen=True)
class Settings:
    """The config keys that decide how one curve's trials run, as the solver needs them.

    Words have become objects and numbers: `method: skip` is a `Method`, and `tau: n` is n. A key
    that is not set and has no default is None. Labels list the keys in this order.
    """

    ell: int = _setting(
        types.block_size("ell", of="m"),
        "Rows in a block, or m",
        default=1,
        spellings=("ℓ",),
        known_as=("l", "batch", "batch_size", "block_size"),
        symbol=r"\ell",
    )
    tau: int = _setting(
        types.block_size("tau", of="n"),
        "Columns in a block, or n",
        default="n",
        spellings=("τ",),
        symbol=r"\tau",
    )
    p: float = _setting(types.SHARE, "Share of A that is observed", default=1.0, symbol="p")
    q: float = _setting(types.SHARE, "Share of b that is observed", default=1.0, symbol="q")
    method: Method = _setting(
        types.METHOD,
        "Algorithm 2, a built-in rival, or your rule as FILE.py:NAME",
        default="debiased",
        known_as=("algorithm", "optimizer", "rule", "solver"),
        replaces=("estimator",),
        label=lambda name: phrases.built_in_or_own(name, METHODS),
    )
    estimator: Estimator | None = _setting(
        types.ESTIMATOR_CHOICE,
        "In place of steps: a method of pols fit, mean_fill, complete_rows, or FILE.py:NAME",
        replaces=("method",),
        label=phrases.estimator,
    )
    params: tuple[tuple[str, float], ...] | None = _setting(
        types.PARAMS, "Keyword arguments of your functions; each gets those that it names"
    )

    compile: bool | None = _setting(
        types.FLAG,
        "false runs your rule in Python, for a short run or a debugger",
        label=lambda compiles: Label.of_words("compiled" if compiles else "in Python"),
        label_if_unset=Label.of_words("compiled"),
    )
    sampling: Sampling = _setting(
        types.choice(SAMPLINGS),
        "Draw blocks equally often or by their squared norms, or pass over the rows",
        default="uniform",
        label=lambda name: Label.of_words(f"{name} sampling"),
        default_goes_unsaid=True,
    )
    blocks: str = _setting(
        types.word(CONTIGUOUS, RANDOM),
        "Whether a block's rows are neighbours, as in the paper, or are drawn one by one",
        default=CONTIGUOUS,
        label=lambda name: Label.of_words(f"{name} blocks"),
        default_goes_unsaid=True,
    )
    mask: Mask = _setting(
        types.MASK_CHOICE,
        "A new mask at every step, one for each trial, or your own as FILE.py:NAME",
        default="fresh",
        label=lambda name: phrases.mask(name, MASKS),
    )
    alpha: float | Literal["auto"] | None = _setting(
        types.STEP_OR_AUTO,
        "Constant step size, auto, or {best_of: CANDIDATES} to tune it",
        spellings=("α",),
        known_as=("lr", "learning_rate", "eta", "step", "step_size", "stepsize"),
        replaces=("schedule",),
        label=phrases.alpha,
        symbol=r"\alpha",
        axis_label=r"step size $\alpha$",
        via_stages=True,
    )
    schedule: tuple[Stage, ...] | None = _setting(
        types.SCHEDULE,
        "Stages of constant step size",
        replaces=("alpha",),
        label=phrases.schedule,
        via_stages=True,
    )
    decay: Decay | None = _setting(
        types.DECAY,
        "Multiply step k by (1 + k/after)^-power",
        label=phrases.decay,
        label_if_unset=Label.of_words("no decay"),
    )
    x0: Start | None = _setting(
        types.START,
        "File of the starting point, which is otherwise 0",
        label=phrases.start,
        label_if_unset=Label("x0 = 0", "$x^0 = 0$"),
    )
    average: Average | None = _setting(
        types.AVERAGE,
        "Report the tail average of the iterates: true, or {after: STEP}",
        default=False,
        label=phrases.average,
        default_goes_unsaid=True,
    )
    iterations: int = _setting(
        types.COUNT,
        "Number of steps; by default a schedule's total",
        known_as=("steps", "epochs", "n_epochs", "num_epochs", "iters", "max_iter", "n_iter"),
        label=lambda steps: Label(f"{steps} steps", f"{steps:,} steps"),
    )
    stop: Stop | None = _setting(
        types.STOP,
        "End a trial once a metric is at or below a value, as in {error: 1e-6}",
        known_as=("tol", "tolerance"),
        label=phrases.stop,
        label_if_unset=phrases.NO_STOP,
    )
    metrics: tuple[Metric, ...] | None = _setting(
        types.METRIC_LIST,
        "What to record beside the error: risk, residual, or your own as FILE.py:NAME",
        top_level_only=True,
    )
    points: int = _setting(
        types.whole(least=2),
        "Records, from step 0 to the end",
        default=201,
        top_level_only=True,
    )
    spacing: Spacing = _setting(
        types.choice(SPACINGS),
        "Space the records evenly in the steps, or in their logarithm, as is usual with stop",
        default="linear",
        top_level_only=True,
    )
    seed: int = _setting(
        types.whole(least=0, most=None),
        "Seed of the problem and the trials",
        default=0,
        known_as=("random_state",),
        top_level_only=True,
    )
    keep_x: bool = _setting(
        types.FLAG,
        "Keep each trial's final estimate in the trace",
        default=False,
        top_level_only=True,
    )

    is_tuning: bool = False  # its trials only choose a candidate, and need no times or limit points

    # From `alpha` or `schedule`. They add up to `iterations`, and are None for `alpha: auto`.
    # A rule may have neither key, and then its step size is NaN. An estimator has no stage.
    stages: tuple[Stage, ...] | None = field(init=False)

    def __post_init__(self) -> None:
        schedule = self.schedule
        if isinstance(self.alpha, int | float):
            schedule = (Stage(self.alpha, self.iterations),)
        elif self.rule and not self.has_step_size:
            schedule = (Stage(math.nan, self.iterations),)
        stages = fit_stages(schedule, self.iterations) if schedule else None
        object.__setattr__(self, "stages", () if self.estimator else stages)  # the class is frozen

    @classmethod
    def of(cls, written: Mapping[str, Any], scope: Scope) -> Self:
        """Resolve checked values for a problem. Raises SettingError if one does not fit it."""
        resolved: dict[str, Any] = {}
        for name, key in _SETTING_KEYS.items():
            value = written.get(name, key.default)
            resolved[name] = None if value is None else key.value_type.resolve(value, scope)
        if resolved["compile"] or not isinstance(resolved["method"], OwnRule):
            resolved["compile"] = None  # it changes nothing then, so such curves share their work
        if resolved["blocks"] == RANDOM and resolved["sampling"].order is Order.CYCLIC:
            raise SettingError(
                "cyclic sampling takes the rows in order, so its blocks cannot be random; write "
                "`sampling: shuffle`, or `blocks: contiguous`",
                "blocks",
            )
        if resolved["estimator"]:
            _require_one_mask_and_no_stop(resolved["mask"], resolved["stop"])
            resolved |= {"iterations": 0, "spacing": Linear()}
        if resolved["stop"]:
            _require_reachable(resolved["stop"], resolved["metrics"] or (), resolved["iterations"])
            if "spacing" not in written:
                resolved["spacing"] = Logarithmic()
        return cls(**resolved)

    def for_any_trial(self) -> Self:
        """These settings without what neither the theory nor the automatic step depends on."""
        method = OwnRule(None) if isinstance(self.method, OwnRule) else self.method
        mask = OwnMask(None) if isinstance(self.mask, OwnMask) else self.mask
        return replace(
            self,
            method=method,
            mask=mask,
            params=None,
            compile=None,
            stop=None,
            metrics=None,
            seed=0,
            keep_x=False,
            is_tuning=False,
        )

    def functions(self) -> list[UserFunction]:
        """The user's functions that a trial calls."""
        chosen = (self.method, self.estimator, self.mask, *(self.metrics or ()))
        kinds = (OwnRule, Estimator, OwnMask, OwnMetric)
        own = [part for part in chosen if isinstance(part, kinds)]
        return [part.function for part in own if part.function]

    @property
    def rule(self) -> UserFunction | None:
        return self.method.function if isinstance(self.method, OwnRule) else None

    @property
    def has_random_blocks(self) -> bool:
        return self.blocks == RANDOM

    def partition(self, m: int, n: int) -> Blocks:
        return Blocks(m, n, self.ell, self.tau, self.has_random_blocks)

    def start(self, n: int) -> np.ndarray:
        return np.zeros(n) if self.x0 is None else self.x0.x

    def records(self) -> np.ndarray:
        """The steps after which the metrics are recorded."""
        return self.spacing.steps(self.iterations, self.points).round().astype(np.int64)

    @property
    def has_step_size(self) -> bool:
        return self.alpha is not None or self.schedule is not None

    @property
    def has_fixed_holes(self) -> bool:
        return self.mask.is_fixed and self.mask.may_hide(self.p, self.q)

    @property
    def tail_start(self) -> int:
        """With given step sizes, the average runs over the iterates after this step."""
        if self.burn_in is not None:
            return self.burn_in
        return self.iterations // _BURN_IN_PARTS

    @property
    def burn_in(self) -> int | None:
        """The steps before the average begins, or all if there is none. None if pols chooses."""
        if self.average is None:
            return self.iterations
        after = self.average.after
        return None if after is None else min(after, self.iterations)

    @property
    def is_averaged(self) -> bool:
        return self.burn_in != self.iterations


def _require_one_mask_and_no_stop(mask: Mask, stop: Stop | None) -> None:
    if not mask.is_fixed:
        raise SettingError(
            "an estimator needs one mask for its trial, and fresh masks change at every step; "
            "set `mask: fixed`",
            "estimator",
        )
    if stop:
        message = "an estimator takes no steps, and so cannot stop; give its curve `stop: false`"
        raise SettingError(message, "estimator")


def _require_reachable(stop: Stop, metrics: tuple[Metric, ...], iterations: int) -> None:
    if stop.every > iterations:
        raise SettingError(
            f"stop: every = {stop.every:,} is more than iterations = {iterations:,}, so no step "
            "would be tested; lower it, or take more steps",
            "stop",
        )
    by_name = {metric.name: metric for metric in metrics}
    if fault := metric_fault(stop.metric, by_name):
        raise SettingError(f"stop: the config {fault}", "stop")
    if stop.tolerance < 0 and not isinstance(by_name.get(stop.metric), OwnMetric):
        raise SettingError(f"stop: the {stop.metric} is a square, and never negative", "stop")


# These say what is computed and shown, and are no concern of the solver.
_OUTPUT_KEYS = {
    "theory": Key(types.FLAG, "Also compute and draw the exact expected error", default=False),
    "bound": Key(types.FLAG, "Also compute and draw Theorem 3's bound", default=False),
    "label": Key(
        types.LABEL,
        "Names a curve or a panel; at the top level, the figure",
        known_as=("title", "name"),
    ),
    "math": Key(types.MATH, "The label as mathematics, for figures and LaTeX"),
    "figure": Key(
        types.FIGURE,
        "The axes that `pols run` draws, which are also the defaults of `pols plot`",
        top_level_only=True,
    ),
    "trials": Key(
        types.whole(least=1),
        "Trials of each curve",
        default=10,
        top_level_only=True,
        known_as=("runs", "repeats", "repetitions"),
    ),
    "tuning_trials": Key(
        types.whole(least=1),
        "Further trials of each candidate of best_of, which only choose among them",
        default=10,
        top_level_only=True,
    ),
    "problem_per_trial": Key(
        types.FLAG,
        "Draw a new problem for each trial, which all its curves share",
        default=False,
        top_level_only=True,
    ),
    "panels": Key(
        types.LAYERS, "One subplot each: a list of overrides, or a grid", top_level_only=True
    ),
    "curves": Key(
        types.LAYERS,
        "One line each, in every panel: a list of overrides, or a grid",
        top_level_only=True,
    ),
}

_SETTING_KEYS: dict[str, Key] = {f.name: f.metadata["key"] for f in fields(Settings) if f.metadata}
KEYS = _PROBLEM_KEYS | _SETTING_KEYS | _OUTPUT_KEYS
CURVE_KEYS = {name: key for name, key in KEYS.items() if not key.top_level_only}
FUNCTION_KEYS = {name: key for name, key in KEYS.items() if key.value_type.role}
LABEL_KEYS = ("label", "math")  # which no lower level inherits
LABELLED_KEYS = {name: key for name, key in CURVE_KEYS.items() if name not in _OUTPUT_KEYS}
SPELLINGS = {spelling: name for name, key in KEYS.items() for spelling in key.spellings}

# Only a curve that takes steps has these. An estimator does not inherit them.
KEYS_OF_STEPS = {"method", "compile", "ell", "tau", "sampling", "blocks", "x0", "average"}
KEYS_OF_STEPS |= {"alpha", "schedule", "decay", "iterations", "theory", "bound"}

_ENTRY_TYPES = ChainMap(*(dict(key.value_type.entries) for key in CURVE_KEYS.values()))


def type_of(name: str) -> ValueType:
    """The type of a key, or of an entry of one, such as `data.A` or just A."""
    if name in KEYS:
        return KEYS[name].value_type
    outer, _, entry = name.partition(".")
    if outer in KEYS:
        return KEYS[outer].value_type.entries.get(entry, types.UNKNOWN)
    return _ENTRY_TYPES.get(name, types.UNKNOWN)


def key_meant_by(word: str) -> str | None:
    """The key that a word is, or is another program's name for. It may be dotted."""
    outer, dot, entry = word.partition(".")
    outer = outer.lower().replace("-", "_")
    for name, key in KEYS.items():
        if outer in (name, *key.spellings, *key.known_as):
            return name + dot + entry
    return None


def unit_warning(word: str) -> str:
    """A number of epochs, taken for `iterations`, would silently be far too small."""
    return " (iterations are steps, and an epoch has m/ell of them)" if "epoch" in word else ""


def rivals_of(name: str) -> tuple[str, ...]:
    """The keys that this one takes the place of, whatever its value."""
    if name not in KEYS:
        return ()
    key = KEYS[name]
    if key.source is None:
        return key.replaces
    other_sources = (other for other in KEYS if KEYS[other].source and other != name)
    return (*key.replaces, *other_sources)


def source_for(written: Mapping[str, Any]) -> type[ProblemSource]:
    for name, key in _PROBLEM_KEYS.items():
        if key.source and name in written:
            return key.source
    return GaussianSource


def total_iterations(written: Mapping[str, Any]) -> int:
    """The length of a run, which also checks that a built-in method has a step size."""
    if "alpha" not in written and "schedule" not in written and written["method"] in METHODS:
        raise SettingError(NO_STEP_SIZE)
    if "iterations" in written:
        return written["iterations"]
    if "schedule" not in written:
        purpose = ", as a cap for trials that never stop" if written.get("stop") else ""
        raise SettingError(
            f"no number of steps is given; add a line like `iterations: 2e5`{purpose}"
        )
    return sum(stage["iterations"] for stage in written["schedule"])
