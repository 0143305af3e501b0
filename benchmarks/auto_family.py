"""`alpha: auto` against the best constant step, on the tests' seeded family of problems.

python benchmarks/auto_family.py [FIRST_SEED COUNT]

The rule was developed on seeds below 4000, so those would flatter it.
"""

import logging
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from measure import print_table

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.family import Outcome, member, outcome

FIRST_SEED, COUNT = 4000, 400
TARGET = 3  # times the error of the best constant step
RISEN = 10  # times the starting error
KINDS = ("shape", "rank", "pattern", "mask", "start", "method")


def summary(name: str, results: list[Outcome]) -> list[object]:
    """Ratios count only where a constant step halves the starting error."""
    ratios = np.array([result.ratio for result in results if result.counts])
    if not len(ratios):
        return [name, len(results), 0, "", "", ""]
    figures = f"{np.median(ratios):.2f}", f"{ratios.max():.3g}", np.count_nonzero(ratios > TARGET)
    return [name, len(results), len(ratios), *figures]


def by_kind(results: dict[int, Outcome], traits: dict[int, dict]) -> Iterator[list[object]]:
    yield summary("all", list(results.values()))
    for kind in KINDS:
        for option in sorted({each[kind] for each in traits.values()}):
            chosen = [results[seed] for seed in results if traits[seed][kind] == option]
            yield summary(f"{kind}: {option}", chosen)


def misses(results: dict[int, Outcome], traits: dict[int, dict]) -> Iterator[list[object]]:
    for seed, result in results.items():
        is_behind = result.counts and result.ratio > TARGET
        has_risen = not result.automatic < RISEN * result.start
        if is_behind or has_risen:
            problem = ", ".join(f"{name}: {option}" for name, option in traits[seed].items())
            yield [seed, *(f"{error:.2g}" for error in result), problem]


def main(first_seed: int = FIRST_SEED, count: int = COUNT) -> None:
    results, traits = {}, {}
    for seed in range(first_seed, first_seed + count):
        traits[seed], config = member(seed)
        results[seed] = outcome(config)
    header = ["kind", "problems", "that count", "median ratio", "worst", f"above {TARGET}"]
    print_table(header, by_kind(results, traits))
    print_table(["seed", "start", "auto", "best constant", "problem"], misses(results, traits))


if __name__ == "__main__":
    logging.disable()
    main(*map(int, sys.argv[1:]))
