"""Whether a method is unbiased. On a small problem, its mean step is a sum over all masks."""

import io
import json
import pickle
import random
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import redirect_stdout
from dataclasses import replace
from functools import cache, partial
from itertools import permutations, product
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm

from pols.choices.masks import Observation, observe
from pols.choices.methods import Method, OwnRule
from pols.choices.metrics import relative_error
from pols.choices.samplings import Sampling
from pols.config.labels import method_name
from pols.display.progress import progress_bar
from pols.display.text import once_each, printable, text_table
from pols.problem.chunks import Blocks
from pols.problem.gaussian import gaussian_problem
from pols.problem.model import Problem
from pols.problem.source import MeanSquares
from pols.rules.state import data_of, set_up
from pols.rules.step import MEMORY_ROWS, Step
from pols.runner.plan import Curve, Plan, make_plan
from pols.runner.repeat import Config, checked_loader, read_experiment
from pols.runner.tuning import with_its_values_named
from pols.usercode.calls import Calls, global_states
from pols.usercode.copying import fingerprint
from pols.usercode.function import UserCodeError, UserFunction

_M, _N = 12, 4  # each is one less where the last block is short
_M_IF_RANDOM = 5  # any two rows may form a block
_MOST_IN_A_BLOCK = 2  # rows or columns: two rows have 1,024 masks, and three would have 32,768
_DISTANCES = (1.0, 0.0, 10.0, 100.0)  # of x from A†b, in units of its length
_OUTLIER = 100.0  # times the usual size of an entry of b
_TOLERANCE = 1e-9  # as a share of the mean length of a step: more than rounding, less than a slip
_ROUNDING = 1e-15  # of x, which a step is added to
_ROOT_TOLERANCE = 1e3  # times the rounding: the search for a floor has failed if it ends above
_LAST_MOVE = 1e-6  # of that search, relative to x
_SEARCH_STEPS = 600_000  # of the rule, after which it gives up: they take some seconds
_LATE_STEP = 1_000_000

_HEADER = ("panel", "curve", "p", "q", "block", "verdict", "scale", "floor", "consistent b")
_MEANINGS = {
    "unbiased": "the mean step is Algorithm 2's, and so follows the gradient",
    "scaled": "the mean step is Algorithm 2's times the scale, which only rescales alpha",
    "biased": "the mean step is no constant multiple of the gradient, and may lead to a wrong x",
    "not checked": "pols cannot sum this rule's steps exactly, and does not guess",
}
_FLOOR_MEANING = (
    "floor: the error of the x at which the mean step vanishes, for an inconsistent b and then for "
    "a consistent one"
)
_SCOPE = "a verdict holds for this small problem under fresh masks, and is no proof for others"


def audit(config: Config, *, overrides: Mapping[str, Any] | None = None) -> "Audit":
    """Find out whether each method of a config is unbiased.

    The mean step is summed exactly over all blocks and fresh masks of a problem of 12 × 4, with the
    curve's p, q, params and sampling. It is compared with Algorithm 2's at several x.

    Parameters
    ----------
    config : str, path, mapping or Trace
        As for `pols.run`. A config that names a function runs its code.
    overrides : mapping, optional
        Keys to replace, as with `--set`.

    Returns
    -------
    Audit
        It prints as text, and has the method `to_json`. Its `notes` are a list of sentences. Its
        `results` are a list of dicts with `panel`, `curve`, `verdict`, `scale`, `floor` and
        `reason`, of which those that do not apply are None.

    Examples
    --------
    >>> config = {"m": 100, "n": 10, "q": 0.8, "alpha": 0.01, "iterations": 1000}
    >>> skip, naive = pols.audit(config | {"curves": {"method": ["skip", "naive"]}}).results
    >>> skip["verdict"], naive["verdict"], round(naive["floor"], 6)
    ('unbiased', 'biased', 0.04)
    """
    with redirect_stdout(io.StringIO()):  # a rule that prints would do so thousands of times
        experiment = read_experiment(config, overrides or {})
        plan = make_plan(experiment, checked_loader(experiment))
        mean_squares_of = cache(lambda source: source.mean_squares())
        judge = cache(_judge)
        curves = list(_curves_of(plan))
        rows = []
        with progress_bar(experiment.name, len(curves), " curves", shown=True) as advance:
            for curve in curves:
                small = _SmallCurve.of(curve, mean_squares_of(curve.source))
                judgement = _OF_AN_ESTIMATOR if curve.settings.estimator else judge(small)
                rows.append(_AuditRow(curve, small, judgement))
                advance(1)
    return Audit(experiment.name, rows)


