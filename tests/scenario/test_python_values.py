"""What a Python user has at hand gives the same as a file or a plain value."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

import epi
from scenarios import counts, small

pytestmark = pytest.mark.usefixtures("no_reports")
TABLES = {
    "population.people": {"id": [f"{n:03}" for n in range(60)], "state": ["I"] * 9 + ["S"] * 51},
    "ages.pyramid": {"age": ["0-19", "20-79"], "people": [1, 3]},
    "ages.life_table": {"age": [0, 1, 50], "mx": [0.01, 0.002, 0.05]},
    "contacts.path": {"source": [*range(60)], "target": [*range(1, 60), 0]},
    "contacts.matrix": {"age": ["0-19", "20+"], "0-19": [5.0, 1.0], "20+": [2.5, 4.0]},
}


@pytest.fixture(autouse=True)
def _own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("EPI_CACHE", str(tmp_path / "cache"))


@pytest.mark.parametrize("key", TABLES)
def test_a_table_is_as_its_file(tmp_path, key):
    kinds = {"contacts.path": "file", "contacts.matrix": "age_matrix"}
    others = {"ages.groups": [0, 20]} | ({"contacts": {"kind": kinds[key]}} if key in kinds else {})
    pl.DataFrame(TABLES[key]).write_csv(tmp_path / "table.csv")
    wanted = epi.simulate(small(others | {key: tmp_path / "table.csv"}), runs=3)
    indexed = pd.DataFrame(TABLES[key]).set_index(next(iter(TABLES[key])))
    for table in (pl.DataFrame(TABLES[key]), pd.DataFrame(TABLES[key]), indexed):
        result = epi.simulate(small(others | {key: table}), runs=3)
        assert (counts(result) == counts(wanted)).all()
        assert result.ages.equals(wanted.ages)


def test_a_fit_of_a_table_resumes_as_one_of_a_file_does(tmp_path):
    days = pd.date_range("2031-05-01", periods=6, name="date")
    table = pd.DataFrame({"cases": [0, 1, None, 2, 1, 1]}, index=days)
    table.to_csv(tmp_path / "cases.csv")
    fit = {"column": "cases", "evaluations": 60, "parameters": {"disease.transmission": [0, 0.3]}}
    wanted = epi.fit(small({"fit": fit | {"data": tmp_path / "cases.csv"}}))
    for _ in range(2):
        result = epi.fit(small({"fit": fit | {"data": table.copy()}}), out=tmp_path / "fit")
        assert result.best.equals(wanted.best)


@pytest.mark.parametrize(
    ("key", "given", "plain"),
    [
        ("initial.I", pl.Series(["4", "7"]), ["4", "7"]),
        ("initial.I", pd.Series(["4", "7"]), ["4", "7"]),
        ("start", datetime.datetime(2031, 5, 4), datetime.date(2031, 5, 4)),
        ("start", np.datetime64("2031-05-04", "ns"), datetime.date(2031, 5, 4)),
        ("start", pd.Timestamp("2031-05-04"), datetime.date(2031, 5, 4)),
    ],
)
def test_values(key, given, plain):
    assert small({key: given}).to_toml() == small({key: plain}).to_toml()


def test_a_numpy_run_number():
    assert epi.Network(small(), run=np.int64(1)).edges.equals(epi.Network(small(), run=1).edges)


def test_an_index_of_numbers_is_kept_where_no_column_has_the_labels_or_ages():
    people = pd.DataFrame({"height": [130, 141, 152]}, index=[101, 205, 307])
    three = {"contacts": {"kind": "complete"}, "population.size": None}
    table = epi.Simulation(small(three | {"population.people": people})).people
    assert table.select("id", "height").row(0) == ("101", "130")
    ages = epi.Simulation(small({"ages.pyramid": pd.Series([0, 5, 0], [0, 20, 65], name="n")})).ages
    assert 20 <= ages.min() < ages.max() < 65


def test_a_small_matrix_is_not_taken_for_edges_in_silence():
    with pytest.warns(epi.InputWarning, match="adjacency matrix"):
        epi.Network(np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]]))
