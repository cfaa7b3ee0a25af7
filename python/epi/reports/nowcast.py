"""The plot of a nowcast."""

import datetime

import polars as pl
from matplotlib.figure import Figure

from epi.reports import plots
from epi.weighted import BANDS

_MOST_PANELS = 12
_FEWEST_PERIODS = 16


def nowcast(figure: Figure, bands: pl.DataFrame, as_of: datetime.date) -> None:
    """Draw a panel for each series, or for the largest if there are many."""
    parts = bands.partition_by("series", maintain_order=True)
    parts = [part.tail(max(2 * int(part["open"].sum()), _FEWEST_PERIODS)) for part in parts]
    title = f"As known on {as_of}"
    if len(parts) > _MOST_PANELS:
        title += f": the {_MOST_PANELS} largest of {len(parts):,} series"
        parts = sorted(parts, key=lambda part: -part["reported"].sum())[:_MOST_PANELS]
    panels = plots.panels(figure, len(parts), 3, (9.5, 4.5) if len(parts) == 1 else (4.2, 2.8))
    for axes, part in zip(panels, parts, strict=True):
        # The bands start from the last complete period, so that even one open period has a width.
        recent = part.tail(int(part["open"].sum()) + 1)
        quantiles = [recent[name].to_numpy() for name in BANDS]
        plots.bands(axes, recent["date"].to_numpy(), quantiles, "eventual, ", plots.ORANGE)
        dates, reported = part["date"].to_numpy(), part["reported"].to_numpy()
        axes.plot(dates, reported, "o-", color=plots.INK, ms=3, lw=0.6, label="reported so far")
        axes.set(title=part["series"][0][:60], ylim=(0, None))
        plots.date_axis(axes, most_ticks=9 if len(parts) == 1 else 6)
    figure.suptitle(title)
    plots.shared_legend(figure, "outside lower center", 4)