def _curves_of(plan: Plan) -> Iterator[Curve]:
    """The curves, with one for each candidate of tuned params. The audit has its own alpha."""
    for curve in plan.curves:
        tuned = {name: values for name, values in curve.tuned.items() if name.startswith("params.")}
        if not tuned:
            yield curve
            continue
        by_params = {own.settings.params: own for own in plan.candidates[curve.index]}
        for candidate in by_params.values():
            yield with_its_values_named(replace(candidate, tuned=tuned))


class _SmallCurve(NamedTuple):
    """What the audit keeps of a curve and its problem."""

    method: Method
    params: tuple[tuple[str, float], ...]
    p: float
    q: float
    sampling: Sampling
    blocks: Blocks
    mean_squares: MeanSquares

    @classmethod
    def of(cls, curve: Curve, mean_squares: MeanSquares) -> "_SmallCurve":
        settings = curve.settings
        ell = min(settings.ell, _MOST_IN_A_BLOCK)
        tau = _N if settings.tau == curve.source.n else min(settings.tau, _MOST_IN_A_BLOCK)
        m = _M - 1 if curve.source.m % settings.ell else _M
        if settings.has_random_blocks and ell > 1:
            m = _M_IF_RANDOM
        n = _N - 1 if curve.source.n % settings.tau else _N
        return cls(
            method=settings.method,
            params=settings.params or (),
            p=settings.p,
            q=settings.q,
            sampling=settings.sampling,
            blocks=Blocks(m, n, ell, tau, settings.has_random_blocks),
            mean_squares=mean_squares,
        )

    def problem(self) -> Problem:
        """Its rows and its b are as large as the curve's, so that a rule's thresholds still fit."""
        m, n, *_ = self.blocks
        drawn = gaussian_problem(seed=0, m=m, n=n, rhs="inconsistent")
        A_factor = np.sqrt(m * self.mean_squares.row) / norm(drawn.A)
        b_factor = np.sqrt(m * self.mean_squares.b) / norm(drawn.b)
        return Problem(A_factor * drawn.A, b_factor * drawn.b, b_factor / A_factor * drawn.x_star)


class _Judgement(NamedTuple):
    verdict: str
    scale: float | None = None
    floor: float | None = None
    consistent_floor: float | None = None
    reason: str | None = None


_OF_AN_ESTIMATOR = _Judgement("not checked", reason="an estimator takes no steps")


class _CannotJudge(Exception):
    """The rule's mean step is no sum over blocks and masks. The text says why."""


def _judge(curve: _SmallCurve) -> _Judgement:
    problem = curve.problem()
    x_star = problem.x_star
    directions = np.random.default_rng(0).standard_normal((len(_DISTANCES), problem.n))
    directions *= norm(x_star) / norm(directions, axis=1, keepdims=True)
    points = x_star + np.array(_DISTANCES)[:, None] * directions
    b_with_outlier = problem.b.copy()
    b_with_outlier[0] = _OUTLIER * np.sqrt(curve.mean_squares.b)
    try:
        with np.errstate(all="ignore"):
            inconsistent = _Enumeration(curve, problem)
            consistent = _Enumeration(curve, replace(problem, b=problem.A @ x_star))
            with_outlier = _Enumeration(curve, replace(problem, b=b_with_outlier))
            scale = inconsistent.scale_at(points)
            if scale is not None and with_outlier.scale_at(points[:1]) is None:
                scale = None
            root = inconsistent.root_near(x_star)
            # The root of a linear rule depends on b only through Aᵀb, which both problems share.
            consistent_root = None if root is None else consistent.root_near(x_star, root)
    except _CannotJudge as error:
        return _Judgement("not checked", reason=str(error))
    except UserCodeError as error:
        return _Judgement("not checked", reason=f"it fails on the small problem: {error}")

    def error_at(x: np.ndarray | None) -> float | None:
        return None if x is None else float(relative_error(x, problem))

    verdict = "biased" if scale is None else "scaled"
    if scale is not None and abs(scale - 1) <= _TOLERANCE:
        verdict, scale = "unbiased", 1.0
    return _Judgement(verdict, scale, error_at(root), error_at(consistent_root))


class _Draw(NamedTuple):
    """A block that a step may get, with the factors that make up for its chance of being drawn."""

    rows: np.ndarray
    left: int  # its first column
    gain: float  # multiplies alpha
    weights: np.ndarray  # of its rows


