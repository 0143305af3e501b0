"""The forms that a key's value can have: how it is written, checked and resolved."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Annotated, Any, Literal

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    TypeAdapter,
    WithJsonSchema,
    create_model,
)

from pols.choices.recording import Average
from pols.choices.schedule import Decay, Stage
from pols.config.keys.inputs import Scope
from pols.config.keys.numbers import parse_number, parse_whole
from pols.errors import SettingError
from pols.usercode.parameters import Role

STRICT = ConfigDict(extra="forbid", coerce_numbers_to_str=True, defer_build=True)

MAX_COUNT = 10**15  # every smaller count is exact as a float64 too
_LEAST_SHARE = 1e-6  # the step divides by p², and the noise then drowns everything
_STEP_RANGE = (1e-120, 1e120)  # 1/‖a‖² for any A that is allowed, with room to spare
_LONGEST_LABEL = 500
_INT64_END = 2**63


@dataclass(frozen=True)
class Form:
    annotation: Any  # by which pydantic checks a value
    _: KW_ONLY
    resolve: Callable[[Any, Scope], object] = lambda value, scope: value  # for `Settings`
    example: str | None = None  # for a value of the wrong shape
    is_whole: bool = False  # a range of it is rounded
    is_text: bool = False  # `--set` takes it as it is typed, and not as YAML
    is_mapping: bool = False  # its entries can be set and swept one by one
    is_list: bool = False  # one value is a list of mappings
    entries: Mapping[str, "Form"] = field(default_factory=dict)  # of those mappings
    is_array: bool = False  # it names a file of numbers, or in Python it is an array
    role: Role | None = None  # it may name a user's function, or in Python be one
    built_in: tuple[str, ...] = ()  # its values that name no function

    @property
    def has_free_names(self) -> bool:
        """Whether the user names its entries, so that they are no keys in other spellings."""
        return self.is_mapping and not self.entries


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


def _size(value: object) -> int:
    size = parse_whole(value)
    if size < 1:
        raise ValueError("it must be 1 or more")
    return size


def _parameter(value: object) -> int | float:
    """A whole number stays one if compiled code can hold it."""
    number = parse_number(value)
    return number if abs(number) < _INT64_END else float(number)


def _file(value: object) -> str:
    if not (isinstance(value, str) and value):
        raise ValueError("it must be the name of a file, or in Python an array")
    return value


def _flag_or(form: Form) -> object:
    """A union would report the faults of both its forms, and one of them is beside the point."""
    flag = TypeAdapter(bool, config=ConfigDict(defer_build=True))

    def validate(value: object) -> object:
        if isinstance(value, Mapping):
            return form.annotation.model_validate(value)
        return flag.validate_python(value)

    validator = PlainValidator(validate, json_schema_input_type=bool | form.annotation)
    return Annotated[Any, validator]


def _resolve_average(value: bool | Mapping[str, int], scope: Scope) -> Average | None:
    if isinstance(value, Mapping):
        return Average(**value)
    return Average() if value else None


def _lower_case(value: object) -> object:
    return value.casefold() if isinstance(value, str) else value


def _number_or(word: str, parse: Callable[[object], float]) -> object:
    def validate(value: object) -> float | str:
        try:
            return word if str(value).casefold() == word else parse(value)
        except ValueError as error:
            raise ValueError(f"{error} (or `{word}`)") from None

    validator = PlainValidator(validate, json_schema_input_type=STEP.annotation | Literal[word])
    return Annotated[Any, validator]


def whole(least: int, most: int | None = MAX_COUNT) -> Form:
    parsing = _numeric(parse_whole, type="integer", minimum=0)
    return Form(Annotated[int, Field(ge=least, le=most), *parsing], is_whole=True)


def word(*words: str) -> Form:
    """One of these, in any letter case."""
    return Form(Annotated[Literal[*words], BeforeValidator(_lower_case)])


def choice(options: Mapping[str, object]) -> Form:
    """The name of one of these objects."""
    return replace(word(*options), resolve=lambda name, scope: options[name])


def block_size(key: str, of: Literal["m", "n"]) -> Form:
    """A number of rows or columns, or the word `of` for all of them."""

    def resolve(value: int | str, scope: Scope) -> int:
        limit = scope.m if of == "m" else scope.n
        size = limit if isinstance(value, str) else value
        if size > limit:
            message = f"{key} = {size} is more than {of} = {limit}; write `{key}: {of}` for all"
            raise SettingError(message, key)
        return size

    return Form(_number_or(of, _size), resolve=resolve, is_whole=True)


def mapping(title: str, entries: Mapping[str, Form], **defaults: object) -> Form:
    """An entry without a default is required. One whose default is None may be left out."""
    fields: dict[str, Any] = {
        name: (form.annotation, defaults.get(name, ...)) for name, form in entries.items()
    }
    model = create_model(title, __config__=STRICT, **fields)
    return Form(model, is_mapping=True, entries=entries)


UNKNOWN = Form(Any)
LAYERS = Form(Any)  # `experiment.py` checks each of them
FLAG = Form(bool)
LABEL = Form(Annotated[str, Field(max_length=_LONGEST_LABEL)], is_text=True)
COUNT = whole(least=1)
POSITIVE = Form(
    Annotated[float, Field(gt=0), *_numeric(parse_number, type="number", exclusiveMinimum=0)]
)
SHARE = Form(Annotated[float, *_numeric(_share, type="number", exclusiveMinimum=0, maximum=1)])
STEP = Form(Annotated[float, *_numeric(_step, type="number", exclusiveMinimum=0)])
STEP_OR_AUTO = Form(_number_or("auto", _step))
ARRAY = Form(
    Annotated[Any, PlainValidator(_file), WithJsonSchema({"type": "string", "minLength": 1})],
    is_text=True,
    is_array=True,
)
START = replace(ARRAY, resolve=lambda reference, scope: scope.inputs.start(reference, scope.n))

PARAMS = Form(
    dict[str, Annotated[Any, *_numeric(_parameter, type="number")]],
    resolve=lambda params, scope: tuple(sorted(params.items())) or None,
    example="`params: {beta: 0.9}`",
    is_mapping=True,
)

_STAGE = mapping("Stage", {"alpha": STEP, "iterations": COUNT})
SCHEDULE = Form(
    Annotated[list[_STAGE.annotation], Field(min_length=1)],  # type: ignore[name-defined]
    resolve=lambda stages, scope: tuple(Stage(**stage) for stage in stages),
    example="a list of stages such as `- {alpha: 1e-4, iterations: 3e4}`",
    is_list=True,
    entries=_STAGE.entries,
)
DECAY = replace(
    mapping("Decay", {"after": POSITIVE, "power": POSITIVE}, power=1.0),
    resolve=lambda entries, scope: Decay(**entries),
    example="`decay: {after: 1e4, power: 1}`",
)
_AVERAGE_ENTRIES = mapping("Average", {"after": whole(least=0)})
AVERAGE = replace(
    _AVERAGE_ENTRIES,
    annotation=_flag_or(_AVERAGE_ENTRIES),
    resolve=_resolve_average,
    example="`average: true`, or `average: {after: 1000}` to begin after that step",
)
_NAME = Form(Annotated[str, Field(min_length=1)], is_text=True)
FIGURE = replace(
    mapping("Figure", {"x": _NAME, "y": _NAME, "log_x": FLAG}, x=None, y=None, log_x=None),
    example="`figure: {x: alpha, y: risk, log_x: true}`, or any part of that",
)
_DATA_ENTRIES = {
    "A": ARRAY,
    "b": ARRAY,
    "x": ARRAY,
    "target": Form(str | None, is_text=True),
    "sparse": Form(bool | None),
    "decimal": Form(Literal[".", ","] | None, is_text=True),
}
DATA = replace(
    mapping("Data", _DATA_ENTRIES, b=None, x=None, target=None, sparse=None, decimal=None),
    example="`data: {A: FILE}`, perhaps with `b: FILE` or `target: COLUMN`",
)
