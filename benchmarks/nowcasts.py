"""The errors and the coverage of nowcasts on real data, beside making no correction.

    python benchmarks/nowcasts.py --triangle germany_hospitalisations.csv --flusight forecasting

The triangle must be complete, so that it holds the truth. The FluSight folder has as_of.parquet
and the final counts in admissions.csv.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import polars as pl

from epi import InputWarning
from epi.delays import Completeness, estimate, estimate_together
from epi.readers.versions import read_versions, read_versions_by
from epi.terminal import print_table
from epi.weighted import BANDS

HEADER = ["nowcasts", "error", "uncorrected", "bias", "uncorrected", "in 50%", "in 95%"]
# These first days are also shown apart, since their nowcasts have seen few of the long delays.
LEARNING_DAYS = 56


def outcome(found: Completeness, period: int, truth: float | None) -> dict[str, float | None]:
    bands = found.quantiles(list(BANDS.values()))[:, period].tolist()
    return {"reported": found.cases.counts[period], "truth": truth} | dict(
        zip(BANDS, bands, strict=True)
    )


def figures(rows: pl.DataFrame) -> list[str]:
    """The error is the sum of the absolute errors, and the bias their sum, over the true total."""
    truth = rows["truth"].to_numpy()
    errors = [rows[name].to_numpy() - truth for name in ("median", "reported")]
    within = [
        np.mean((rows[f"low_{w}"].to_numpy() <= truth) & (truth <= rows[f"high_{w}"].to_numpy()))
        for w in (50, 95)
    ]
    return [
        f"{len(rows):,}",
        *(f"{np.abs(error).sum() / truth.sum():.1%}" for error in errors),
        *(f"{error.sum() / truth.sum():+.1%}" for error in errors),
        *(f"{share:.0%}" for share in within),
    ]


def triangle(path: Path) -> None:
    versions = read_versions(path)
    truth, rows = versions.cases().counts, []
    for day, date in enumerate(versions.dates[: len(truth)]):
        found = estimate(versions.as_of(date))
        for age in range(min(day + 1, 28)):
            rows.append({"day": day, "age": age} | outcome(found, day - age, truth[day - age]))
    table, early = pl.DataFrame(rows), pl.col("day") < LEARNING_DAYS
    spans = {"all": pl.lit(True), "first 8 weeks": early, "later": ~early}
    print_table(
        ["days", "age", *HEADER],
        [
            [
                name,
                f"{low} to {high}",
                *figures(table.filter(span, pl.col("age").is_between(low, high))),
            ]
            for name, span in spans.items()
            for low, high in ((0, 0), (1, 6), (7, 27))
        ],
        text=2,
    )


def flusight(folder: Path) -> None:
    began = time.perf_counter()
    series = read_versions_by(folder / "as_of.parquet", "location", "value", date_marks="end")
    read = time.perf_counter()
    estimates = {
        date: estimate_together({name: one.as_of(date) for name, one in series.items()})
        for date in series["US"].dates
    }
    seconds = f"{read - began:.1f} s to read, and {time.perf_counter() - read:.1f} s"
    print(f"{seconds} for {len(estimates)} dates of {len(series)} locations\n")
    final = pl.read_csv(folder / "admissions.csv", schema_overrides={"location": pl.String})
    truth = {(date, name): value for date, name, value in final["date", "location", "value"].rows()}
    rows = []
    for date, found in estimates.items():
        year, week = date.year - (date.month < 8), str(np.datetime64(date) - 7)
        rows += [
            {"season": f"{year}-{year % 100 + 1}"} | outcome(one, -1, truth.get((week, name)))
            for name, one in found.items()
            if name != "US"
        ]
    seasons = pl.DataFrame(rows).drop_nulls().partition_by("season", maintain_order=True)
    print_table(["newest week", *HEADER], [[one["season"][0], *figures(one)] for one in seasons])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--triangle", type=Path)
    parser.add_argument("--flusight", type=Path)
    arguments = parser.parse_args()
    if not (arguments.triangle or arguments.flusight):
        parser.error("give --triangle or --flusight")
    warnings.simplefilter("ignore", InputWarning)
    if arguments.triangle:
        triangle(arguments.triangle)
        print()
    if arguments.flusight:
        flusight(arguments.flusight)


if __name__ == "__main__":
    main()
