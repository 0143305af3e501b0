"""From a document to every curve's settings: top level, then panel, then curve."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pols.config.document import REPLACES, Section
from pols.config.grid import expand, nested, require_few, require_few_stages
from pols.config.inputs import BUILT_IN, inputs_of, is_lost
from pols.config.labels import Label, differing, make_labels
from pols.config.overrides import (
    apply_overrides,
    replace_key,
    replaced_by,
    warn_if_shadowed,
)
from pols.config.schema import Layer, TopLevel, validate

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
    file: Path | None = None  # of the config


def resolve(name: str, document: Section, overrides: Mapping[str, Any]) -> Experiment:
    for key in [key for key in document if key.startswith(".")]:  # it only holds anchors
        del document[key]
    apply_overrides(document, overrides)
    top = _checked(TopLevel, document)
    panels, curves = (_layers(document, kind) for kind in ("panels", "curves"))
    require_few(len(panels) * len(curves), document.places.get("curves", document.place))
    require_few_stages(document, panels, curves)
    panels, curves = ([_checked(Layer, layer) for layer in layers] for layers in (panels, curves))
    for kind, layers in (("panels", panels), ("curves", curves)):
        warn_if_shadowed(overrides, kind, layers)
        top.put(kind, layers, document.places.get(kind, document.place))

    grid = [[_settings(top, panel, curve) for curve in curves] for panel in panels]
    _require_a_use_for_params([top, *panels, *curves], grid)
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
    section = nested(section)
    checked, valid = Section(section.place), validate(model, section)
    for key in section:
        place = section.places[key]
        if rival := next((rival for rival in REPLACES.get(key, ()) if rival in checked), None):
            raise place.error(f"{rival} and {key} exclude each other; remove one")
        value = getattr(valid, key)
        if key == "schedule":
            value = [stage.model_dump() for stage in value]
        elif key in ("data", "decay"):
            value = {name: item for name, item in value if item is not None}
        checked.put(key, value, place)
    _require_one_b(checked)
    for given in inputs_of(checked):
        if given.file:
            folder = (
                (section if given.holder is checked else section["data"]).places[given.key].folder
            )
            given.move_to((folder / Path(given.file).expanduser()).resolve())
    return checked


def _require_one_b(section: Section) -> None:
    if "rhs" in section and "rhs" in replaced_by("data", section.get("data")):
        raise section.places["rhs"].error(
            "rhs generates b, so it and the b of `data` exclude each other; remove one"
        )
    if {"b", "target"} <= set(section.get("data", ())):
        raise section.places["data"].error("b and target exclude each other; remove one")


def _layers(document: Section, kind: str) -> list[Section]:
    if kind not in document:
        return [Section(document.place)]
    value, place = document[kind], document.places[kind]
    sections = expand(value) if isinstance(value, Section) else value
    if not (sections and isinstance(sections, list)) or not all(
        isinstance(section, Section) for section in sections
    ):
        raise place.error(
            f"{kind} must be a list of overrides (`- alpha: 1e-4`) or a grid "
            "(`alpha: [1e-4, 1e-5]`), and not empty"
        )
    return sections


def _merged(*layers: Section) -> Section:
    """Later layers override earlier ones, and only the last one's label counts."""
    merged = Section(layers[-1].place)
    for key, default in _DEFAULTS.items():
        if key != "rhs":  # a file's own b counts for more than this default
            merged.put(key, default, layers[0].place)
    for layer in layers:
        for key, value in layer.items():
            if key in Layer.model_fields and (key != "label" or layer is layers[-1]):
                value = merged.get(key, {}) | value if key == "params" else value
                replace_key(merged, key, value, layer.places[key])
    if "data" not in merged and "rhs" not in merged:
        merged.put("rhs", _DEFAULTS["rhs"], merged.place)
    return merged


def _override_of(key: str, top: Section, panel: Section, curve: Section) -> str:
    """The dotted key that replaces this setting."""
    for kind, layer in (("curves", curve), ("panels", panel)):
        if key in layer:
            return f"{kind}.{[other is layer for other in top[kind]].index(True)}.{key}"
    return key


def _require_a_use_for_params(layers: list[Section], grid: list[list[Section]]) -> None:
    if not any("params" in settings for row in grid for settings in row):
        for layer in layers:
            if layer.get("params"):
                raise layer.places["params"].error(
                    "params go to your own rule, and no curve has one; set `method: FILE.py:NAME`"
                )


def _settings(top: Section, panel: Section, curve: Section) -> Section:
    settings = _merged(top, panel, curve)
    place, places = settings.place, settings.places
    if settings["method"] in BUILT_IN:
        settings.pop("params", None)
    for holder, key in inputs_of(settings):
        if is_lost(holder[key]):
            setting = "data" if holder is not settings else key
            override = _override_of(setting, top, panel, curve)
            raise places[setting].error(
                f"{key} was {holder[key]}, given in Python, and a trace does not hold it; "
                f"pass it again, as in pols.run(trace, overrides={{{override!r}: ...}})"
            )
    _require_one_b(settings)
    if "data" not in settings:
        if "m" not in settings or "n" not in settings:
            raise place.error("no problem is given; set m and n, or `data: {A: FILE}`")
        m, n = settings["m"], settings["n"]
        if m < n:
            raise places["m"].error(
                f"m = {m} is less than n = {n}; the paper's problem needs m ≥ n "
                "(a wide matrix of your own can be given as `data`)"
            )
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
