"""The keys of a config, with their types and limits."""

import re
from collections.abc import Callable
from typing import Annotated, Any, Literal, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    WithJsonSchema,
)

from pols.config.document import Section
from pols.config.inputs import BUILT_IN, RULE_PATTERN, InMemory, is_lost
from pols.config.numbers import parse_number, parse_whole
from pols.errors import InputError, suggest

MAX_COUNT = 10**15


def _share(value: Any) -> float:
    share = parse_number(value)
    if not 1e-6 <= share <= 1:
        remedy = f"; for {share:g}% write {share / 100:g}" if 1 < share <= 100 else ""
        raise ValueError(f"it is the share observed, in (0, 1] and at least 1e-6{remedy}")
    return float(share)


def _numeric(parse: Callable[[Any], Any], **json: Any) -> tuple[Any, Any]:
    # To an editor's YAML parser, 1e-4 and 10^-4.5 may be strings.
    written = {"type": "string", "pattern": r"^\s*[-+]?[0-9.]"}
    return BeforeValidator(parse), WithJsonSchema({"anyOf": [json, written]})


def _step(value: Any) -> float:
    if not 1e-120 <= (alpha := parse_number(value)) <= 1e120:
        raise ValueError("it must be positive, from 1e-120 to 1e120")
    return float(alpha)


def _block_size(value: Any) -> int:
    if (size := parse_whole(value)) < 1:
        raise ValueError("it must be 1 or more")
    return size


def _method(value: Any) -> str:
    if isinstance(value, list):
        raise ValueError("it must be one method; to try several, list them under `curves`")
    text = value if isinstance(value, str) else str(value)
    if text.casefold() in BUILT_IN:
        return text.casefold()
    if isinstance(text, InMemory) or is_lost(text) or re.match(RULE_PATTERN, text):
        return text
    raise ValueError(f"it should be {', '.join(BUILT_IN)}, or your own rule as FILE.py:NAME")


def _input(value: Any) -> str:
    if not (isinstance(value, str) and value):
        raise ValueError("it must be the name of a file, or in Python an array")
    return value


def _parameter(value: Any) -> int | float:
    number = parse_number(value)
    return number if abs(number) < 2**63 else float(number)


def _or_word(word: str, parse: Callable[[Any], float]) -> Any:
    def validate(value: Any) -> Any:
        try:
            return word if str(value).casefold() == word else parse(value)
        except ValueError as error:
            raise ValueError(f"{error} (or `{word}`)") from None

    return PlainValidator(validate, json_schema_input_type=Step | Literal[word])


_whole = _numeric(parse_whole, type="integer", minimum=0)
_lower_case = BeforeValidator(lambda value: value.casefold() if isinstance(value, str) else value)
Count = Annotated[int, Field(ge=1, le=MAX_COUNT), *_whole]
Step = Annotated[float, *_numeric(_step, type="number", exclusiveMinimum=0)]
Share = Annotated[float, *_numeric(_share, type="number", exclusiveMinimum=0, maximum=1)]
Positive = Annotated[float, Field(gt=0), *_numeric(parse_number, type="number", exclusiveMinimum=0)]
Parameter = Annotated[Any, *_numeric(_parameter, type="number")]
File = Annotated[Any, PlainValidator(_input), WithJsonSchema({"type": "string", "minLength": 1})]
Method = Annotated[
    Any,
    PlainValidator(_method),
    WithJsonSchema({"anyOf": [{"enum": [*BUILT_IN]}, {"type": "string", "pattern": RULE_PATTERN}]}),
]


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True, defer_build=True)


class Stage(_Strict):
    alpha: Step
    iterations: Count


class Data(_Strict):
    A: File
    b: File = None
    target: str | None = None
    sparse: bool | None = None
    decimal: Literal[".", ","] | None = None


class Decay(_Strict):
    after: Positive
    power: Positive = 1.0


def _key(description: str, default: Any = None, **limits: Any) -> Any:
    return Field(default, description=description, **limits)


