"""The default fit on real tables with holes. Name `errors` or `coverage` to run one part.

`fit_accuracy.yaml` is the experiment behind the errors. An experiment has no intervals.
"""

import logging
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import real_tables
import yaml
from measure import print_table, run_parts
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

import pols
from pols.fit.report import weight_table

CONFIG = Path(__file__).with_suffix(".yaml")
# In the config's order: each mask with its p.
MASKS = {
    "10% by chance": (real_tables.by_chance, 0.9),
    "30% by chance": (real_tables.by_chance, 0.7),
    "all columns by the target": (real_tables.all_by_the_target, 1),
    "one column by the target": (real_tables.one_by_the_target, 1),
}
DRAWS = 40
MOST_DRAWN_ROWS = 1000


def tables() -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    for panel in yaml.safe_load(CONFIG.read_text("utf-8"))["panels"]:
        _, name = panel["problem"].split(":")
        m, n = panel["m"], panel["n"]
        yield f"{name}, {m}×{n - 1}", *getattr(real_tables, name)(None, m, n)


def errors() -> None:
    """The median error of `auto` over that of `em`, and over that of the better imputer."""
    trace = pols.run(CONFIG, jobs=1)
    risks, seconds = (
        np.median(values, axis=2).reshape(len(values), len(MASKS), -1).transpose(2, 0, 1)
        for values in (trace.metrics["risk"][..., -1], trace.seconds)
    )
    auto, em, on_A, on_both = risks
    over_em = np.where(np.isinf(em), np.nan, auto / em)
    over_imputer = auto / np.minimum(on_A, on_both)
    speed = np.where(on_A < on_both, seconds[2], seconds[3]) / seconds[0]

    def cells(*ratios: np.ndarray) -> list[str]:
        return [f"{a:.2f}, {b:.2g}".replace("nan", "–") for a, b in zip(*ratios, strict=True)]

    labels = [label for label, _, _ in tables()]
    rows = [
        [label, *cells(*own)] for label, *own in zip(labels, over_em, over_imputer, strict=True)
    ]
    rows.append(
        ["**geometric mean**", *cells(gmean(over_em, nan_policy="omit"), gmean(over_imputer))]
    )
    rows.append(["speed ÷ the imputer's", *(f"{ratio:.1f}×" for ratio in gmean(speed))])
    print_table(["table", *MASKS], rows)


def share_covered(A: np.ndarray, b: np.ndarray, holes: str) -> float:
    """Take the table as a population, and count the intervals that hold its weights."""
    rng = np.random.default_rng(0)
    mask, p = MASKS[holes]
    truth = np.linalg.lstsq(A, b)[0]
    covers = []
    for _ in range(DRAWS):
        drawn = rng.integers(len(b), size=min(len(b), MOST_DRAWN_ROWS))
        A_seen, b_seen = mask(rng, A[drawn], b[drawn], p, p)
        holed = np.where(A_seen, A[drawn], np.nan)[:, :-1], np.where(b_seen, b[drawn], np.nan)
        with suppress(pols.InputError):  # too few rows
            found = weight_table(pols.solve(*holed, intercept=True))
            covers.extend(((found.low < truth) & (truth < found.high))[~np.isnan(found.low)])
    return np.mean(covers) if len(covers) >= DRAWS else np.nan


def percent(share: float) -> str:
    return "–" if np.isnan(share) else f"{share:.0%}"


def coverage() -> None:
    shares = {label: [share_covered(A, b, holes) for holes in MASKS] for label, A, b in tables()}
    shares["**mean**"] = np.nanmean(list(shares.values()), axis=0)
    rows = [[label, *map(percent, row)] for label, row in shares.items()]
    print_table(["table", *MASKS], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the imputer seldom meets its own stopping rule
    logging.disable()
    with threadpool_limits(1):
        run_parts(errors, coverage)
