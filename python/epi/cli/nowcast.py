"""`epi nowcast`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from epi.cli import case_options as case
from epi.terminal import print_notes, print_table

if TYPE_CHECKING:
    from epi.results.nowcast import NowcastResult

_MOST_ROWS = 14


def nowcast(
    data: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            help="A reporting triangle or a table of versions; or copies of a case file, each "
            "with its date in its name.",
        ),
    ],
    as_of: Annotated[
        str | None, typer.Option(metavar="DATE", help="Use only what was known on this date.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="The folder for the table and the plot. By default, named after the file.",
        ),
    ] = None,
    max_delay: Annotated[
        int | None, typer.Option(metavar="PERIODS", help="Take counts for final at this age.")
    ] = None,
    column: Annotated[
        str | None, case.choose("The column of counts, if the table is long.", "NAME")
    ] = None,
    by: Annotated[
        str | None, case.choose("Nowcast each value of this column, and pool them.", "NAME")
    ] = None,
    known_on: Annotated[
        str | None, case.choose("The column with the date of each row's version.", "NAME")
    ] = None,
    reported_on: Annotated[
        str | None, case.choose("The column with the date of each report.", "NAME")
    ] = None,
    delay: Annotated[
        str | None, case.choose("The column with the delay of each report.", "NAME")
    ] = None,
    where: case.Where = None,
    time: case.Time = None,
    sheet: case.Sheet = None,
    first: case.First = None,
    last: case.Last = None,
    period_days: case.PeriodDays = None,
    cumulative: Annotated[
        bool,
        case.flag("--cumulative", "Counts are running totals; in a triangle, over the delays."),
    ] = False,
    line_list: case.LineList = False,
    encoding: case.Encoding = None,
    empty: case.Empty = None,
    repeats: case.Repeats = None,
    falls: case.Falls = None,
    missing: case.Missing = None,
    decimal: case.Decimal = None,
    date_order: case.DateOrder = None,
    date_marks: case.DateMarks = None,
    weeks: case.Weeks = None,
) -> None:
    """Estimate what the latest counts will come to, once the late reports are in."""
    from epi import nowcasting
    from epi.results.nowcast import FILES

    folder = out or Path(f"{data[-1].stem}-nowcast")
    result = nowcasting.nowcast(
        data,
        as_of=as_of,
        by=by,
        max_delay=max_delay,
        out=folder,
        column=column,
        known_on=known_on,
        reported_on=reported_on,
        delay=delay,
        where=case.conditions(where or []),
        time=time,
        sheet=sheet,
        first=first,
        last=last,
        period_days=period_days,
        cumulative=cumulative,
        line_list=line_list,
        encoding=encoding,
        empty=empty,
        repeats=repeats,
        falls=falls,
        missing=missing,
        decimal=decimal,
        date_order=date_order,
        date_marks=date_marks,
        weeks=weeks,
    )
    _print(result)
    print(f"Wrote {' and '.join(str(folder / name) for name in FILES)}")


def _print(result: "NowcastResult") -> None:
    """Show the last periods of one series, or the newest period of each of several."""
    bands = result.bands
    if bands["series"].n_unique() > 1:
        latest = bands.unique("series", keep="last", maintain_order=True)
    else:
        latest = bands.tail(min(max(int(bands["open"].sum()), 1), _MOST_ROWS))
    print(f"As known on {result.as_of}\n")
    header = ["", "period from", "reported", "complete", "median", "50%", "95%"]
    print_table(header, map(_cells, latest.iter_rows(named=True)), text=2)
    print()
    print_notes(result.notes)


def _cells(row: dict[str, Any]) -> list[str]:
    cells = [row["series"], str(row["date"])]
    if row["reported"] is None:
        return [*cells, "missing", "", "", "", ""]
    cells += [f"{row['reported']:,.10g}", f"{row['share']:.0%}", f"{row['median']:,.0f}"]
    return cells + [f"{row[f'low_{w}']:,.0f} to {row[f'high_{w}']:,.0f}" for w in (50, 95)]
