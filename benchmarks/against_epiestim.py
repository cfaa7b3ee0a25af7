"""The filter's Rt beside EpiEstim's, on the daily cases of the 1918 influenza in Maryland.

    python benchmarks/against_epiestim.py [--cumberland FILE] [--plot docs/rt.png]

It needs R with EpiEstim (in Debian, r-cran-epiestim), which also has Baltimore's cases and the
serial interval. FILE has Cumberland's, in a column called Cases. Both come from Frost and
Sydenstricker (1919).

The two methods get the same interval and the same window of seven days. The filter also knows that
counts are noisy, and takes three more weeks of them into account.
"""

import argparse
import io
import os
import subprocess
import tempfile
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl
from matplotlib.figure import Figure

import epi
from epi.readers.cases import read_cases
from epi.reports import plots
from epi.terminal import print_notes, print_table
from epi.weighted import BANDS

POPULATION = 10**7
# Earlier estimates rest on a handful of cases, and on how each method starts.
FIRST_DAY = 14
ESTIMATE = """
data(Flu1918)
found <- estimate_R(scan(file("stdin"), quiet = TRUE), method = "non_parametric_si",
                    config = make_config(si_distr = Flu1918$si_distr))$R
write.csv(data.frame(day = found$t_end, their_low = found$"Quantile.0.025(R)",
                     their_median = found$"Median(R)", their_high = found$"Quantile.0.975(R)"),
          row.names = FALSE)
"""


def in_r(code: str, given: str = "") -> str:
    with tempfile.TemporaryDirectory() as folder:
        (script := Path(folder) / "script.R").write_text(f"library(EpiEstim)\n{code}")
        # Without a time zone, R asks the system for one.
        environment = {"TZ": "UTC", **os.environ}
        return subprocess.check_output(["Rscript", script], input=given, env=environment, text=True)


def of_flu_1918(name: str) -> list[float]:
    return list(map(float, in_r(f"data(Flu1918); cat(Flu1918${name})").split()))


def scenario(counts: list[float], interval: list[float]) -> epi.Scenario:
    """A course whose infectiousness on day k is in proportion to `interval[k]`, which must fall
    from day 2 on. The population is so large that the drift alone changes Rt."""
    first, *later = interval[1:]
    stays = [round(one - following, 9) for one, following in pairwise([*later, 0])]
    states = {
        "S": {"on_infection": "A"},
        "A": {"infectiousness": first / later[0], "duration": {"fixed": 1}, "next": "I"},
        "I": {"infectiousness": 1, "duration": {"table": stays}, "next": "R"},
        "R": {},
    }
    data = pl.DataFrame({"day": range(1, len(counts) + 1), "cases": counts})
    fit = {"data": data, "column": "cases", "offset": 1, "dispersion": 10, "background": 0.5}
    disease = {"transmission": 1.1 * later[0] / POPULATION, "drift": {"sd": 0.3}, "states": states}
    return epi.Scenario(
        {
            "days": len(counts),
            "population": {"size": POPULATION},
            "contacts": {"kind": "complete"},
            "disease": disease,
            "initial": {"A": 4, "I": 8},
            "fit": fit | {"filter": {"particles": 10_000}},
        }
    )


def both(counts: list[float], interval: list[float]) -> pl.DataFrame:
    result = epi.filter(scenario(counts, interval), seed=1)
    print_notes(result.notes)
    theirs = pl.read_csv(io.StringIO(in_r(ESTIMATE, " ".join(map(str, counts)))))
    rt = result.rt.join(theirs, on="day", how="left", maintain_order="left")
    return rt[1:].with_columns(cases=pl.Series(counts))


def figures(table: pl.DataFrame) -> list[str]:
    known = table.filter(pl.col("day") >= FIRST_DAY).drop_nulls(["median", "their_median"])
    ours, theirs = known["median"].to_numpy(), known["their_median"].to_numpy()
    widths = known["high_95"] - known["low_95"], known["their_high"] - known["their_low"]
    return [
        str(len(known)),
        f"{np.corrcoef(ours, theirs)[0, 1]:.2f}",
        f"{np.median(abs(ours - theirs)):.2f}",
        f"{np.mean((ours > 1) == (theirs > 1)):.0%}",
        *(f"{np.median(width.to_numpy()):.2f}" for width in widths),
    ]


def chart(figure: Figure, tables: dict[str, pl.DataFrame]) -> None:
    figure.set_size_inches(4 + 4 * len(tables), 5)
    panels = figure.subplots(2, len(tables), sharex="col", squeeze=False, height_ratios=[1, 2])
    for (above, below), (name, table) in zip(panels.T, tables.items(), strict=True):
        days = table["day"].to_numpy()
        above.bar(days, table["cases"], color="#888888")
        above.set(title=f"{name}, 1918", ylabel="cases")
        plots.bands(below, days, [table[band].to_numpy() for band in BANDS], "epi, ")
        low, median, high = (table[f"their_{x}"].to_numpy() for x in ("low", "median", "high"))
        below.plot(days, median, color=plots.ORANGE, label="EpiEstim, median")
        below.fill_between(
            days, low, high, color=plots.ORANGE, alpha=0.2, lw=0, label="EpiEstim, 95%"
        )
        below.axhline(1, color=plots.INK, lw=1)
        below.set(xlabel="day", ylabel="Rt over seven days", ylim=(0, 2.6))
    figure.legend(*panels[1, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cumberland", type=Path)
    parser.add_argument("--plot", type=Path)
    given = parser.parse_args()
    interval, places = of_flu_1918("si_distr"), {"Baltimore": of_flu_1918("incidence")}
    if given.cumberland:
        places["Cumberland"] = [one or 0 for one in read_cases(given.cumberland, "Cases").counts]
    tables = {name: both(counts, interval) for name, counts in places.items()}
    header = ["", "days", "correlation", "median difference", "same side of 1"]
    header += ["width of epi's 95% band", "of EpiEstim's"]
    print_table(header, [[name, *figures(table)] for name, table in tables.items()])
    if given.plot:
        plots.draw(chart, given.plot, tables)


if __name__ == "__main__":
    main()
