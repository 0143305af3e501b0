"""How a setting is worded in a label, as plain text and as mathematics."""

from collections.abc import Container, Mapping, Sequence
from typing import Any, NamedTuple, Self

from pols.choices.estimators import ESTIMATORS
from pols.choices.methods import METHODS
from pols.display.text import number_as_typed
from pols.readers.references import short_name

_MOST_STAGES_SHOWN = 4
_DATA_FORMS = {"sparse": "sparse", "standardize": "standardized"}


class Label(NamedTuple):
    text: str
    math: str | None = None  # matplotlib mathtext; None where the text holds a user's words

    @classmethod
    def of_words(cls, words: str) -> Self:
        """A label in pols' own words, which are safe beside mathematics."""
        return cls(words, words)


NO_STOP = Label.of_words("no stop")


def equation(name: str, symbol: str, value: object) -> Label:
    number = f"{value:.6g}" if isinstance(value, float) else str(value)
    return Label(f"{name} = {number}", f"${symbol} = {number}$")


def data(entries: Mapping[str, Any]) -> Label:
    names = [short_name(entries[role]) for role in ("A", "b") if role in entries]
    if "target" in entries:
        names.append(entries["target"])
    if "x" in entries:
        names.append(f"x = {short_name(entries['x'])}")
    text = ", ".join(names)
    forms = [form for key, form in _DATA_FORMS.items() if entries.get(key)]
    return Label(f"{text} ({', '.join(forms)})" if forms else text)


def rhs(kind: str) -> Label:
    relation = r"\in" if kind == "consistent" else r"\notin"
    return Label(kind, rf"$\mathbf{{b}} {relation} \mathrm{{range}}(\mathbf{{A}})$")


def built_in_or_own(reference: str, built_in: Container[str]) -> Label:
    return Label.of_words(reference) if reference in built_in else Label(short_name(reference))


def estimator(reference: str) -> Label:
    if reference in METHODS:  # `pols fit` has a method of that name too
        return Label.of_words(f"{reference} estimator")
    return built_in_or_own(reference, ESTIMATORS)


def mask(reference: str, built_in: Container[str]) -> Label:
    if reference in built_in:
        return Label.of_words(f"{reference} mask")
    return Label(short_name(reference))


def start(reference: str) -> Label:
    return Label(f"x0 = {short_name(reference)}")


def decay(entries: Mapping[str, float | str]) -> Label:
    """A number that is tuned has a letter in its place."""
    after, power = (
        letter if isinstance(entries[name], str) else f"{entries[name]:.6g}"
        for name, letter in (("after", "K"), ("power", "r"))
    )
    base = f"(1 + k/{after})"
    return Label(f"decay {base}^-{power}", f"decay ${base}^{{-{power}}}$")


def average(value: bool | Mapping[str, int | str]) -> Label:
    if isinstance(value, Mapping):
        step = "K" if isinstance(value["after"], str) else value["after"]
        return Label.of_words(f"averaged after step {step}")
    return Label.of_words("averaged" if value else "last iterate")


def stop(entries: Mapping[str, float]) -> Label:
    if not entries:
        return NO_STOP
    tests = [f"{name} {value:g}" for name, value in entries.items()]
    return Label(f"stop at {', '.join(tests)}")


def alpha(value: float | str) -> Label:
    if isinstance(value, str):
        return Label("alpha = auto", r"automatic $\alpha$")
    text, typeset = number_as_typed(value)
    return Label(f"alpha = {text}", rf"$\alpha = {typeset}$")


def schedule(stages: Sequence[Mapping[str, float]]) -> Label:
    steps = [number_as_typed(stage["alpha"]) for stage in stages]
    if len(steps) > _MOST_STAGES_SHOWN:
        steps[2:-1] = [("...", r"\cdots")]
    texts, typeset = zip(*steps, strict=True)
    return Label("alpha = " + " > ".join(texts), r"$\alpha_k = " + r" \to ".join(typeset) + "$")
