"""The forms of the four parts of a study, each of which may be a function of the user's."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, PlainValidator, WithJsonSchema

from pols.choices.masks import MASK, MASKS, Mask, OwnMask
from pols.choices.methods import METHODS, RULE, Method, OwnRule
from pols.choices.metrics import ERROR, METRIC, METRICS, Metric, OwnMetric
from pols.config.keys.forms import Form
from pols.config.keys.inputs import Scope
from pols.errors import SettingError
from pols.problem.made import PROBLEM
from pols.readers.references import FUNCTION_PATTERN, InMemory, is_lost, short_name
from pols.usercode.parameters import Role


def _built_in_or_own(role: Role, names: Collection[str]) -> Form:
    """One of these names in any letter case, or a function of the user's."""

    def is_one(text: str) -> bool:
        return text.strip().casefold() in names or bool(re.match(FUNCTION_PATTERN, text))

    def validate(value: object) -> str:
        items = value.split(",") if isinstance(value, str) else []
        if isinstance(value, list) or (len(items) > 1 and all(map(is_one, items))):
            raise ValueError(
                f"it must be one {role.noun}; to try several, list them under `curves`"
            )
        text = value if isinstance(value, str) else str(value)
        if text.casefold() in names:
            return text.casefold()
        if isinstance(text, InMemory) or is_lost(text) or re.match(FUNCTION_PATTERN, text):
            return text
        built_in = f"{', '.join(names)}, or " if names else ""
        raise ValueError(f"it should be {built_in}your own {role.noun} as FILE.py:NAME")

    own = {"type": "string", "pattern": FUNCTION_PATTERN}
    schema: dict[str, Any] = {"anyOf": [{"enum": [*names]}, own]} if names else own
    annotation = Annotated[Any, PlainValidator(validate), WithJsonSchema(schema)]
    return Form(annotation, is_text=True, role=role, built_in=tuple(names))


def _resolve_method(name: str, scope: Scope) -> Method:
    return METHODS.get(name) or OwnRule(scope.inputs.function(name, RULE))


def _resolve_mask(name: str, scope: Scope) -> Mask:
    if name in MASKS:
        return MASKS[name]
    if scope.is_sparse:
        raise SettingError("your own mask needs a dense A, and this one is sparse", MASK.noun)
    return OwnMask(scope.inputs.function(name, MASK))


def _listed(value: object) -> object:
    if not isinstance(value, str):
        return value
    first, comma, _ = value.partition(",")
    if comma and (first in METRICS or re.match(FUNCTION_PATTERN, first)):
        raise ValueError(f"write a list, as in [{value}]")
    return [value]


def _with_distinct_names(references: list[str]) -> list[str]:
    names = [short_name(reference) for reference in references]
    for reference, name in zip(references, names, strict=True):
        if names.count(name) > 1:
            raise ValueError(f"two of them are called {name}; each needs a name of its own")
        if name == ERROR.name and reference != name:
            raise ValueError(f"the name {name} is taken; rename your function")
    return references


def _resolve_metrics(references: list[str], scope: Scope) -> tuple[Metric, ...] | None:
    metrics: list[Metric] = []
    for reference in references:
        if reference not in METRICS:
            function = scope.inputs.function(reference, METRIC)
            metrics.append(OwnMetric(function.name, function))
        elif reference != ERROR.name:  # which is recorded in any case
            metrics.append(METRICS[reference])
    return tuple(metrics) or None


OWN_PROBLEM = _built_in_or_own(PROBLEM, names=())
MASK_CHOICE = replace(_built_in_or_own(MASK, MASKS), resolve=_resolve_mask)
METHOD = replace(_built_in_or_own(RULE, METHODS), resolve=_resolve_method)
_METRIC = _built_in_or_own(METRIC, METRICS)
_METRICS = list[_METRIC.annotation]  # type: ignore[name-defined]
METRIC_LIST = replace(
    _METRIC,
    annotation=Annotated[
        _METRICS,
        BeforeValidator(_listed, json_schema_input_type=_METRICS | _METRIC.annotation),
        AfterValidator(_with_distinct_names),
    ],
    resolve=_resolve_metrics,
)
