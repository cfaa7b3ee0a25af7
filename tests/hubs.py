"""A small forecast hub, whose counts grow by a fifth each week and are 60% in at first."""

import datetime
import json

import polars as pl

import epi

DATES = [datetime.date(2030, 9, 7) + datetime.timedelta(7 * week) for week in range(11)]
PEOPLE = {"01": 6_000_000, "02": 3_000_000, "all": 9_000_000}
LEVELS = [0.025, 0.33, 0.5, 0.975]


def task():
    dates = [str(DATES[0] + datetime.timedelta(7 * week)) for week in range(20)]
    ids = {"reference_date": dates, "target": ["admissions"], "horizon": [-1, 0, 1]}
    ids |= {"location": list(PEOPLE), "target_end_date": dates}
    levels = {"output_type_id": {"required": LEVELS}, "value": {"type": "integer", "minimum": 0}}
    return {
        "task_ids": {name: {"required": None, "optional": own} for name, own in ids.items()},
        "output_type": {"quantile": levels},
        "target_metadata": [{"target_id": "admissions", "time_unit": "week"}],
    }


class Hub:
    """A test changes `rows`, `names` or `task`, and `scenario` then writes the files."""

    def __init__(self, folder):
        self.folder, self.task = folder, task()
        self.names = {code: f"Place {code}" for code in PEOPLE}
        rows = [
            (last + datetime.timedelta(4), date, code, self._reported(code, date, last))
            for last in DATES
            for date in DATES
            for code in PEOPLE
            if date <= last
        ]
        self.rows = pl.DataFrame(rows, ["as_of", "date", "location", "value"], orient="row")

    def final(self, code, date):
        return round(PEOPLE[code] * 1e-5 * 1.2 ** DATES.index(date))

    def latest(self, code, date):
        return self._reported(code, date, DATES[-1])

    def _reported(self, code, date, last):
        return round(self.final(code, date) * (0.6 if date == last else 1))

    def scenario(self, versions=True):
        """Without versions, the file has each week's highest count, and the last one is whole."""
        rows = self.rows
        if not versions:
            whole = [self.final(code, DATES[-1]) for code in rows["location"]]
            value = pl.when(date=DATES[-1]).then(pl.Series(whole)).otherwise("value")
            rows = rows.with_columns(value=value).group_by("date", "location").agg(pl.max("value"))
            rows = rows.sort("date", "location", descending=True).with_columns(weekly_rate=0.5)
        rows.write_csv(self.folder / "target.csv")
        places = [f"{code},{name},{PEOPLE[code]}" for code, name in self.names.items()]
        (self.folder / "places.csv").write_text("\n".join(["location,name,population", *places]))
        (self.folder / "tasks.json").write_text(
            json.dumps({"rounds": [{"model_tasks": [self.task]}]})
        )
        changes = {"fit.data": "target.csv", "forecast.locations": "places.csv"}
        changes = {key: self.folder / name for key, name in changes.items()}
        changes |= {"forecast.tasks": self.folder / "tasks.json", "forecast.target": None}
        changes |= {"forecast.total": "all", "forecast.ensemble": 2, "fit.filter.particles": 150}
        return epi.load("flu-admissions").set(changes | {"initial.I": 7000})