class Layer(_Strict):
    """The keys that the top level, a panel and a curve may each set."""

    m: Count = _key("Rows of the Gaussian problem")
    n: Count = _key("Columns of the Gaussian problem")
    rhs: Annotated[Literal["consistent", "inconsistent"], _lower_case] = _key(
        "Whether b lies in the range of A", "consistent"
    )
    data: Data = _key("Your own complete problem; files are relative to the config")
    ell: Annotated[int | str, _or_word("m", _block_size)] = _key("Rows in a block, or m", 1)
    tau: Annotated[int | str, _or_word("n", _block_size)] = _key("Columns in a block, or n", "n")
    p: Share = _key("Share of A that is observed", 1.0)
    q: Share = _key("Share of b that is observed", 1.0)
    alpha: Annotated[float | str, _or_word("auto", _step)] = _key("Constant step size, or auto")
    schedule: list[Stage] = _key("Stages of constant step size", min_length=1)
    iterations: Count = _key("Number of steps; by default a schedule's total")
    mask: Annotated[Literal["fresh", "fixed"], _lower_case] = _key(
        "A new mask at every step, or one for each trial", "fresh"
    )
    method: Method = _key("Algorithm 2, a built-in rival, or your rule as FILE.py:NAME", "debiased")
    params: dict[str, Parameter] = _key("Keyword arguments of your rule")
    sampling: Annotated[Literal["uniform", "norm"], _lower_case] = _key(
        "Draw all blocks equally often, or by their squared norms", "uniform"
    )
    decay: Decay = _key("Multiply step k by (1 + k/after)^-power")
    x0: File = _key("File of the starting point, which is otherwise 0")
    average: bool = _key("Report the tail average of the iterates", False)
    theory: bool = _key("Also compute and draw the exact expected error", False)
    bound: bool = _key("Also compute and draw Theorem 3's bound", False)
    label: str = _key("Names a curve or a panel; at the top level, the figure", max_length=500)


class TopLevel(Layer):
    trials: Count = _key("Trials of each curve", 10)
    points: Annotated[int, Field(ge=2, le=MAX_COUNT), *_whole] = _key(
        "Evenly spaced records, from step 0 to the end", 201
    )
    seed: Annotated[int, Field(ge=0), *_whole] = _key("Seed of the problem and the trials", 0)
    keep_x: bool = _key("Keep each trial's final estimate in the trace", False)
    panels: Any = _key("One subplot each: a list of overrides, or a grid")
    curves: Any = _key("One line each, in every panel: a list of overrides, or a grid")


Model = TypeVar("Model", bound=Layer)


def validate(model: type[Model], section: Section) -> Model:
    try:
        return model.model_validate(section)
    except ValidationError as failure:
        # A misspelt key also shows up as a missing one, and is the better clue.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        raise _explain(model, section, error) from None


def _explain(model: type[Layer], section: Section, error: Any) -> InputError:
    place, value = section.place, section
    for step in error["loc"]:
        if isinstance(value, Section):
            place = value.places.get(step, value.place)
        value = value.get(step) if isinstance(value, Section) else value[step]  # type: ignore[assignment]
    keys = [step for step in error["loc"] if isinstance(step, str)]
    key, kind = keys[-1], error["type"]

    if kind == "extra_forbidden":
        if len(keys) == 1 and key in TopLevel.model_fields:
            return place.error(f"{key} is set for the whole config; move it to the top level")
        owner = model if len(keys) == 1 else _NESTED[keys[0]]
        return place.error(f"unknown key {key!r}; {suggest(key, owner.model_fields)}")
    if kind == "missing":
        return place.error(f"{keys[0]} lacks {key!r}; write {_SHAPES[keys[0]]}")
    if value in ("", None):
        return place.error(f"{key} has no value; give one or remove the line")
    problem = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if key in _SHAPES and len(keys) == 1:
        problem = f"write {_SHAPES[key]}"
    return place.error(f"{key}: {str(value)[:60]} is not valid: {problem}")


_NESTED: dict[str, type[BaseModel]] = {"data": Data, "schedule": Stage, "decay": Decay}
_SHAPES = {
    "decay": "`decay: {after: 1e4, power: 1}`",
    "params": "`params: {beta: 0.9}`",
    "data": "`data: {A: FILE}`, perhaps with `b: FILE` or `target: COLUMN`",
    "schedule": "a list of stages such as `- {alpha: 1e-4, iterations: 3e4}`",
}
