"""The types of config values: how each is written, checked and resolved."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    TypeAdapter,
    WithJsonSchema,
    WrapValidator,
    create_model,
)

from pols.choices.estimators import ESTIMATOR, ESTIMATORS, Estimator
from pols.choices.fitting import FIT_METHODS, METHOD_NAMES, SGD
from pols.choices.masks import MASK, MASKS, Mask, OwnMask
from pols.choices.methods import METHODS, RULE, Method, OwnRule
from pols.choices.metrics import ERROR, METRIC, METRICS, Metric, OwnMetric
from pols.choices.schedule import Average, Decay, Stage, Stop
from pols.config.inputs import Scope
from pols.config.numbers import parse_number, parse_whole
from pols.errors import SettingError, excerpt
from pols.problem.own import PROBLEM
from pols.readers.references import FUNCTION_PATTERN, InMemory, is_lost, short_name
from pols.readers.text import known_encoding
from pols.usercode.function import Role

STRICT = ConfigDict(extra="forbid", coerce_numbers_to_str=True, defer_build=True)
BEST_OF = "best_of"
TUNING_EXAMPLE = "{best_of: [0.01, 0.1, 1]} or {best_of: {from: 0.01, to: 1, count: 9, scale: log}}"

_MAX_COUNT = 10**15  # every smaller count is exact as a float64 too
_LEAST_SHARE = 1e-6  # the step divides by p², and the noise then drowns everything
_STEP_RANGE = (1e-120, 1e120)  # 1/‖a‖² for any A that is allowed, with room to spare
_LONGEST_LABEL = 500
_INT64_END = 2**63
_EVERY = "every"  # the entry of `stop` that is no metric


@dataclass(frozen=True)
class ValueType:
    """The type of a config value."""

    annotation: Any  # by which pydantic checks a value
    _: KW_ONLY
    resolve: Callable[[Any, Scope], object] = lambda value, scope: value  # for `Settings`
    example: str | None = None  # for a value of the wrong shape
    is_whole: bool = False  # a range of it is rounded
    is_text: bool = False  # `--set` takes it as it is typed, and not as YAML
    is_mapping: bool = False  # its entries can be set and swept one by one
    has_free_names: bool = False  # the user names those entries, so that they are no keys
    adds_entries: bool = False  # to those of the level above, and a label shows each by itself
    is_list: bool = False  # one value is a list of mappings
    entries: Mapping[str, "ValueType"] = field(default_factory=dict)  # of those mappings
    is_array: bool = False  # it names a file of numbers, or in Python it is an array
    role: Role | None = None  # it may name a user's function, or in Python be one
    built_in: tuple[str, ...] = ()  # its values that name no function


def _numeric(parse: Callable[[Any], float], **json: object) -> tuple[object, object]:
    # To an editor's YAML parser, 1e-4 and 10^-4.5 may be strings.
    written = {"type": "string", "pattern": r"^\s*[-+]?[0-9.]"}
    return BeforeValidator(parse), WithJsonSchema({"anyOf": [json, written]})


def _share(value: object) -> float:
    share = parse_number(value)
    if not _LEAST_SHARE <= share <= 1:
        remedy = f"; for {share:g}% write {share / 100:g}" if 1 < share <= 100 else ""
        raise ValueError(f"it is the share observed, in (0, 1] and at least 1e-6{remedy}")
    return float(share)


def _step(value: object) -> float:
    alpha = parse_number(value)
    least, most = _STEP_RANGE
    if not least <= alpha <= most:
        raise ValueError("it must be positive, from 1e-120 to 1e120")
    return float(alpha)


def _positive(value: object) -> float:
    number = parse_number(value)
    if number <= 0:
        raise ValueError("it must be greater than 0")
    return float(number)


def _step_number(value: object) -> int:
    k = parse_whole(value)
    if not 0 <= k <= _MAX_COUNT:
        raise ValueError("it must be from 0 to 1e15")
    return k


def _size(value: object) -> int:
    size = parse_whole(value)
    if size < 1:
        raise ValueError("it must be 1 or more")
    return size


def _parameter(value: object) -> int | float:
    """Parse one of `params`. A whole number stays one if compiled code can hold it."""
    number = parse_number(value)
    return number if abs(number) < _INT64_END else float(number)


def _file(value: object) -> str:
    if not (isinstance(value, str) and value):
        raise ValueError("it must be the name of a file, or in Python an array")
    return value


def _flag_or(value_type: ValueType) -> object:
    """Accept a flag or a mapping. A union would report a fault for both, one beside the point."""
    flag = TypeAdapter(bool, config=ConfigDict(defer_build=True))

    def validate(value: object) -> object:
        if isinstance(value, Mapping):
            return value_type.annotation.model_validate(value)
        return flag.validate_python(value)

    validator = PlainValidator(validate, json_schema_input_type=bool | value_type.annotation)
    return Annotated[Any, validator]


def _resolve_average(value: bool | Mapping[str, int], scope: Scope) -> Average | None:
    if isinstance(value, Mapping):
        return Average(**value)
    return Average() if value else None


def _lower_case(value: object) -> object:
    return value.casefold() if isinstance(value, str) else value


def _without_dollars(formula: str) -> str:
    is_enclosed = formula.startswith("$") and formula.endswith("$")
    return formula[1:-1] if is_enclosed else formula


def _number_or(word: str, parse: Callable[[object], float]) -> object:
    def validate(value: object) -> float | str:
        try:
            return word if str(value).casefold() == word else parse(value)
        except ValueError as error:
            raise ValueError(f"{error} (or `{word}`)") from None

    validator = PlainValidator(validate, json_schema_input_type=STEP.annotation | Literal[word])
    return Annotated[Any, validator]


def is_tuned(value: object) -> bool:
    return isinstance(value, Mapping) and BEST_OF in value


def _or_best_of(annotation: object, parse: Callable[[object], float]) -> Any:
    """Accept {best_of: CANDIDATES} too, whose ranges `read_ranges` has read by now."""

    def candidate(item: object) -> float:
        try:
            return parse(item)
        except ValueError as error:
            raise ValueError(f"the candidate {excerpt(item)}: {error}") from None

    def validate(value: Any, validate_one: Callable[[object], object]) -> object:
        if not isinstance(value, Mapping):
            return validate_one(value)
        items = value.get(BEST_OF)
        if len(value) > 1 or not (items and isinstance(items, list | Mapping)):
            raise ValueError(f"it must be a number; to tune it, write {TUNING_EXAMPLE}")
        if isinstance(items, Mapping):
            return {BEST_OF: {**items, **{end: candidate(items[end]) for end in ("from", "to")}}}
        return {BEST_OF: list(dict.fromkeys(map(candidate, items)))}

    return Annotated[annotation, WrapValidator(validate)]


def whole(least: int, most: int | None = _MAX_COUNT) -> ValueType:
    parsing = _numeric(parse_whole, type="integer", minimum=0)
    return ValueType(Annotated[int, Field(ge=least, le=most), *parsing], is_whole=True)


def word(*words: str) -> ValueType:
    """The type of one of these words, in any letter case."""
    return ValueType(Annotated[Literal[*words], BeforeValidator(_lower_case)])


def choice(options: Mapping[str, object]) -> ValueType:
    """The type of a name that stands for one of these objects."""
    return replace(word(*options), resolve=lambda name, scope: options[name])


def block_size(key: str, of: Literal["m", "n"]) -> ValueType:
    """The type of a number of rows or columns, with the word `of` for all of them."""

    def resolve(value: int | str, scope: Scope) -> int:
        limit = scope.m if of == "m" else scope.n
        size = limit if isinstance(value, str) else value
        if size > limit:
            message = f"{key} = {size} is more than {of} = {limit}; write `{key}: {of}` for all"
            raise SettingError(message, key)
        return size

    return ValueType(_number_or(of, _size), resolve=resolve, is_whole=True)


def mapping(title: str, entries: Mapping[str, ValueType], **defaults: object) -> ValueType:
    """The type of a mapping. An entry without a default is required."""
    fields: dict[str, Any] = {
        name: (value_type.annotation, defaults.get(name, ...))
        for name, value_type in entries.items()
    }
    model = create_model(title, __config__=STRICT, **fields)
    return ValueType(model, is_mapping=True, entries=entries)


UNKNOWN = ValueType(Any)
LAYERS = ValueType(Any)  # `experiment.py` checks each of them
FLAG = ValueType(bool)
LABEL = ValueType(Annotated[str, Field(max_length=_LONGEST_LABEL)], is_text=True)
MATH = replace(LABEL, annotation=Annotated[LABEL.annotation, AfterValidator(_without_dollars)])
COUNT = whole(least=1)
SHARE = ValueType(Annotated[float, *_numeric(_share, type="number", exclusiveMinimum=0, maximum=1)])
STEP = ValueType(Annotated[float, *_numeric(_step, type="number", exclusiveMinimum=0)])
STEP_OR_AUTO = ValueType(_or_best_of(_number_or("auto", _step), _step))
_ARRAY = ValueType(
    Annotated[Any, PlainValidator(_file), WithJsonSchema({"type": "string", "minLength": 1})],
    is_text=True,
    is_array=True,
)
START = replace(_ARRAY, resolve=lambda reference, scope: scope.inputs.start(reference, scope.n))

_NUMBER = Annotated[Any, *_numeric(_parameter, type="number")]
PARAMS = ValueType(
    dict[str, _or_best_of(_NUMBER, _parameter)],  # type: ignore[misc]
    resolve=lambda params, scope: tuple(sorted(params.items())) or None,
    example="`params: {beta: 0.9}`",
    is_mapping=True,
    has_free_names=True,
    adds_entries=True,
)


def _stop_entries(entries: dict[str, float]) -> dict[str, float]:
    if entries and len(entries.keys() - {_EVERY}) != 1:
        raise ValueError("it must name one metric")
    return entries


def _resolve_stop(entries: Mapping[str, float], scope: Scope) -> Stop | None:
    tolerances = dict(entries)
    every = tolerances.pop(_EVERY, 1)
    if not (1 <= every <= _MAX_COUNT and every == int(every)):
        raise SettingError(f"stop: every must be a whole number of steps, and is {every}", "stop")
    if not tolerances:
        return None
    ((metric, tolerance),) = tolerances.items()
    return Stop(metric, float(tolerance), int(every))


_STOP_ENTRIES = dict[str, _NUMBER]
STOP = ValueType(
    Annotated[
        _STOP_ENTRIES,
        BeforeValidator(
            lambda value: {} if str(value).casefold() == "false" else value,
            json_schema_input_type=_STOP_ENTRIES | Literal[False],
        ),
        AfterValidator(_stop_entries),
    ],
    resolve=_resolve_stop,
    example="`stop: {error: 1e-6}` with one metric, and perhaps `every: 100` beside it",
    is_mapping=True,
    has_free_names=True,
    entries={_EVERY: COUNT},
)

_STAGE = mapping("Stage", {"alpha": STEP, "iterations": COUNT})
SCHEDULE = ValueType(
    Annotated[list[_STAGE.annotation], Field(min_length=1)],  # type: ignore[name-defined]
    resolve=lambda stages, scope: tuple(Stage(**stage) for stage in stages),
    example="a list of stages such as `- {alpha: 1e-4, iterations: 3e4}`",
    is_list=True,
    entries=_STAGE.entries,
)
_POSITIVE = Annotated[float, *_numeric(_positive, type="number", exclusiveMinimum=0)]
_OF_DECAY = ValueType(_or_best_of(_POSITIVE, _positive))
DECAY = replace(
    mapping("Decay", {"after": _OF_DECAY, "power": _OF_DECAY}, power=1.0),
    resolve=lambda entries, scope: Decay(**entries),
    example="`decay: {after: 1e4, power: 1}`",
)
_STEP_NUMBER = Annotated[int, *_numeric(_step_number, type="integer", minimum=0)]
_BURN_IN = ValueType(_or_best_of(_STEP_NUMBER, _step_number), is_whole=True)
_AVERAGE_ENTRIES = mapping("Average", {"after": _BURN_IN})
AVERAGE = replace(
    _AVERAGE_ENTRIES,
    annotation=_flag_or(_AVERAGE_ENTRIES),
    resolve=_resolve_average,
    example="`average: true`, or `average: {after: 1000}` to begin after that step",
)
_NAME = ValueType(Annotated[str, Field(min_length=1)], is_text=True)


def _distinct_limits(limits: list[float | None]) -> list[float | None]:
    if limits[0] == limits[1]:
        raise ValueError("it must be two different numbers")
    return limits


_LIMIT = Annotated[float, *_numeric(parse_number, type="number")] | None
_LIMITS = ValueType(
    Annotated[list[_LIMIT], Field(min_length=2, max_length=2), AfterValidator(_distinct_limits)]
)
_FIGURE_ENTRIES = {
    "x": _NAME,
    "y": _NAME,
    "log_x": FLAG,
    "band": word("range", "ci", "quartiles", "none"),
    "xlabel": LABEL,
    "ylabel": LABEL,
    "xlim": _LIMITS,
    "ylim": _LIMITS,
}
FIGURE = replace(
    mapping("Figure", _FIGURE_ENTRIES, **dict.fromkeys(_FIGURE_ENTRIES)),
    example="`figure: {x: alpha, y: risk, log_x: true}`, or any part of that",
)
_DATA_ENTRIES = {
    "A": _ARRAY,
    "b": _ARRAY,
    "x": _ARRAY,
    "target": ValueType(str | None, is_text=True),
    "sparse": ValueType(bool | None),
    "decimal": ValueType(Literal[".", ","] | None, is_text=True),
    "encoding": ValueType(Annotated[str, AfterValidator(known_encoding)], is_text=True),
    "as_is": ValueType(bool | None),
    "standardize": ValueType(bool | None),
    "drop_incomplete": ValueType(bool | None),
}
DATA = replace(
    mapping("Data", _DATA_ENTRIES, **dict.fromkeys(_DATA_ENTRIES.keys() - {"A"})),
    example="`data: {A: FILE}`, perhaps with `b: FILE` or `target: COLUMN`",
)


def _built_in_or_own(role: Role, names: Collection[str]) -> ValueType:
    """The type of one of these names in any letter case, or of a function of the user's."""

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
        fault = f"it should be {built_in}your own {role.noun} as FILE.py:NAME"
        if role is RULE and text.casefold() in ESTIMATORS:
            fault += f"; for a curve without steps, write `{ESTIMATOR.noun}: {text}`"
        raise ValueError(fault)

    own = {"type": "string", "pattern": FUNCTION_PATTERN}
    schema: dict[str, Any] = {"anyOf": [{"enum": [*names]}, own]} if names else own
    annotation = Annotated[Any, PlainValidator(validate), WithJsonSchema(schema)]
    return ValueType(annotation, is_text=True, role=role, built_in=tuple(names))


def _resolve_method(name: str, scope: Scope) -> Method:
    return METHODS.get(name) or OwnRule(scope.inputs.function(name, RULE))


def _resolve_estimator(name: str, scope: Scope) -> Estimator:
    if scope.is_sparse:
        raise SettingError("an estimator needs a dense A, and this one is sparse", ESTIMATOR.noun)
    if name not in ESTIMATORS:
        function = scope.inputs.function(name, ESTIMATOR)
        return Estimator(function.name, function)
    if name in METHOD_NAMES and scope.n > (most := FIT_METHODS.get(name, SGD).max_columns):
        message = f"the estimator {name} takes at most {most:,} columns, and n = {scope.n:,}"
        raise SettingError(message, ESTIMATOR.noun)
    return Estimator(name)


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
ESTIMATOR_CHOICE = replace(_built_in_or_own(ESTIMATOR, ESTIMATORS), resolve=_resolve_estimator)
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
