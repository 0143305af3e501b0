"""Reading what is to be run. A trace is repeated only if its files are still the same."""

import logging
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from dataclasses import replace
from functools import cache, partial
from itertools import chain
from pathlib import Path
from typing import Any

from pols.config.bundle import find_config
from pols.config.experiment import Experiment, resolve
from pols.config.inputs import Load
from pols.config.load import Location, from_python, read_document
from pols.config.validate import NamedInput, named_inputs
from pols.errors import InputError
from pols.host.files import BUNDLE, digests_as_converted
from pols.readers.references import digest_of, split_function
from pols.runner.cache import installed
from pols.trace import Trace, load
from pols.trace.format import folder_of, function_records
from pols.trace.paths import absolute_path, pure_path
from pols.trace.versions import Software, version_notice
from pols.usercode.function import UserFunction

log = logging.getLogger(__name__)

Config = str | os.PathLike[str] | Mapping[str, Any] | Trace


def read_experiment(config: Config, overrides: Mapping[str, object]) -> Experiment:
    """Read a YAML file, a bundled name, a mapping, or a trace to repeat."""
    if isinstance(config, Trace):
        saved_in = Path(config.meta.get("folder", "."))
        folder = saved_in if saved_in.is_dir() else Path()
        return _repeat(config, folder / f"{config.meta['name']}.npz", overrides)
    if isinstance(config, Mapping):
        return resolve("experiment", from_python(config, Location("config", Path())), overrides)
    path = find_config(Path(config))
    if path.suffix.lower() == ".npz":
        return _repeat(load(path), path, overrides)
    return replace(resolve(path.stem, read_document(path), overrides), file=path)


def _repeat(trace: Trace, path: Path, overrides: Mapping[str, object]) -> Experiment:
    """The trace's own config, provided that its files still hold what they held.

    A user's function is read from its file again. The source that the trace records is never run.
    """
    find = cache(partial(_find, trace, folder_of(path)))
    document = from_python(trace.meta["config"], Location(str(path), path.parent))
    digests: dict[str, str | None] = {}  # by where each file is now; None if it was never read
    for layer in (document, *document.get("panels", ()), *document.get("curves", ())):
        for named in named_inputs(layer):
            if recorded := named.file:
                named.move_to(find(recorded))
                digests[find(recorded)] = trace.meta["digests"].get(recorded)

    experiment = resolve(path.stem, document, overrides)
    to_check = set()
    for named in _inputs_used(experiment):
        # Code without a digest is refused too, or a trace could run whatever it names.
        if named.file and named.file in digests and (digests[named.file] or named.role):
            to_check.add(named.file)
    for file in sorted(to_check):
        if not Path(file).exists():
            raise _not_found(file, path)
        if not _is_unchanged(file, {digests[file]}):
            raise _changed(file, path)
    _say_if_versions_differ(trace, path)
    origin = trace.meta.get("config_file")
    return replace(
        experiment,
        file=Path(absolute_path(origin, folder_of(path))) if origin else None,
        repeated_trace=path,
        former_reads=_checked_reads(trace, path, experiment, find),
    )


def _say_if_versions_differ(trace: Trace, path: Path) -> None:
    then = Software.of(trace.meta)
    now = installed()
    if notice := version_notice(str(path), then, "is repeated", now):
        if then.has_same_pols(now):
            log.info(f"note: {notice}")
        else:
            log.warning(notice)


def _checked_reads(
    trace: Trace, path: Path, experiment: Experiment, find: Callable[[str], str]
) -> dict[tuple[str, str], set[str]]:
    """Refuse a helper that has changed, before any of it runs.

    One that is not where it was may still be imported from elsewhere, which only loading shows.
    """
    used = {split_function(named.reference) for named in _inputs_used(experiment) if named.role}
    former_reads = {}
    for _, record in function_records(trace):
        function = find(record["file"]), record["name"]
        if function not in used or "reads" not in record:
            continue
        digests = {find(read): trace.meta["digests"].get(read) for read in record["reads"]}
        for file, digest in digests.items():
            if Path(file).is_file() and not _is_unchanged(file, {digest}):
                raise _changed(file, path)
        former_reads[function] = set(digests.values())
    return former_reads


def checked_loader(experiment: Experiment) -> Load:
    """Load functions, and refuse one that reads other files than it did for a repeated trace."""
    loader = None

    def load(function: UserFunction) -> UserFunction:
        from pols.usercode.loading import Loader

        nonlocal loader
        loader = loader or Loader()
        loaded = function.load(loader)
        former = experiment.former_reads.get((function.file, function.name))
        for file in loaded.files:
            if former is not None and not _is_unchanged(file, former):
                raise _changed(file, f"{experiment.name}.npz")
        return loaded

    return load


def _not_found(file: str, trace: Path) -> InputError:
    """The error for a missing file. A copy beside the trace would have served if unchanged."""
    copy = folder_of(trace) / Path(file).name
    if copy.is_file():
        return _changed(copy, trace)
    return InputError(
        f"{trace} needs {file}, which is missing; put an unchanged copy beside the trace, "
        "or name its new place with --set"
    )


def _changed(file: str | Path, trace: str | Path) -> InputError:
    return InputError(
        f"{file} has changed since {trace} was made (its digest differs); "
        "restore it, or run the config instead"
    )


def _inputs_used(experiment: Experiment) -> Iterator[NamedInput]:
    for panel in experiment.written:
        for written in panel:
            yield from named_inputs(written)


def _is_unchanged(file: str, digests: Set[str | None]) -> bool:
    """Whether the file has one of these digests, or had before Git converted its line ends."""
    if digest_of(file) in digests:
        return True
    return Path(file).is_file() and not digests.isdisjoint(digests_as_converted(Path(file)))


def _find(trace: Trace, folder: Path, recorded: str) -> str:
    """Where a file of the trace in this folder is now, or else where it should be."""
    usual = [*_moved_along(recorded, trace.meta.get("folder"), folder), Path(recorded)]
    digest = trace.meta["digests"].get(recorded)
    nearby = _nearby(recorded, [folder, Path.cwd(), BUNDLE]) if digest else ()
    # Path's own tests would fail on another user's folder, or on a name that is too long here.
    existing = filter(os.path.exists, usual)
    copies = (path for path in filter(os.path.isfile, nearby) if _is_unchanged(str(path), {digest}))
    found = next(chain(existing, copies), usual[0])
    return str(found.resolve())


def _moved_along(recorded: str, old_folder: str | None, new_folder: Path) -> Iterator[Path]:
    """The file's place if it has moved with a trace that holds absolute paths, as old ones do."""
    if old_folder is None:
        return
    file = pure_path(recorded)
    start = pure_path(old_folder)
    for levels_up, shared in enumerate([start, *start.parents]):
        if file.is_relative_to(shared):
            yield new_folder.joinpath(*[os.pardir] * levels_up, *file.relative_to(shared).parts)
            return


def _nearby(recorded: str, folders: Iterable[Path]) -> Iterator[Path]:
    """The ends of a path, such as data/A.csv and A.csv, in each of the folders."""
    _, *parts = pure_path(recorded).parts
    for folder in folders:
        for first in range(len(parts)):
            yield folder.joinpath(*parts[first:])