def _draws_of(curve: _SmallCurve, problem: Problem) -> Iterator[_Draw]:
    m, n, ell, tau, is_random = curve.blocks
    by_norm = curve.sampling.chances(observe(problem.A, None), curve.blocks)
    row_sets: Iterable[Sequence[int]] = [range(m)[top : top + ell] for top in range(0, m, ell)]
    if is_random:
        may_repeat = curve.sampling.is_independent
        row_sets = product(range(m), repeat=ell) if may_repeat else permutations(range(m), ell)
    for rows, left in product(map(np.array, row_sets), range(0, n, tau)):
        ones = np.ones(len(rows))
        gains = by_norm.gains_at(rows, np.array(left)) if by_norm else ones
        yield _Draw(rows, left, 1.0, gains) if is_random else _Draw(rows, left, gains[0], ones)


class _Enumeration:
    """Takes one step from the same x, for every block and every mask of one problem."""

    def __init__(self, curve: _SmallCurve, problem: Problem) -> None:
        self._curve = curve
        self._problem = problem
        self._alpha = 1 / curve.mean_squares.row  # the size of Kaczmarz's step

        blocks = curve.blocks
        self._draws = list(_draws_of(curve, problem))
        odds = np.array([1 / (draw.gain * draw.weights.prod()) for draw in self._draws])
        block_chances = odds / odds.sum()
        shares = np.array([*[curve.p] * blocks.n, curve.q] * blocks.ell)
        masks = np.array(list(product([False, True], repeat=len(shares))))
        mask_chances = np.where(masks, shares, 1 - shares).prod(axis=1)
        can_occur = mask_chances > 0
        self._masks = masks[can_occur].reshape(-1, blocks.ell, blocks.n + 1)
        self._chances = np.outer(block_chances, mask_chances[can_occur]).ravel()

        self._rule = curve.method.function if isinstance(curve.method, OwnRule) else None
        self._calls = Calls(dict(curve.params), entropy=[0])
        self._memory = np.zeros((MEMORY_ROWS, blocks.n))
        self._rng = np.random.default_rng(0)
        self._unused_rng = self._rng.bit_generator.state
        self._has_drawn = False  # from np.random or `random`
        self._state = self._set_up(self._calls, self._rng, hidden=False)

    def _set_up(self, calls: Calls, rng: np.random.Generator, hidden: Any) -> object:
        """The rule's state, if these entries of [A b] are hidden wherever p or q allows it."""
        setup = calls.setup_of(self._rule) if self._rule else None
        if setup is None:
            return None
        p, q = self._curve.p, self._curve.q
        m, n, *_ = self._curve.blocks
        seen = ~(np.broadcast_to(hidden, (m, n + 1)) & [*[p < 1] * n, q < 1])
        observation = Observation.of_flags(seen[:, :n], seen[:, n])
        state, _ = set_up(setup, data_of(self._problem, observation, p, q, rng))
        return state

    def _require_a_steady_setup(self, rule: UserFunction) -> None:
        """Its setup must leave the same state and variables, whatever the seed and the mask."""

        def digest(seed: int, hidden: Any) -> str:
            calls = Calls(dict(self._curve.params), entropy=[seed])
            state = self._set_up(calls, np.random.default_rng(seed), hidden)
            function = calls.callee(rule).instance.function
            return fingerprint((state, function), root=function)

        m, n, *_ = self._curve.blocks
        half = np.random.default_rng(0).random((m, n + 1)) < 0.5
        usual = digest(0, hidden=False)
        if digest(1, hidden=False) != usual:
            raise _CannotJudge("its setup draws random numbers")
        if digest(0, hidden=half) != usual or digest(0, hidden=~half) != usual:
            raise _CannotJudge("its setup learns from the masks")

    def scale_at(self, points: np.ndarray) -> float | None:
        """The one multiple of Algorithm 2's mean step that is the method's at every x, if any."""
        changes = self._checked_changes(self._rule, points) if self._rule else self._changes(points)
        allowed = self._rounding(points, changes)
        if (norm(changes, axis=2).max(axis=1) <= allowed).all():
            raise _CannotJudge("it does not move x on the small problem")
        A, b = self._problem.A, self._problem.b
        gradients = (points @ A.T - b) @ A
        expected = -self._alpha / self._curve.blocks.st * gradients
        means = self._chances @ changes
        scale = means[0] @ expected[0] / (expected[0] @ expected[0])
        is_a_multiple = (norm(means - scale * expected, axis=1) <= allowed).all()
        return float(scale) if is_a_multiple else None

    def root_near(self, *starts: np.ndarray) -> np.ndarray | None:
        """A point at which the mean step vanishes: one of these, or one found from the last."""
        changes_at = cache(lambda *x: self._changes_at(np.array(x)))

        def mean_step(x: np.ndarray) -> np.ndarray:
            return self._chances @ changes_at(*x)

        rounding = self._rounding(starts[0], changes_at(*starts[0]))
        for x in starts:
            if norm(mean_step(x)) <= rounding:
                return x
        from scipy.optimize import root

        options = {"xtol": _LAST_MOVE, "maxfev": _SEARCH_STEPS // len(self._chances)}
        found = root(mean_step, starts[-1], options=options)
        return found.x if norm(found.fun) <= _ROOT_TOLERANCE * rounding else None

    def _rounding(self, x: np.ndarray, changes: np.ndarray) -> np.ndarray:
        """The error that rounding may leave in the mean of these changes, for one x or for many."""
        mean_length = norm(changes, axis=-1) @ self._chances
        return _TOLERANCE * mean_length + _ROUNDING * norm(x, axis=-1)

    def _blocks(self) -> Iterator[Step]:
        """A step for each block. Its first four fields have a further axis, for the masks."""
        _, n, _, tau, _ = self._curve.blocks
        for rows, left, gain, weights in self._draws:
            masks = self._masks[:, : len(rows)]  # the last block may be short
            A_seen = masks[:, :, :n].copy()
            b_seen = masks[:, :, n].copy()
            yield Step(
                A=np.where(A_seen, self._problem.A[rows], 0.0),
                b=np.where(b_seen, self._problem.b[rows], 0.0),
                A_seen=A_seen,
                b_seen=b_seen,
                left=left,
                right=min(left + tau, n),
                k=0,
                alpha=float(gain) * self._alpha,
                p=self._curve.p,
                q=self._curve.q,
                memory=self._memory,
                row=int(rows[0]),
                rng=self._rng,
                state=self._state,
                rows=rows,
                weights=weights,
            )

    def _changes(self, points: np.ndarray, is_a_repeat: bool = False) -> np.ndarray:
        return np.array([self._changes_at(x, is_a_repeat) for x in points])

    def _changes_at(self, x: np.ndarray, is_a_repeat: bool = False) -> np.ndarray:
        """What each step adds to x. A repeat takes them in another order, each with another k."""
        blocks = self._blocks()
        if not self._rule:
            return np.vstack([_built_in_changes(self._curve.method, x, block) for block in blocks])
        steps = [step for block in blocks for step in _one_for_each_mask(block)]
        ends = np.tile(x, (len(steps), 1))
        pairs = list(zip(ends, steps, strict=True))
        if is_a_repeat:
            rng = random.Random(0)
            rng.shuffle(pairs)
            pairs = [(end, step._replace(k=rng.randrange(_LATE_STEP))) for end, step in pairs]
        with self._calls.callee(self._rule).ready() as call:
            generators_before = pickle.dumps(global_states())
            for end, step in pairs:
                returned = call(end, step, when="in the audit")
                if returned is not None and returned is not end:
                    raise _CannotJudge("it returns a value, where it should change x in place")
            self._has_drawn |= pickle.dumps(global_states()) != generators_before
        return ends - x

    def _checked_changes(self, rule: UserFunction, points: np.ndarray) -> np.ndarray:
        """The changes, provided that they depend on nothing but x, the block and the mask."""
        instance = self._calls.callee(rule).instance
        if uncopied := instance.loaded.uncopied:
            raise _CannotJudge(f"it holds {uncopied}, in which pols could not see a change")
        if rule.has_setup:
            self._require_a_steady_setup(rule)
        digest_of = partial(fingerprint, root=instance.function)
        state_before = digest_of(self._state)
        variables_before = digest_of(instance.function)
        changes = self._changes(points)
        if self._has_drawn or self._rng.bit_generator.state != self._unused_rng:
            raise _CannotJudge("it draws random numbers")
        if digest_of(self._state) != state_before:
            raise _CannotJudge("it changes its state")
        if digest_of(instance.function) != variables_before:
            raise _CannotJudge("it changes a variable that outlives the step")
        if not np.isfinite(changes).all():
            raise _CannotJudge("it makes x NaN or infinite, as 0/0 does when a whole row is hidden")

        # Memory may serve as scratch space. Then NaN in it does no harm, and is overwritten.
        is_written = self._memory != 0
        if is_written.any():
            self._memory[is_written] = np.nan
            if not self._repeats(points, changes) or np.isnan(self._memory).any():
                raise _CannotJudge("it carries values from step to step in its memory")
        if rule.may_read("k"):
            raise _CannotJudge("it reads step.k, so that its mean step may change along the run")
        if not self._repeats(points[:1], changes[:1]):
            raise _CannotJudge("it takes another step when it is given the same x, block and mask")
        return changes

    def _repeats(self, points: np.ndarray, changes: np.ndarray) -> bool:
        try:
            differences = self._changes(points, is_a_repeat=True) - changes
        except UserCodeError:
            return False
        largest = norm(differences, axis=2).max(axis=1)
        return bool((largest <= self._rounding(points, changes)).all())


def _one_for_each_mask(block: Step) -> Iterator[Step]:
    arrays = block.A, block.b, block.A_seen, block.b_seen
    others = block[len(arrays) : -2]
    for own in zip(*arrays, strict=True):  # a rule may write to the arrays of its step
        yield Step._make((*own, *others, block.rows.copy(), block.weights.copy()))


def _built_in_changes(method: Method, x: np.ndarray, block: Step) -> np.ndarray:
    """The step of `choices/methods.py` under each mask, with the weights that the kernels get."""
    weights = method.weights(block.p, block.q)
    A = block.A * block.b_seen[..., None] if method.skips_rows else block.A
    residual = weights.A * (A @ x) - weights.b * block.b
    g = block.weights @ (residual[..., None] * A - weights.correction * A**2 * x)
    is_in_block = np.isin(range(len(x)), range(block.left, block.right))
    return -block.alpha * g * is_in_block


class _AuditRow(NamedTuple):
    curve: Curve
    small: _SmallCurve
    judgement: _Judgement

    def cells(self) -> list[str]:
        small, judgement = self.small, self.judgement
        label = self.curve.label.text
        method = method_name(self.curve.written)
        labels = [self.curve.panel_label.text, label if method in label else f"{label} ({method})"]
        settings = [f"{small.p:.4g}", f"{small.q:.4g}", f"{small.blocks.ell} × {small.blocks.tau}"]
        scale = "-" if judgement.scale is None else f"{judgement.scale:.6g}"
        floors = judgement.floor, judgement.consistent_floor
        floor_texts = ["-" if floor is None else f"{floor:.2g}" for floor in floors]
        return [*labels, *settings, judgement.verdict, scale, *floor_texts]

    def remark(self) -> str | None:
        judgement = self.judgement
        if judgement.reason:
            return f"not checked, because {judgement.reason}"
        if judgement.scale is not None and judgement.scale < 0:
            return "its scale is negative, so it moves away from the solution"
        if None in (judgement.floor, judgement.consistent_floor):
            return "the search for a point at which its mean step vanishes has failed"
        if judgement.verdict == "biased" and judgement.floor == 0:
            return "its mean step vanishes at this problem's solution, and is off elsewhere"
        return None


class Audit:
    """The result of `pols.audit`."""

    def __init__(self, name: str, rows: list[_AuditRow]) -> None:
        self._name = name
        self._rows = rows

    @property
    def results(self) -> list[dict[str, Any]]:
        return [
            {"panel": curve.panel_label.text, "curve": curve.label.text}
            | {key: getattr(judgement, key) for key in ("verdict", "scale", "floor", "reason")}
            for curve, _, judgement in self._rows
        ]

    @property
    def notes(self) -> list[str]:
        notes = once_each((row.curve.name, row.remark()) for row in self._rows)
        verdicts = {row.judgement.verdict for row in self._rows}
        notes += [f"{name}: {meaning}" for name, meaning in _MEANINGS.items() if name in verdicts]
        notes += [_FLOOR_MEANING, _SCOPE]
        all_settings = [row.curve.settings for row in self._rows]
        if any(settings.mask.is_fixed for settings in all_settings):
            notes.append("the config's `mask` was not used")
        if any(1 in (settings.p, settings.q) for settings in all_settings):
            notes.append("a p or q of 1 hides no entry, so a slip in its correction cannot show")
        return notes

    def __repr__(self) -> str:
        sizes = dict.fromkeys(f"{row.small.blocks.m} × {row.small.blocks.n}" for row in self._rows)
        title = f"{self._name}: exact mean steps on a problem of {' or '.join(sizes)}"
        table = text_table(_HEADER, [row.cells() for row in self._rows], names=2)
        return "\n".join([printable(title), table, *map(printable, self.notes)])

    def to_json(self) -> str:
        """An object with `results` and `notes`."""
        return json.dumps({"results": self.results, "notes": self.notes}, indent=2, allow_nan=False)
