"""The plot of a case file, as it was read."""

from typing import Any

import numpy as np
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from epi.readers.cases import Cases
from epi.reports.plots import BLUE, ORANGE, date_axis, separate_thousands


def series(figure: Figure, cases: Cases, title: str) -> None:
    """Draw the counts. One that covers several periods is spread over them, to keep its area."""
    figure.set_size_inches(9, 4)
    axes = figure.add_subplot()
    origin = date2num(cases.first_date) if cases.first_date else cases.first_day or 0  # type: ignore[no-untyped-call]
    edges = origin + np.array([*map(cases.start, range(len(cases.counts) + 1))])
    single, pooled = np.full((2, len(cases.counts)), np.nan)
    since = 0
    for at, count in enumerate(cases.counts):
        if count is not None:
            (single if since == at else pooled)[since : at + 1] = count / (at + 1 - since)
        if at not in cases.pooled:
            since = at + 1
    missing = np.where(np.isnan(single) & np.isnan(pooled), 1, np.nan)
    full_height = axes.get_xaxis_transform()
    layers: list[tuple[Any, dict[str, Any]]] = [
        (single, {"color": BLUE, "label": "count"}),
        (pooled, {"color": ORANGE, "label": "mean of periods that share one count"}),
        (missing, {"color": "#d9d9d9", "label": "missing", "transform": full_height}),
    ]
    for heights, style in layers:
        if not np.isnan(heights).all():
            # Both corners of each period are given, since a step plot drops the one before a gap.
            axes.fill_between(np.repeat(edges, 2)[1:-1], np.repeat(heights, 2), lw=0, **style)
    each = f"a {cases.period_name}" if cases.period_name else f"in {cases.period}"
    axes.set(title=title, ylabel="people at once" if cases.prevalence else f"new cases {each}")
    highest = np.nanmax([single, pooled])
    axes.set(xlim=(edges[0], edges[-1]), ylim=(0, 1.05 * highest or 1))
    separate_thousands(axes)
    if cases.first_date:
        date_axis(axes)
    else:
        axes.set(xlabel="day")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if None in cases.counts:
        figure.legend(loc="outside lower center", ncols=3)
