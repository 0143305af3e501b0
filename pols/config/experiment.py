"""From a document to every curve's settings: top level, then panel, then curve."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from pols.config.document import Location, Section
from pols.config.labels import Label, differing, make_labels
from pols.config.overrides import REPLACES, apply_overrides, warn_if_shadowed
from pols.config.schema import Layer, TopLevel, validate

MAX_CURVES = 100_000  # over all panels
_DEFAULTS = {
    k: field.default for k, field in Layer.model_fields.items() if field.default is not None
}


@dataclass(frozen=True)
class Curve:
    settings: Section  # every key that applies, with the place that set it
    label: Label


@dataclass(frozen=True)
class Experiment:
    name: str
    config: Section  # checked and in standard spelling: it resolves to this experiment again
    panel_labels: list[Label]
    curves: list[list[Curve]]  # by panel


def resolve(name: str, document: Section, overrides: Mapping[str, Any]) -> Experiment:
    apply_overrides(document, overrides)
    top = _checked(TopLevel, document)
    panels, curves = (_layers(document, kind) for kind in ("panels", "curves"))
    _require_few(len(panels) * len(curves), document.places.get("curves", document.place))
    for kind, layers in (("panels", panels), ("curves", curves)):
        warn_if_shadowed(overrides, kind, layers)
        top.put(kind, layers, document.places.get(kind, document.place))

    grid = [[_settings(top, panel, curve) for curve in curves] for panel in panels]
    curve_keys = set().union(*map(differing, grid)) or {"alpha", "schedule"}
    inherited = [_merged(top, panel) for panel in panels]
    resolved = [
        [Curve(*pair) for pair in zip(row, make_labels(row, curve_keys), strict=True)]
        for row in grid
    ]
    for key in ("trials", "points", "seed"):
        if key not in top:
            top.put(key, TopLevel.model_fields[key].default, top.place)
    return Experiment(name, top, make_labels(inherited, differing(inherited)), resolved)


def _checked(model: type[Layer], section: Section) -> Section:
    """The keys that the section sets, as typed values, with absolute paths."""
    checked, valid = Section(section.place), validate(model, section)
    for key in section:
        place = section.places[key]
        if rival := next((rival for rival in REPLACES.get(key, ()) if rival in checked), None):
            raise place.error(f"{rival} and {key} exclude each other; remove one")
        value = getattr(valid, key)
        if key == "schedule":
            value = [stage.model_dump() for stage in value]
        elif key == "data":
            folders = {role: at.folder for role, at in section[key].places.items()}
            value = {
                role: str((folders[role] / Path(p).expanduser()).resolve()) for role, p in value
            }
        checked.put(key, value, place)
    return checked


def _layers(document: Section, kind: str) -> list[Section]:
    if kind not in document:
        return [Section(document.place)]
    value, place = document[kind], document.places[kind]
    sections = _grid(value) if isinstance(value, Section) else value
    if not (sections and isinstance(sections, list)) or not all(
        isinstance(section, Section) for section in sections
    ):
        raise place.error(
            f"{kind} must be a list of overrides (`- alpha: 1e-4`) or a grid "
            "(`alpha: [1e-4, 1e-5]`), and not empty"
        )
    return [_checked(Layer, section) for section in sections]


def _grid(axes: Section) -> list[Section]:
    def choices(key: str, value: Any) -> list[Any]:
        if not isinstance(value, list):
            return [value]
        is_one_schedule = key == "schedule" and any(isinstance(item, Section) for item in value)
        return [value] if is_one_schedule else value

    lists = [choices(key, value) for key, value in axes.items()]
    _require_few(math.prod(map(len, lists)), axes.place)
    sections = []
    for values in product(*lists):
        sections.append(Section(axes.place))
        for key, value in zip(axes, values, strict=True):
            sections[-1].put(key, value, axes.places[key])
    return sections


def _require_few(count: int, place: Location) -> None:
    if count > MAX_CURVES:
        raise place.error(f"{count:,} curves, and the limit is {MAX_CURVES:,}; split the sweep")


def _merged(*layers: Section) -> Section:
    """Later layers override earlier ones, and only the last one's label counts."""
    merged = Section(layers[-1].place)
    for key, default in _DEFAULTS.items():
        merged.put(key, default, layers[0].place)
    for layer in layers:
        for key, value in layer.items():
            if key in Layer.model_fields and (key != "label" or layer is layers[-1]):
                for rival in REPLACES.get(key, ()):
                    merged.pop(rival, None)
                merged.put(key, value, layer.places[key])
    if "data" not in merged and "rhs" not in merged:
        merged.put("rhs", _DEFAULTS["rhs"], merged.place)
    return merged


def _settings(top: Section, panel: Section, curve: Section) -> Section:
    settings = _merged(top, panel, curve)
    place, places = settings.place, settings.places
    if "data" not in settings:
        if "m" not in settings or "n" not in settings:
            raise place.error("no problem is given; set m and n, or `data: {A: FILE, b: FILE}`")
        m, n = settings["m"], settings["n"]
        if m < n:
            raise places["m"].error(f"m = {m} is less than n = {n}; the method needs m ≥ n")
        if m == n and settings["rhs"] == "inconsistent":
            raise places["rhs"].error("a square system is always consistent; make m larger than n")
    if "alpha" not in settings and "schedule" not in settings:
        raise place.error("no step size is given; set `alpha: auto`, a number, or a schedule")
    if "iterations" not in settings:
        if "schedule" not in settings:
            raise place.error("no number of steps is given; add a line like `iterations: 2e5`")
        total = sum(stage["iterations"] for stage in settings["schedule"])
        settings.put("iterations", total, places["schedule"])
    return settings
