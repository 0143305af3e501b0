"""Resolving a config into every curve's keys: the top level, then the panel, then the curve."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from pols.config.best_of import require_few_candidates
from pols.config.grid import expand, require_few_curves, require_few_stages
from pols.config.labels import differing, make_labels
from pols.config.load import Section, apply_overrides, warn_if_shadowed
from pols.config.phrases import Label
from pols.config.settings import (
    CURVE_KEYS,
    FUNCTION_KEYS,
    KEYS,
    KEYS_OF_STEPS,
    LABEL_KEYS,
    source_for,
    total_iterations,
)
from pols.config.validate import checked, named_inputs
from pols.errors import SettingError
from pols.readers.references import is_lost

_ALWAYS_STATED = ("trials", "points", "seed")  # in a trace's config, where its readers expect them
_STEP_KEYS = {"alpha", "schedule"}  # label curves that differ in nothing, if they have one


@dataclass(frozen=True)
class Experiment:
    """A checked config, with the keys and labels of each curve in each panel."""

    name: str
    config: Section  # checked and in standard spelling: it resolves to this experiment again
    written: list[list[Section]]  # by panel and curve: every key that applies, with its place
    panel_labels: list[Label]
    curve_labels: list[list[Label]]
    file: Path | None = None  # of the config
    repeated_trace: Path | None = None
    # If it repeats a trace: the digests of the further files that each function read then, by the
    # function's file and name.
    former_reads: dict[tuple[str, str], set[str]] = field(default_factory=dict)


def resolve(name: str, document: Section, overrides: Mapping[str, object]) -> Experiment:
    for key in [key for key in document if key.startswith(".")]:  # it only holds anchors
        del document[key]
    apply_overrides(document, overrides)
    top = checked(document, document)
    panels = _layers(document, "panels")
    curves = _layers(document, "curves")
    require_few_curves(len(panels) * len(curves), document.place_of("curves"))
    require_few_stages(document, panels, curves)

    panels = [checked(panel, document) for panel in panels]
    curves = [checked(curve, document) for curve in curves]
    for kind, layers in (("panels", panels), ("curves", curves)):
        warn_if_shadowed(overrides, kind, layers)
        top.put(kind, layers, document.place_of(kind))
    written = [[_whole_curve(top, panel, curve) for curve in curves] for panel in panels]
    _require_a_use_for_params([top, *panels, *curves], written)
    require_few_candidates(curve for panel in written for curve in panel)

    has_step_sizes = all(_STEP_KEYS & curve.keys() for panel in written for curve in panel)
    usual_keys = _STEP_KEYS if has_step_sizes else {"method", "estimator"}
    curve_keys = set().union(*map(differing, written)) or usual_keys
    inherited = [_merged(top, panel) for panel in panels]
    for key in _ALWAYS_STATED:
        if key not in top:
            top.put(key, KEYS[key].default, top.place)
    return Experiment(
        name=name,
        config=top,
        written=written,
        panel_labels=make_labels(inherited, differing(inherited)),
        curve_labels=[make_labels(row, curve_keys) for row in written],
    )


def _layers(document: Section, kind: str) -> list[Section]:
    """The panels or the curves. Each item of a list is a grid too, most often of one choice."""
    value = document.get(kind, Section(document.place))
    grids = value if value and isinstance(value, list) else [value]
    layers: list[Section] = []
    for grid in grids:
        if not (isinstance(grid, Section) and (expanded := expand(grid))):
            raise document.places[kind].error(
                f"{kind} must be a list of overrides (`- alpha: 1e-4`) or a grid "
                "(`alpha: [1e-4, 1e-5]`), and not empty"
            )
        layers += expanded
        require_few_curves(len(layers), document.place_of(kind))
    return layers


def _merged(*layers: Section) -> Section:
    """Merge layers so that later ones override earlier ones, and defaults fill in the rest."""
    merged = Section(layers[-1].place)
    for layer in layers:
        for name in LABEL_KEYS:
            merged.pop(name, None)
        for name, value in layer.items():
            if name not in CURVE_KEYS:
                continue
            if CURVE_KEYS[name].value_type.adds_entries:
                value = merged.get(name, {}) | value
            merged.override(name, value, layer.places[name])
    stays_unset = source_for(merged).keys_without_default
    for name, key in CURVE_KEYS.items():
        if key.default is not None and name not in merged and name not in stays_unset:
            merged.put(name, key.default, layers[0].place)
    if "estimator" in merged:
        for name in KEYS_OF_STEPS:
            merged.pop(name, None)
    return merged


def _whole_curve(top: Section, panel: Section, curve: Section) -> Section:
    written = _merged(top, panel, curve)
    for name, key in FUNCTION_KEYS.items():
        if key.top_level_only and name in top:
            written.put(name, top[name], top.places[name])
    inputs = list(named_inputs(written))
    if not any(named.role for named in inputs):  # only a user's function takes them
        written.pop("params", None)
    for named in inputs:
        if is_lost(named.reference):
            override = _override_of(named.key, top, panel, curve)
            subject = named.name if named.is_an_entry else named.key
            raise written.places[named.key].error(
                f"{subject} was {named.reference}, given in Python, and a trace does not hold "
                f"it; pass it again, as in pols.run(trace, overrides={{{override!r}: ...}})"
            )
    with written.placing_errors():
        source = source_for(written)
        source.require_consistent(written)
        source.require_complete(written)
        if "estimator" in curve:
            _require_no_steps(curve)
        if "estimator" in written:
            return written
        iterations = total_iterations(written)
    if "iterations" not in written:
        written.put("iterations", iterations, written.places["schedule"])
    return written


def _require_no_steps(curve: Section) -> None:
    """Refuse a setting of steps right beside `estimator`, since it can be meant for no other."""
    for name in curve:
        if name in KEYS_OF_STEPS:
            raise SettingError(f"an estimator takes no steps; remove its {name}", "estimator")


def _override_of(key: str, top: Section, panel: Section, curve: Section) -> str:
    """The dotted key that replaces this setting."""
    for kind, layer in (("curves", curve), ("panels", panel)):
        if key in layer:
            position = next(i for i, other in enumerate(top[kind]) if other is layer)
            return f"{kind}.{position}.{key}"
    return key


def _require_a_use_for_params(layers: list[Section], written: list[list[Section]]) -> None:
    if any("params" in curve for panel in written for curve in panel):
        return
    for layer in layers:
        if layer.get("params"):
            raise layer.places["params"].error(
                "params go to your own functions, and no curve has one; name one as in "
                "`method: FILE.py:NAME`"
            )
