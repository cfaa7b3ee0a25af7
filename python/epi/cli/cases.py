"""`epi cases`."""

import datetime
import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from epi.cli import case_options
from epi.cli.case_options import choose, conditions, flag
from epi.errors import InputError
from epi.terminal import print_table

if TYPE_CHECKING:
    from epi.readers.cases import Cases

_BARS = "▁▂▃▄▅▆▇█"
_WIDTH = 72


def cases(
    data: Annotated[
        Path, typer.Argument(metavar="FILE", help="A CSV, TSV, Excel, ods or Parquet file.")
    ],
    column: Annotated[
        str | None,
        choose(
            "The column of counts; or the row's label, if times run across. "
            "Without it, each row is one case.",
            "NAME",
        ),
    ] = None,
    where: case_options.Where = None,
    time: case_options.Time = None,
    sheet: case_options.Sheet = None,
    first: case_options.First = None,
    last: case_options.Last = None,
    period_days: case_options.PeriodDays = None,
    cumulative: Annotated[bool, flag("--cumulative", "Counts are running totals.")] = False,
    prevalence: Annotated[bool, flag("--prevalence", "Counts are people at one time.")] = False,
    line_list: case_options.LineList = False,
    encoding: case_options.Encoding = None,
    empty: case_options.Empty = None,
    repeats: case_options.Repeats = None,
    falls: case_options.Falls = None,
    missing: case_options.Missing = None,
    decimal: case_options.Decimal = None,
    date_order: case_options.DateOrder = None,
    date_marks: case_options.DateMarks = None,
    weeks: case_options.Weeks = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the series in a .png, .svg or .pdf.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with every count.")] = False,
) -> None:
    """Show a file of case counts as a fit will read it. Each option is also a key of a fit."""
    from epi.output import check_writable
    from epi.scenario.schema.cases import CaseFile
    from epi.scenario.schema.fields import MAX_DAYS

    if cumulative and prevalence:
        raise InputError("give either --cumulative or --prevalence, not both")
    if period_days is not None and not 1 <= period_days <= MAX_DAYS:
        raise InputError(f"--period-days {period_days}: must be from 1 to {MAX_DAYS:,}")
    if plot:
        check_writable(plot, (".png", ".svg", ".pdf"), [data])
    # The flags' types have checked the rest.
    read = CaseFile.model_construct(
        data=str(data),
        column=column,
        time=time,
        period_days=period_days,
        line_list=line_list,
        sheet=sheet,
        encoding=encoding,
        empty=empty,
        where=conditions(where or []),
        first=first,
        last=last,
        cumulative=cumulative,
        prevalence=prevalence,
        repeats=repeats,
        falls=falls,
        missing=list(missing or []),
        decimal=decimal,
        date_order=date_order,
        date_marks=date_marks,
        weeks=weeks,
    ).read(data)
    title = ", ".join([f"{data.name}: {column or 'cases'}", *(where or [])])
    if plot:
        from epi.reports.cases import series
        from epi.reports.plots import draw

        draw(series, plot, read, title if len(title) <= 100 else f"{title[:97]}...")
    if as_json:
        print(json.dumps(_facts(read)))
        return
    print(f"{title}\n")
    _summarise(read)
    if plot:
        print(f"\nWrote {plot}")


def _facts(read: "Cases") -> dict[str, Any]:
    def plain(count: float | None) -> float | None:
        return int(count) if count is not None and count.is_integer() else count

    known = [count for count in read.counts if count is not None]
    days = datetime.timedelta(read.start(len(read.counts)) - 1 if read.first_date else 0)
    return {
        "periods": len(read.counts),
        "period_days": None if read.period_months else read.period_days,
        "period_months": read.period_months or None,
        "missing": len(read.counts) - len(known),
        "total": plain(math.fsum(known)),
        "peak": plain(max(known)),
        "peak_period": read.counts.index(max(known)),
        "first_date": read.first_date and str(read.first_date),
        "last_date": read.first_date and str(read.first_date + days),
        "first_day": read.first_day,
        "prevalence": read.prevalence,
        "notes": list(read.notes),
        "pooled": sorted(read.pooled),
        "counts": [plain(count) for count in read.counts],
    }


def _summarise(read: "Cases") -> None:
    facts = _facts(read)

    def when(day: int) -> str:
        if read.first_date:
            return str(read.first_date + datetime.timedelta(day))
        return f"day {(read.first_day or 0) + day:,}"

    length = f"{facts['periods']:,} of {read.period}"
    pooled = f", of which {len(read.pooled):,} included in the next count" if read.pooled else ""
    peak = when(read.start(facts["peak_period"]))
    rows = [
        ("Periods", f"{length}, {when(0)} to {when(read.start(facts['periods']) - 1)}"),
        ("Counts", "people at one time" if read.prevalence else "new cases"),
        ("Missing", f"{facts['missing']:,}{pooled}"),
        ("Total", f"{facts['total']:,.15g}"),
        ("Peak", f"{facts['peak']:,.10g}, {'on' if read.period_days == 1 else 'from'} {peak}"),
    ]
    print_table(["", ""], rows, text=2)
    print(f"\n{_bars(read)}")
    if read.notes:
        print("", *read.notes, sep="\n")


def _bars(read: "Cases") -> str:
    """Draw the series in one line of text, with a space where counts are missing."""
    heights: list[float | None] = []
    waiting = 0
    for at, count in enumerate(read.counts):
        waiting += 1
        if at not in read.pooled:
            heights += [None if count is None else count / waiting] * waiting
            waiting = 0
    size = math.ceil(len(heights) / _WIDTH)
    groups = [
        [height for height in heights[at : at + size] if height is not None]
        for at in range(0, len(heights), size)
    ]
    top = max(max(group, default=0) for group in groups) or 1
    return "".join(_BARS[round(7 * max(group) / top)] if group else " " for group in groups)
