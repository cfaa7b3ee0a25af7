"""The shapes and labels of the pages' charts. Positions are percentages of a chart's size."""

import json
import math
import time
from typing import Any

from epi_server.history import DAY, HOUR

_UNITS = (("years", 365 * DAY), ("days", DAY), ("h", HOUR), ("min", 60), ("s", 1))
_FEWEST_DAYS = 15


def _unit(seconds: float) -> tuple[str, int]:
    return next((unit for unit in _UNITS if seconds >= 2 * unit[1]), _UNITS[-1])


def credit_in_words(seconds: float) -> str:
    if 0 < seconds < 0.1:
        return "under 0.1 s"
    name, length = _unit(seconds)
    return f"{seconds / length:,.{1 if 0 < seconds < 10 * length else 0}f} {name}"


def date_in_words(when: float, *, year: bool = False) -> str:
    date = time.gmtime(when)
    return f"{date.tm_mday} {time.strftime('%b %Y' if year else '%b', date)}"


def _top(highest: float) -> int:
    """The end of an axis: a round number, not below `highest`, whose half is whole too."""
    power = int(10 ** math.floor(math.log10(max(highest, 1))))
    steps = (power * tenths // 10 for tenths in (10, 12, 16, 20, 30, 40, 50, 60, 80, 100))
    return next(top for top in steps if top >= highest and top % 2 == 0)


def credit(earned: dict[int, float], length: int) -> dict[str, Any]:
    """A bar for each period. The days before a young project's first credit are left out."""
    periods = list(earned.items())
    if length == DAY:
        first = next((at for at, (_, seconds) in enumerate(periods) if seconds), len(periods))
        periods = periods[min(first, len(periods) - _FEWEST_DAYS) :]
    rows = [
        (date_in_words(start) if length == DAY else f"{start % DAY // HOUR:02}:00", seconds)
        for start, seconds in periods
    ]
    best = max(rows, key=lambda row: row[1])
    unit, unit_seconds = _unit(best[1])
    top, width = _top(best[1] / unit_seconds), 100 / len(rows)
    # The least credit still gets a bar that can be seen.
    heights = [seconds and max(100 * seconds / unit_seconds / top, 1) for _, seconds in rows]
    return {
        "period": "day" if length == DAY else "hour",
        "rows": rows,
        "best": best,
        "total": sum(seconds for _, seconds in rows),
        "bars": [
            [round(n, 2) for n in ((at + 0.12) * width, 100 - height, 0.76 * width, height)]
            for at, height in enumerate(heights)
            if height
        ],
        "up": [f"{top:,} {unit}", f"{top // 2:,} {unit}", "0"],
        "along": [rows[at][0] for at in (0, len(rows) // 2, -1)],
    }


def fit(saved: str) -> dict[str, Any] | None:
    """A fit's best run and its data, or None if the server has not computed that run."""
    if not saved or not (plot := json.loads(saved))["simulated"]:
        return None
    top = _top(max(*plot["simulated"], *(count or 0 for count in plot["observed"])))
    last = len(plot["observed"]) - 1
    chart: dict[str, Any] = {"up": [f"{top:,}", f"{top // 2:,}", "0"], "along": [0, "period", last]}
    for name in ("observed", "simulated"):
        points = [(period, count) for period, count in enumerate(plot[name]) if count is not None]
        chart[name] = [
            (round(100 * period / max(last, 1), 2), round(100 * (1 - count / top), 2))
            for period, count in points[:: 1 + last // 400]
        ]
        chart[f"{name}_peak"] = max(points, key=lambda point: point[1], default=(0, 0))
    return chart
