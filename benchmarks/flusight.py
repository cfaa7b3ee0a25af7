"""Forecasts of FluSight's weekly admissions, made by `epi backtest` with the bundled scenario.

    python benchmarks/flusight.py DATA OUT [--report DIR] [options of epi backtest]

DATA has `as_of.parquet`, `locations.csv`, `tasks.json` and `scores.csv`, of which only the
reference dates are read. OUT gets a hub file for each of those dates, and nothing else.
"""

import argparse
import csv
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def backtest(data: Path, folder: Path, more: list[str]) -> int:
    with (data / "scores.csv").open(encoding="utf-8", newline="") as file:
        dates = sorted({row["reference_date"] for row in csv.DictReader(file)})
    changes = {
        "fit.data": data / "as_of.parquet",
        "fit.empty": "missing",
        "forecast.locations": data / "locations.csv",
        "forecast.tasks": data / "tasks.json",
        "forecast.total": "US",
    }
    command = [sys.executable, "-m", "epi", "backtest", "flu-admissions", "--out", str(folder)]
    command += [f"--set={key}={value}" for key, value in changes.items()]
    command += [f"--date={date}" for date in dates]
    return subprocess.run([*command, *more], check=False).returncode


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("out", type=Path, metavar="OUT")
    parser.add_argument("--report", type=Path, metavar="DIR", help="keep the backtest's own files")
    given, more = parser.parse_known_args()
    began = time.monotonic()
    with tempfile.TemporaryDirectory() as scratch:
        if status := backtest(given.data.absolute(), Path(scratch), more):
            sys.exit(status)
        shutil.copytree(Path(scratch) / "forecasts", given.out, dirs_exist_ok=True)
        if given.report:
            shutil.copytree(scratch, given.report, dirs_exist_ok=True)
    print(f"The hub's files are in {given.out}. They took {time.monotonic() - began:.0f} s.")


if __name__ == "__main__":
    main()
