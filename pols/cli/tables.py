"""The command that reads a user's table: fit."""

import sys
from pathlib import Path

import click

from pols.choices.fitting import MAX_RESAMPLES, METHOD_NAMES, Options, require_width
from pols.cli.console import FIGURE_FORMATS, print_json, say
from pols.cli.outputs import require_replaceable
from pols.errors import InputError, PolsError


def _known_encoding(
    context: click.Context, option: click.Parameter, name: str | None
) -> str | None:
    from pols.readers.text import known_encoding

    try:
        return name and known_encoding(name)
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


def _figure_file(context: click.Context, option: click.Parameter, path: Path | None) -> Path | None:
    if path and path.suffix[1:].lower() not in FIGURE_FORMATS:
        raise click.BadParameter(f"its name must end in .{', .'.join(FIGURE_FORMATS)}")
    return path


def _names(*lists: str) -> list[str]:
    """Names separated by commas. A name that holds a comma is put in double quotes."""
    import csv

    rows = csv.reader((" ".join(text.splitlines()) for text in lists), skipinitialspace=True)
    return [name for row in rows for name in row if name]


class _Repeatable(click.Command):
    """A command that keeps its arguments, so that an error can show them with more flags."""

    def parse_args(self, context: click.Context, args: list[str]) -> list[str]:
        context.meta["command"] = ["pols", self.name, *args]
        return super().parse_args(context, args)


@click.command(cls=_Repeatable)
@click.argument("file")
@click.option("--target", required=True, metavar="COLUMN", help="The column to explain.")
@click.option("--method", type=click.Choice(METHOD_NAMES), default="auto", show_default=True)
@click.option("--columns", metavar="A,B", help="The predictors.  [default: all numeric columns]")
@click.option("--exclude", multiple=True, metavar="A,B", help="Columns to leave out.")
@click.option("--categorical", multiple=True, metavar="A,B", help="Columns that hold categories.")
@click.option("--na", multiple=True, metavar="VALUE", help="One more way of writing 'missing'.")
@click.option("--na-in", multiple=True, metavar="COLUMN=VALUE", help="The same for one column.")
@click.option("--fill", multiple=True, metavar="COLUMN=VALUE", help="What a column's holes mean.")
@click.option("--not-na", multiple=True, metavar="VALUE", help="A 99 or an NA that is data.")
@click.option("--all-rows", is_flag=True, help="Never leave a row out as a total or a mean.")
@click.option("--drop-suspect-rows", is_flag=True, help="Leave out rows that may be totals too.")
@click.option("--as-is", is_flag=True, help="Take all else that is in doubt as it stands.")
@click.option("--no-intercept", is_flag=True, help="Fit through the origin.")
@click.option("--robust", is_flag=True, help="Sandwich errors for a named --method too.")
@click.option(
    "--bootstrap",
    type=click.IntRange(0, MAX_RESAMPLES),
    default=0,
    metavar="N",
    help="Take the 95% intervals from N resamples.",
)
@click.option("--seed", type=click.IntRange(0), default=0, help="For sgd and the bootstrap.")
@click.option("--decimal", type=click.Choice([".", ","]), help="Decimal mark.  [default: detect]")
@click.option("--encoding", callback=_known_encoding, help="Of a text file.  [default: utf-8]")
@click.option(
    "--plot",
    type=click.Path(dir_okay=False, path_type=Path),
    callback=_figure_file,
    help="Draw the weights and the holes.",
)
@click.option("--predict", metavar="NEW.csv", help="Print predictions for these rows, as CSV.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def fit(
    file: str,
    target: str,
    method: str,
    columns: str | None,
    exclude: tuple[str, ...],
    categorical: tuple[str, ...],
    na: tuple[str, ...],
    na_in: tuple[str, ...],
    fill: tuple[str, ...],
    not_na: tuple[str, ...],
    all_rows: bool,
    drop_suspect_rows: bool,
    as_is: bool,
    no_intercept: bool,
    robust: bool,
    bootstrap: int,
    seed: int,
    decimal: str | None,
    encoding: str | None,
    plot: Path | None,
    predict: str | None,
    as_json: bool,
) -> None:
    """Find the weights of the columns in a table with holes.

    FILE is CSV or TSV (also compressed), .xlsx or FILE.xlsx:SHEET, Parquet or a folder of its
    parts, or - for standard input.

    \b
    Example:
      pols fit survey.csv --target overall --plot weights.png
    """
    from pols.fit import report
    from pols.fit.predictions import predictions, write_predictions
    from pols.fit.solve import solve_rows
    from pols.readers.request import Request
    from pols.readers.table import read_table

    request = Request(
        target=target,
        command=click.get_current_context().meta["command"],
        columns=None if columns is None else _names(columns),
        exclude=_names(*exclude),
        categorical=_names(*categorical),
        missing=na,
        missing_in=na_in,
        fill=fill,
        not_missing=not_na,
        decimal=decimal,
        encoding=encoding,
        all_rows=all_rows,
        drops_suspect_rows=drop_suspect_rows,
        as_is=as_is,
    )
    options = Options(
        method=method, intercept=not no_intercept, bootstrap=bootstrap, seed=seed, robust=robust
    )
    if both := sorted(set(na) & set(not_na)):
        raise InputError(f"{both[0]!r} is given to both --na and --not-na; choose one")
    if all_rows and drop_suspect_rows:
        raise InputError("--all-rows keeps what --drop-suspect-rows leaves out; choose one")
    if predict is not None and as_json:
        raise InputError("--predict and --json both write to standard output; choose one")
    if predict == file == "-":
        raise InputError("standard input can hold the table or the new rows, but not both")
    if plot:
        require_replaceable([plot], inputs=[file, predict or file], option="--plot")

    with read_table(file, request, lambda width: require_width(method, width)) as table:
        for notice in table.notices:
            say(f"note: {notice}")
        try:
            solution = solve_rows(table.rows, table.names, options, progress=True)
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        if as_json:
            print_json(report.as_json(solution, table.names, table.notices, options))
        if solution.status != "converged":
            raise PolsError(
                f"{file}: the method {solution.method} found no solution ({solution.status}); "
                "choose another --method, or fewer columns"
            )
        if not as_json:
            click.echo(report.as_text(solution, table.names, options), err=predict is not None)
        if plot:
            report.save_figure(solution, table, plot)
            say(f"wrote {plot}")
        if predict is not None:
            with predictions(solution, table, request, predict) as predicted:
                for notice in predicted.notices:
                    say(f"note: {predict}: {notice}")
                for warning in predicted.warnings:
                    say(f"warning: {predict}: {warning}")
                unknown = write_predictions(table.names[-1], predicted.chunks, sys.stdout)
            if unknown:
                say(f"warning: {predict}: the fit leaves {unknown:,} predictions undetermined")
