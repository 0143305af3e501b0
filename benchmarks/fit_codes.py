"""The warning of codes for missing: its false alarms, and how often it finds real ones."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from measure import print_table

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.columns import FAMILIES, named_codes, scale, with_codes

COLUMNS = 2000
SEED = 7000  # the thresholds were chosen on seeds below 100
SIZES = (20, 50, 200, 1000, 5000)
SHARE_CODED = 0.06
CODED = [
    ("1 to 5", scale(5, evenness=5), [[9], [-9, -8], [7, 8, 9], [9, 999]]),
    ("ages 18 to 65", lambda rng, m: rng.integers(18, 66, m), [[98, 99], [888888, 988888]]),
    ("amounts", lambda rng, m: rng.lognormal(8, 1, m).round(), [[-9], [999998, 999999]]),
]


def false_alarms(rng: np.random.Generator) -> Iterator[list[str]]:
    for family, kinds in FAMILIES.items():
        shares = []
        for kind, draw in kinds.items():
            alarms = [[bool(named_codes(draw(rng, m))) for m in SIZES] for _ in range(COLUMNS)]
            shares.append(np.mean(alarms, axis=0))
            yield [f"{family}: {kind}", *(f"{share:.1%}" for share in shares[-1])]
        yield [f"{family}: all", *(f"{share:.1%}" for share in np.mean(shares, axis=0))]


def found(rng: np.random.Generator) -> Iterator[list[str]]:
    for kind, draw, lists in CODED:
        for codes in lists:
            shares = []
            for m in SIZES:
                rows_each = max(2, round(SHARE_CODED * m / len(codes)))
                columns = (with_codes(draw(rng, m), codes, rows_each) for _ in range(COLUMNS))
                shares.append(np.mean([set(codes) <= set(named_codes(c)) for c in columns]))
            yield [f"{kind}: {codes}", *(f"{share:.0%}" for share in shares)]


if __name__ == "__main__":
    generator = np.random.default_rng(SEED)
    sizes = [f"{m} rows" for m in SIZES]
    print_table(["false alarms", *sizes], false_alarms(generator))
    print_table(["all codes found", *sizes], found(generator))
