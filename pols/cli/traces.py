"""The commands that read traces: plot, table, check and show."""

import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pols.cli.console import FIGURE_FORMATS, print_json, say
from pols.cli.outputs import require_replaceable
from pols.errors import InputError, PolsError, listing

if TYPE_CHECKING:
    from pols.trace import Trace

_FILE = click.Path(path_type=Path)


@click.command()
@click.argument("traces", metavar="TRACE...", type=_FILE, nargs=-1, required=True)
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    help="Output folder.  [default: beside each trace]",
)
@click.option(
    "--format", "formats", default="png,pdf", show_default=True, help="Any of png, pdf and svg."
)
@click.option(
    "--x",
    metavar="KEY",
    help="iterations, rows or seconds; or a swept setting such as alpha or 1-p, which draws the "
    "final error against it.",
)
@click.option(
    "--y",
    metavar="METRIC",
    help="A metric that the trace has recorded, such as risk; in a sweep with `stop`, also "
    "steps or seconds.",
)
@click.option("--log-x/--no-log-x", default=None, help="Use a logarithmic x axis, or a linear one.")
@click.option("--together", metavar="NAME", help="Draw all the traces on one figure of this name.")
@click.option("--style", metavar="FILE", help="A matplotlib style file, or a style's name.")
def plot(
    traces: tuple[Path, ...],
    out: Path | None,
    formats: str,
    x: str | None,
    y: str | None,
    log_x: bool | None,
    together: str | None,
    style: str | None,
) -> None:
    """Draw figures from saved traces.

    The config's `figure` block gives the defaults of --x, --y and --log-x. Without one, the error
    is drawn against the iterations. A figure with other axes has them in its name, as in
    fig1-error-vs-rows.png.

    \b
    Example:
      pols plot results/fig1.npz --format svg --x rows
      pols plot results/fig2.npz --x alpha --log-x
    """
    kinds = list(dict.fromkeys(kind.strip(" .").lower() for kind in formats.split(",")))
    if not set(kinds) <= set(FIGURE_FORMATS):
        raise InputError(f"--format {formats}: choose from {', '.join(FIGURE_FORMATS)}")
    groups = [(path.stem, [path]) for path in traces]
    if together is not None:
        if not Path(together).name:
            raise InputError("--together needs a name for the figure, such as --together both")
        suffix = rf"\.({'|'.join(FIGURE_FORMATS)})$"
        groups = [(re.sub(suffix, "", together), list(traces))]
    loaded = {path: _named_after_its_file(path) for path in traces}
    # Only now, so that a bad file is refused at once.
    from pols.figure.plot import file_stem, request_for, save_figures

    figures = []
    for name, sources in groups:
        shown = [loaded[path] for path in sources]
        request = request_for(shown, x, y, log_x)
        folder = out or sources[0].parent
        stem = file_stem(name, shown, request)
        figures.append((shown, request, [folder / f"{stem}.{kind}" for kind in kinds]))
    outputs = [path for _, _, paths in figures for path in paths]
    require_replaceable(outputs, inputs=traces)
    for shown, request, paths in figures:
        save_figures(shown, paths, request, style)
        click.echo(f"wrote {', '.join(map(str, paths))}")


def _named_after_its_file(path: Path) -> "Trace":
    from dataclasses import replace

    from pols.trace import load

    trace = load(path)
    return replace(trace, meta=trace.meta | {"name": path.stem})


