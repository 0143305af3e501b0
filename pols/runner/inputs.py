"""The problems, starting points and rules that an experiment names, each read only once."""

import logging
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

from pols.config.document import Section
from pols.config.inputs import BUILT_IN, InMemory, split_rule
from pols.problem.checks import real_vector
from pols.rules.source import Rule
from pols.runner.sources import ProblemSource, contents_of, data_source, digest_of, gaussian_source
from pols.solver.recipe import Start

log = logging.getLogger(__name__)


class Inputs:
    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._read: dict[Hashable, Any] = {}

    def source(self, settings: Section) -> ProblemSource:
        rhs = settings.get("rhs")
        if "data" in settings:
            key = "data", *sorted(settings["data"].items()), rhs
            return self._once(key, lambda: self._announced(settings["data"], rhs))
        m, n = settings["m"], settings["n"]
        return self._once((m, n, rhs), lambda: gaussian_source(self._seed, m, n, settings["rhs"]))

    def rule(self, settings: Section) -> Rule | None:
        if (method := settings["method"]) in BUILT_IN:
            return None
        if isinstance(method, InMemory):
            return self._once(id(method.value), lambda: Rule.from_function(method.value))
        return self._once(("rule", method), lambda: Rule.from_file(*split_rule(method)))

    def start(self, settings: Section, n: int) -> Start | None:
        if (given := settings.get("x0")) is None:
            return None
        return self._once(("x0", given, n), lambda: _read_start(given, n))

    def _announced(self, data: dict[str, Any], rhs: str | None) -> ProblemSource:
        source = data_source(data, rhs, self._seed)
        for notice in source.notices:
            self._once(("said", notice), partial(log.info, f"note: {notice}"))
        for warning in source.warnings:
            self._once(("said", warning), partial(log.warning, warning))
        return source

    def _once(self, key: Hashable, read: Callable[[], Any]) -> Any:
        if key not in self._read:
            self._read[key] = read()
        return self._read[key]


def _read_start(given: str, n: int) -> Start:
    digest, (name, contents) = digest_of(given), contents_of(given, "x0")
    return Start(digest, real_vector(contents.values, n, name, "column"))
