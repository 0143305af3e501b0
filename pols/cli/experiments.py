"""The commands that read configs: run, theory, audit and init."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from pols.cli.assignments import ConfigCommand, set_option
from pols.cli.cache import CACHE_FOLDER
from pols.cli.console import FAILED, FIGURE_FORMATS, print_json, say
from pols.cli.outputs import objection_to, require_replaceable
from pols.errors import PolsError, listing

if TYPE_CHECKING:
    from pols.config.experiment import Experiment
    from pols.trace import Trace

_FOLDER = click.Path(file_okay=False, path_type=Path)


@click.command(cls=ConfigCommand)
@click.argument("configs", metavar="CONFIG...", nargs=-1, required=True)
@click.option("--out", type=_FOLDER, default="results", show_default=True, help="Output folder.")
@set_option
@click.option("--jobs", type=click.IntRange(min=1), help="Threads.  [default: all cores]")
@click.option("--no-plot", is_flag=True, help="Write the trace only.")
@click.option("--force", is_flag=True, help="Neither read nor write the cache.")
@click.option("--dry-run", is_flag=True, help="List the curves and the work left, and stop.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
def run(
    configs: tuple[str, ...],
    out: Path,
    assignments: tuple[str, ...],
    jobs: int | None,
    no_plot: bool,
    force: bool,
    dry_run: bool,
    scheduler: str | None,
) -> None:
    """Run experiments, and write traces and figures.

    CONFIG is a YAML file, a bundled name or a trace to run again. Finished work is cached under
    the output folder, so the same command continues an interrupted run. A config that names a
    function (FILE.py:NAME) runs that file.

    \b
    Example:
      pols run fig1 --set trials=3 --out quick
    """
    from pols.config.load import parse_assignments
    from pols.host.files import require_writable
    from pols.runner.run import Study
    from pols.trace.curves import require_drawable

    cache = None if force else out / CACHE_FOLDER
    study = Study(configs, parse_assignments(assignments), jobs, cache, is_dry=dry_run)
    formats = () if no_plot else ("png", "pdf")
    if formats:
        for plan in study.plans:
            require_drawable(plan.shape.panels, f"{plan.experiment.config.places['panels'].name}: ")
    if dry_run:
        from pols.runner import preview

        click.echo(
            "\n\n".join(preview.dry_run(plan, study.cache, study.jobs) for plan in study.plans)
        )
        return

    names = [plan.experiment.name for plan in study.plans]
    inputs = study.files()
    require_replaceable([path for name in names for path in _results(name, out, formats)], inputs)
    require_writable(out)
    failed = False
    with study.runner(scheduler, progress=True) as run_plan:
        for plan in study.plans:
            try:
                _write_results(run_plan(plan), plan.experiment, inputs, out, formats)
            except PolsError as error:
                say(f"error: {error}")
                failed = True
    if failed:
        raise click.exceptions.Exit(FAILED)


def _results(name: str, out: Path, formats: tuple[str, ...]) -> list[Path]:
    """The files of a run: its trace, and then its figures."""
    return [out / f"{name}.{kind}" for kind in ("npz", *formats)]


def _write_results(
    trace: "Trace", experiment: "Experiment", inputs: list[str], out: Path, formats: tuple[str, ...]
) -> None:
    from pols.runner.collect import save_trace
    from pols.trace.summary import summary

    results = _results(experiment.name, out, formats)
    # A run may take hours, and its functions may have read further files.
    require_replaceable(results, [*inputs, *trace.meta["digests"]])
    trace_file, *figures = results
    save_trace(trace, experiment.file, trace_file)
    click.echo(summary(trace, warns=False))
    not_drawn = [trace_file.with_suffix(f".{k}") for k in FIGURE_FORMATS if k not in formats]
    if old := [str(path) for path in not_drawn if path.exists() and not objection_to(path)]:
        say(f"warning: {listing(old)}: drawn before this run; `pols plot {trace_file}` draws anew")
    if figures:
        from pols.figure.plot import request_for, save_figures

        save_figures([trace], figures, request_for([trace]))
    click.echo(f"wrote {', '.join(map(str, results))}")


@click.command(cls=ConfigCommand)
@click.argument("config")
@set_option
@click.option("--json", "as_json", is_flag=True, help="Print a JSON list, one item a curve.")
def theory(config: str, assignments: tuple[str, ...], as_json: bool) -> None:
    """Print Theorem 3's constants and the exact horizons.

    Horizons are limits of the expected relative squared error, at a schedule's last step size.

    \b
    Example:
      pols theory fig2
    """
    from pols.config.load import parse_assignments
    from pols.runner.preview import theory_rows, theory_table

    rows = theory_rows(config, parse_assignments(assignments))
    if as_json:
        print_json(rows)
    else:
        click.echo(theory_table(rows))


@click.command(cls=ConfigCommand)
@click.argument("config")
@set_option
@click.option("--json", "as_json", is_flag=True, help="Print the results and notes as JSON.")
def audit(config: str, assignments: tuple[str, ...], as_json: bool) -> None:
    """Find out whether each method of a config is unbiased.

    Its mean step is summed exactly over all blocks and fresh masks of a problem of 12 x 4, and
    compared with Algorithm 2's. A config that names a function (FILE.py:NAME) runs that file.

    \b
    Example:
      pols audit rivals
    """
    from pols.config.load import parse_assignments
    from pols.runner.audit import audit

    report = audit(config, overrides=parse_assignments(assignments))
    click.echo(report.to_json() if as_json else report)


@click.command()
@click.argument("folder", metavar="[DIR]", type=_FOLDER, default="configs")
def init(folder: Path) -> None:
    """Copy the bundled configs out for editing.

    They go to DIR (default: configs), with their JSON Schema and a sample table for `pols fit`.
    Existing files are kept.

    \b
    Example:
      pols init my-study
    """
    from pols.host.files import BUNDLE, atomic_write

    for original in sorted(filter(Path.is_file, BUNDLE.iterdir())):
        copy = folder / original.name
        if objection_to(copy):
            click.echo(f"kept {copy}, which exists")
            continue
        with atomic_write(copy) as file:
            file.write(original.read_bytes())
        click.echo(f"wrote {copy}")