@click.command()
@click.argument("paths", metavar="TRACE...", type=_FILE, nargs=-1, required=True)
@click.option(
    "--of",
    metavar="NAMES",
    help="Any of steps, seconds and the recorded metrics, with commas.  [default: steps,seconds "
    "if a curve has `stop`, and otherwise the figure's metric]",
)
@click.option("--baseline", metavar="LABEL", help="Add each curve's gain over this one.")
@click.option("--latex", "as_latex", is_flag=True, help="Print a booktabs table.")
@click.option("--csv", "as_csv", is_flag=True, help="Print a line for each cell.")
@click.option("--json", "as_json", is_flag=True, help="Print the same as JSON, with the notes.")
def table(
    paths: tuple[Path, ...],
    of: str | None,
    baseline: str | None,
    as_latex: bool,
    as_csv: bool,
    as_json: bool,
) -> None:
    """Tabulate curves against panels, with standard errors.

    Further traces add columns.

    \b
    Example:
      pols table results/greedy-kaczmarz.npz --baseline RK --latex
      pols table results/fig1.npz --of error,seconds
    """
    import pols
    from pols.display.text import printable

    _require_one_format(as_json, as_csv, as_latex)
    made = pols.table([_named_after_its_file(path) for path in paths], of=of, baseline=baseline)
    if as_csv:
        click.echo(made.to_csv(), nl=False)
        for note in made.notes:
            say(f"note: {printable(note)}")
    elif as_json:
        click.echo(made.to_json())
    elif as_latex:
        click.echo(made.to_latex())
    else:
        click.echo(made)


def _require_one_format(*flags: bool) -> None:
    if sum(flags) > 1:
        raise InputError("choose one of --json, --csv and --latex")


@click.command()
@click.argument("trace", type=_FILE)
@click.argument("reference", type=_FILE)
def check(trace: Path, reference: Path) -> None:
    """Compare the curves of two traces; exit 1 if they differ.

    \b
    Example:
      pols check results/fig1.npz results/reference/fig1.npz
    """
    from pols.trace import load
    from pols.trace.compare import differences, uncompared
    from pols.trace.versions import Software, version_notice

    traces = load(trace), load(reference)
    if metrics := uncompared(*traces):
        say(f"note: only one of the traces has {listing(metrics)}, which is not compared")
    if found := list(differences(*traces)):
        click.echo("\n".join(found))
        ours, theirs = (Software.of(each.meta) for each in traces)
        if notice := version_notice(str(trace), ours, str(reference), theirs):
            say(f"note: {notice}")
        raise PolsError(f"{trace} differs from {reference}")
    click.echo(f"{trace} matches {reference}")


@click.command()
@click.argument("path", metavar="TRACE", type=_FILE)
@click.option("--json", "as_json", is_flag=True, help="Print the same as JSON, with the config.")
@click.option("--csv", "as_csv", is_flag=True, help="Print the curves as a tidy table.")
@click.option("--latex", "as_latex", is_flag=True, help="Print the summary as a booktabs table.")
@click.option(
    "--reach",
    "reach_text",
    metavar="ERROR",
    help="Add each curve's mean steps and seconds until its first record at or below this error.",
)
def show(path: Path, as_json: bool, as_csv: bool, as_latex: bool, reach_text: str | None) -> None:
    """Print a trace's summary and provenance.

    \b
    Example:
      pols show results/fig1.npz --csv > fig1.csv
      pols show results/fig3.npz --reach 1e-3 --latex > table.tex
    """
    from pols.trace import report
    from pols.trace.format import load_as_stored
    from pols.trace.summary import latex_summary, summary

    _require_one_format(as_json, as_csv, as_latex)
    if as_csv and reach_text is not None:
        raise InputError(
            "--csv prints the whole curves; use --reach alone, or with --json or --latex"
        )
    reach = None if reach_text is None else _error_to_reach(reach_text)
    trace = load_as_stored(path)
    if as_csv:
        report.write_csv(trace, sys.stdout)
    elif as_json:
        print_json(report.as_json(trace, reach))
    elif as_latex:
        click.echo(latex_summary(trace, reach))
    else:
        click.echo(f"{summary(trace, reach)}\n\n{report.provenance(trace)}")


def _error_to_reach(text: str) -> float:
    from pols.config.numbers import parse_number

    try:
        error = parse_number(text)
    except ValueError:
        raise InputError(f"--reach {text}: give one number, such as 1e-8 or 10^-4.5") from None
    if error < 0:
        raise InputError(f"--reach {text}: a squared error is never negative")
    return error
