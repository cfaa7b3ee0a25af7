"""Numbers and tables as text, for both the terminal and the HTML reports."""

import datetime
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import polars as pl

    from epi.readers.cases import Cases

#: A header and rows.
TextTable: TypeAlias = tuple[list[str], list[list[str]]]
SCORE_HEADER = ["counts", "WIS", "baseline's", "relative", "within 50%", "within 95%"]
# A scenario uses these up and doesn't avert them, so a comparison shows only their means.
_RESOURCES = ("doses", "detections", "isolation_days")


def number(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"
    return f"{value:,}" if type(value) is int else "" if value is None else str(value)


def span(low: float, high: float) -> str:
    return f"{number(low)} to {number(high)}"


def intervals(row: Mapping[str, Any]) -> list[str]:
    """The 50% and the 95% interval of a row of quantiles."""
    return [span(row[f"low_{width}"], row[f"high_{width}"]) for width in (50, 95)]


def score_cells(means: Mapping[str, Any]) -> list[str]:
    """A backtest's mean scores, under `SCORE_HEADER`."""
    relative = "" if means["relative_wis"] is None else f"{means['relative_wis']:.3f}"
    own = [number(means["forecasts"]), _amount(means["wis"]), _amount(means["baseline_wis"])]
    return [*own, relative, _percent(means["coverage_50"]), _percent(means["coverage_95"])]


def period_in_words(cases: "Cases", period: int) -> str:
    """Name a period as its file does: by its date, or by its own number."""
    if cases.first_date:
        date = cases.first_date + datetime.timedelta(cases.start(period))
        unit = cases.period_name or "period"
        return str(date) if unit == "day" else f"the {unit} from {date}"
    if cases.first_day is None or not cases.unit_days:
        return f"period {period:,} (from 0)"
    unit = {1: "day", 7: "week"}.get(cases.unit_days, "time")
    return f"{unit} {(cases.first_day + cases.start(period)) // cases.unit_days:,}"


def runs_table(measures: Mapping[str, NDArray[Any]]) -> TextTable:
    """Summarise each measure over the runs. A single run's values are shown as they are."""
    if all(len(values) == 1 for values in measures.values()):
        return ["", ""], [[name, f"{values[0]:,}"] for name, values in measures.items()]
    return ["", "mean", "median", "2.5%", "97.5%"], [
        [name, f"{values.mean():,.1f}"]
        + [f"{quantile:,.0f}" for quantile in np.quantile(values, [0.5, 0.025, 0.975])]
        for name, values in measures.items()
    ]


def variance_table(variance: "pl.DataFrame") -> TextTable:
    header = ["", "mean", "its standard error", "variance within networks", "between them"]
    return header, [
        [name, *("" if value is None else f"{value:,.2f}" for value in values)]
        for name, *values in variance.rows()
    ]


def comparison_tables(averted: "pl.DataFrame", ratios: "pl.DataFrame") -> list[TextTable]:
    """A table for each measure, and one of the ratios if there are any."""
    tables = []
    for (measure,), part in averted.group_by("measure", maintain_order=True):
        header = [measure.replace("_", " "), "mean"]
        rows = [[name, _amount(mean)] for name, mean in part.select("scenario", "mean").rows()]
        if measure not in _RESOURCES:
            header += ["saved" if measure == "cost" else "averted", "95% interval", "share"]
            header += ["in 95% of runs", "pairing saves"]
            for cells, row in zip(rows, part.to_dicts(), strict=True):
                cells += [_amount(row["averted"]), _amounts(row["low"], row["high"])]
                cells += [_percent(row["share"]), _amounts(row["runs_low"], row["runs_high"])]
                cells += [_percent(row["variance_saved"])]
        tables.append((header, rows))
    rows = []
    for name, spent, outcome, ratio, low, high in ratios.rows():
        label = f"{spent} per {outcome.removesuffix('s')} averted"
        rows.append([name, label, _amount(ratio) or "none averted", _amounts(low, high)])
    return [*tables, (["", "", "ratio", "95% interval"], rows)] if rows else tables


def _amount(value: float | None) -> str:
    # Adding zero turns -0.0 into 0.0.
    return "" if value is None else f"{value + 0:,.{0 if abs(value) >= 100 else 2}f}"


def _amounts(low: float | None, high: float | None) -> str:
    return "" if low is None else f"{_amount(low)} to {_amount(high)}"


def _percent(share: float | None) -> str:
    return "" if share is None else f"{share:.0%}"
