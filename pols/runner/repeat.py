"""Reading what is to be run. A trace is repeated only if its files are still the same."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pols.config.bundle import find_config
from pols.config.experiment import Experiment, resolve
from pols.config.inputs import Load
from pols.config.load import Location, from_python, read_document
from pols.config.validate import NamedInput, named_inputs
from pols.errors import InputError
from pols.host.files import file_digest
from pols.readers.references import digest_of, split_function
from pols.trace import Trace, load
from pols.trace.format import function_records
from pols.usercode.function import UserFunction

Config = str | os.PathLike[str] | Mapping[str, Any] | Trace


def read_experiment(config: Config, overrides: Mapping[str, object]) -> Experiment:
    """Read a YAML file, a bundled name, a mapping, or a trace to repeat."""
    if isinstance(config, Trace):
        return _repeat(config, Path(config.meta["name"] + ".npz"), overrides)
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
    document = from_python(trace.meta["config"], Location(str(path), path.parent))
    digests: dict[str, str | None] = {}  # by where each file is now; None if it was never read
    for layer in (document, *document.get("panels", ()), *document.get("curves", ())):
        for named in named_inputs(layer):
            if recorded := named.file:
                file = _follow(recorded, trace.meta.get("folder"), path.parent)
                named.move_to(file)
                digests[file] = trace.meta["digests"].get(recorded)

    experiment = resolve(path.stem, document, overrides)
    to_check = set()
    for named in _inputs_used(experiment):
        # Code without a digest is refused too, or a trace could run whatever it names.
        if named.file and named.file in digests and (digests[named.file] or named.role):
            to_check.add(named.file)
    for file in sorted(to_check):
        if digest_of(file) != digests[file]:
            raise _changed(file, path)
    origin = trace.meta.get("config_file")
    return replace(
        experiment,
        file=path.parent / origin if origin else None,
        former_reads=_checked_reads(trace, path, experiment),
    )


def _checked_reads(
    trace: Trace, path: Path, experiment: Experiment
) -> dict[tuple[str, str], set[str]]:
    """Refuse a helper that has changed, before any of it runs.

    One that is not where it was may still be imported from elsewhere, which only loading shows.
    """
    folder = trace.meta.get("folder")
    used = {split_function(named.reference) for named in _inputs_used(experiment) if named.role}
    former_reads = {}
    for _, record in function_records(trace):
        function = _follow(record["file"], folder, path.parent), record["name"]
        if function not in used or "reads" not in record:
            continue
        digests = {recorded: trace.meta["digests"].get(recorded) for recorded in record["reads"]}
        for recorded, digest in digests.items():
            file = Path(_follow(recorded, folder, path.parent))
            if file.is_file() and file_digest(file) != digest:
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
        loaded = loader.load(function)
        former = experiment.former_reads.get((function.file, function.name))
        for file, digest in loaded.files.items():
            if former is not None and digest not in former:
                raise _changed(file, f"{experiment.name}.npz")
        return loaded

    return load


def _changed(file: str | Path, trace: str | Path) -> InputError:
    return InputError(
        f"{file} has changed since {trace} was made (its digest differs); "
        "restore it, or run the config instead"
    )


def _inputs_used(experiment: Experiment) -> Iterator[NamedInput]:
    for panel in experiment.written:
        for written in panel:
            yield from named_inputs(written)


def _follow(file: str, old_folder: str | None, new_folder: Path) -> str:
    """Find a file that has moved along with the trace, or else keep it where it was."""
    if old_folder is not None and Path(file).drive == Path(old_folder).drive:
        moved = (new_folder / os.path.relpath(file, old_folder)).resolve()
        if moved.exists():
            return str(moved)
    return str(Path(file).resolve())
