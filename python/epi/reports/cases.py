"""The plot of a case file, as it was read."""

import datetime
from typing import Any

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from epi.readers.cases import Cases
from epi.reports.plots import BLUE, ORANGE, thousands


def series(figure: Figure, cases: Cases, title: str) -> None:
    """A count that covers several periods is drawn across them, so that area is cases."""
    figure.set_size_inches(9, 4)
    axes = figure.add_subplot()
    origin = _day_number(cases.first_date) if cases.first_date else cases.first_day or 0
    edges = origin + cases.period_days * np.arange(len(cases.counts) + 1)
    single, pooled = np.full((2, len(cases.counts)), np.nan)
    since = 0
    for at, count in enumerate(cases.counts):
        if count is not None:
            (single if since == at else pooled)[since : at + 1] = count / (at + 1 - since)
        if at not in cases.pooled:
            since = at + 1
    absent = np.isnan(single) & np.isnan(pooled)
    layers: list[tuple[Any, dict[str, Any]]] = [
        (single, {"color": BLUE, "label": "count"}),
        (pooled, {"color": ORANGE, "label": "mean of periods that share one count"}),
        (
            np.where(absent, 1, np.nan),
            {"color": "#d9d9d9", "label": "missing", "transform": axes.get_xaxis_transform()},
        ),
    ]
    for heights, style in layers:
        if not np.isnan(heights).all():
            # Both corners of each period, as a step would lose the one before a gap.
            axes.fill_between(np.repeat(edges, 2)[1:-1], np.repeat(heights, 2), lw=0, **style)
    each = {1: "a day", 7: "a week"}.get(cases.period_days, f"in {cases.period_days} days")
    axes.set(title=title, ylabel="people at once" if cases.prevalence else f"new cases {each}")
    highest = np.nanmax([single, pooled])
    axes.set(xlim=(edges[0], edges[-1]), ylim=(0, 1.05 * highest or 1))
    thousands(axes)
    if cases.first_date:
        locator = AutoDateLocator(minticks=3)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    else:
        axes.set(xlabel="day")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if None in cases.counts:
        figure.legend(loc="outside lower center", ncols=3)


def _day_number(date: datetime.date) -> float:
    return float(date2num(date))  # type: ignore[no-untyped-call]
