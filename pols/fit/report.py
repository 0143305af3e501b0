"""A fit as text or JSON."""

from collections.abc import Sequence
from typing import Any

from pols.display.text import json_numbers, printable, text_table
from pols.fit.methods import ASSUMPTIONS
from pols.fit.solution import Solution


def as_json(solution: Solution, names: Sequence[str], notices: Sequence[str]) -> dict[str, Any]:
    """`names` ends with the target. Null stands for a number that could not be had."""
    used = [j for j in range(len(solution.x)) if j not in solution.left_out]
    report = {
        "coefficients": {names[j]: json_numbers(solution.x[j]) for j in used},
        "intercept": json_numbers(solution.intercept),
        "method": solution.method,
        "assumes": ASSUMPTIONS[solution.method],
        "status": solution.status,
        "steps": solution.steps,
        "rows": solution.rows,
        "target": names[-1],
        "observed": dict(zip(names, [*solution.p.tolist(), solution.q], strict=True)),
        "means": dict(zip(names, json_numbers(solution.means), strict=True)),
        "warnings": [*notices, *solution.warnings],
    }
    if (intervals := solution.intervals) is not None:
        report["intervals"] = {
            "coefficients": {names[j]: json_numbers(intervals[j]) for j in used},
            "intercept": json_numbers(intervals[-1]),
        }
    return report


def as_text(solution: Solution, names: Sequence[str], intercept: bool) -> str:
    def numbers(j: int, value: float) -> list[str]:
        if j in solution.left_out:
            return ["left out", "", ""]
        ends = ("", "") if solution.intervals is None else solution.intervals[j]
        return [f"{value:.6g}", *(end if end == "" else f"{end:.4g}" for end in ends)]

    def share(observed: float) -> str:
        return f"{min(observed, 0.999) if observed < 1 else 1:.1%}"

    rows = [[names[j], *numbers(j, x), share(solution.p[j])] for j, x in enumerate(solution.x)]
    if intercept:
        rows.append(["(intercept)", *numbers(-1, solution.intercept), ""])
    return "\n".join(
        [
            text_table(("column", "coefficient", "2.5%", "97.5%", "observed"), rows),
            "",
            f"target   {printable(names[-1])} ({share(solution.q)} observed)",
            f"rows     {solution.rows:,}",
            f"method   {solution.method} ({solution.status})",
            f"assumes  {ASSUMPTIONS[solution.method]}",
        ]
    )
