"""`seconds`, on a clock that advances by a known amount for what the kernel is asked to do."""

import random

import numpy as np
import pytest

import pols
from pols.solver import cost, timing, trial
from pols.solver.dense import DenseDescent
from support.common import SMALL

DRAWING, MOVING, AVERAGING, DECAYING, SKIPPING, MASKING = 7e-8, 3e-8, 1e-8, 2e-8, -1e-8, 4e-8
STEPS = 10_000


@pytest.fixture
def clock(monkeypatch):
    """It lists the samples' steps, and may hold a delay that hits the next one."""
    state = {}
    run_chunk = DenseDescent.run_chunk

    def timed(descent, history, until):
        group, before, seconds = descent._group, descent.k, descent.seconds
        run_chunk(descent, history, until)
        step = DRAWING + MOVING * len(group.x) + MASKING * (not descent._sampler.complete)
        step += AVERAGING * (group.first_tail_start <= before)
        step += DECAYING * group.some_decay + SKIPPING * group.some_skip
        descent.seconds = seconds + step * (descent.k - before)
        if history.stops.max() > 3 * STEPS and descent.k > before + 1:  # a sample
            state.setdefault("samples", []).append(range(before, descent.k))
            descent.seconds += state.pop("delay", 0.0)

    monkeypatch.setattr(DenseDescent, "run_chunk", timed)

    return state


def seconds_of(*curves):
    config = SMALL | {"iterations": STEPS, "curves": list(curves)}
    return pols.run(config, jobs=1).seconds[0]


def test_a_curve_has_the_time_that_it_takes_alone(clock):
    lone = (DRAWING + MASKING + MOVING) * STEPS
    expected = [
        ({}, lone),
        ({"alpha": 0.02, "iterations": 3 * STEPS}, 3 * lone),
        ({"average": {"after": 4000}}, lone + AVERAGING * 6000),
        ({"decay": {"after": 10, "power": 1}}, lone + DECAYING * STEPS),
        ({"method": "skip"}, lone + SKIPPING * STEPS),
        ({"p": 1}, lone - MASKING * STEPS),
        ({"alpha": 1e9}, lone / 200),  # it ends at its first record
    ]
    together = seconds_of(*(curve for curve, _ in expected))
    for (curve, seconds), found in zip(expected, together, strict=True):
        np.testing.assert_allclose(found, seconds, rtol=1e-6)
        np.testing.assert_allclose(seconds_of(curve), seconds, rtol=1e-6)


@pytest.mark.parametrize("delay", [1e-4, -1e-4])
def test_an_interrupt_does_not_reach_a_short_sample(delay, clock):
    clock["delay"] = delay
    trace = pols.run(SMALL | {"iterations": STEPS, "trials": 1})
    assert trace.seconds.item() == pytest.approx((DRAWING + MASKING + MOVING) * STEPS)


def test_no_sample_reads_rows_that_were_just_read(clock, monkeypatch):
    monkeypatch.setattr(timing.secrets, "randbits", random.Random(0).getrandbits)
    seconds_of({}, {"alpha": 0.02})
    steps = [k for sample in clock["samples"] for k in sample]
    assert len({*steps, *range(STEPS)}) == len(steps) + STEPS


def test_tuning_trials_are_not_timed(clock):
    pols.run(SMALL | {"iterations": STEPS, "trials": 1, "alpha": {"best_of": [0.01, 0.02]}})
    tuned = clock.pop("samples")
    pols.run(SMALL | {"iterations": STEPS, "trials": 1})
    assert len(tuned) == len(clock["samples"])


def test_an_own_mask_counts_with_the_share_of_b_that_it_shows(monkeypatch):
    def share(rng, A, b, p, q, seen=0.5):
        return np.full(A.shape, True), np.arange(len(b)) < seen * len(b)

    def timed(descent, history, until):
        before, seconds = descent.k, descent.seconds
        run_chunk(descent, history, until)
        share = descent._sampler.b_seen.mean()
        descent.seconds = seconds + share * (descent.k - before)

    run_chunk = DenseDescent.run_chunk
    monkeypatch.setattr(DenseDescent, "run_chunk", timed)
    curves = [{"mask": share, "method": "skip", "params": {"seen": seen}} for seen in (0.9, 0.1)]
    np.testing.assert_allclose(seconds_of(*curves)[:, 0], [0.9 * STEPS, 0.1 * STEPS])


@pytest.mark.parametrize("is_long", [False, True])
def test_a_trial_that_stops_is_timed_by_itself(is_long, clock, monkeypatch):
    if is_long:
        monkeypatch.setattr(cost, "_CHUNK_COST", 500)
    curves = [{}, {"alpha": 0.005, "average": {"after": 20}}, {"alpha": 0.02}]
    trace = pols.run(SMALL | {"stop": {"error": 0.3}, "curves": curves}, jobs=1)
    steps = np.minimum(trace.iteration[0, :, None], trace.stop_steps[0, ..., None])
    expected = (DRAWING + MASKING + MOVING) * steps
    expected[1] += AVERAGING * np.maximum(steps[1] - 20, 0)
    np.testing.assert_allclose(trace.elapsed[0], expected, rtol=1e-9)
    np.testing.assert_array_equal(trace.stop_seconds, trace.elapsed[..., -1])


def test_every_trial_pays_for_planning_the_automatic_step(monkeypatch):
    monkeypatch.setattr(trial, "seconds_since", lambda started: 5.0)
    trace = pols.run(SMALL | {"curves": {"alpha": ["auto", 0.01]}})
    assert trace.setup_seconds[0].tolist() == [[5] * 3, [0] * 3]
    np.testing.assert_allclose(trace.elapsed[..., -1], trace.setup_seconds + trace.seconds)
    assert (trace.elapsed[..., 0] == trace.setup_seconds).all()
