import inspect
import json
import shlex

import pytest
import typer
from typer.testing import CliRunner

import epi
from epi.cli.cases import cases
from epi.scenario.schema.cases import CaseFile
from scenarios import real_file

ERVISS = (
    "2023-11-24_nonSentinelSeverity.csv.gz --column value "
    "--where indicator=hospitaladmissions --where age=total"
)
EBOLA = "country_timeseries.csv --column Cases_Liberia --cumulative"
SPAIN = "serie_historica_acumulados.csv --column Casos --cumulative"
# Periods, their days, how many are missing, the total and the first date.
FACTS = {
    "influenza_england_1978_school.csv --column in_bed": (14, 1, 0, 1559, "1978-01-22"),
    "rsv_denmark.csv.gz --column value --where type=admissions "
    "--where 'Age Group=01. 0-5 måneder'": (387, 7, 0, 6775, "2015-09-28"),
    "ILINet.csv --column ILITOTAL": (1095, 7, 0, 9_468_903, "1997-09-28"),
    "ILINet.csv --column ILITOTAL --missing 0": (1095, 7, 95, 9_468_903, "1997-09-28"),
    "Cumberland_data_1918.csv --column Cases": (91, 1, 0, 2085, "1918-09-01"),
    "daily_flu.csv --column cases": (35, 1, 0, 57_351, "2009-12-11"),
    "arquivo_geral.csv --column casosNovos --where estado=SP": (96, 1, 0, 32_187, "2020-01-30"),
    "arquivo_geral.csv --column casosNovos --repeats sum": (96, 1, 0, 105_222, "2020-01-30"),
    f"{SPAIN} --where 'CCAA Codigo ISO=VC'": (40, 1, 5, 5508, "2020-02-20"),
    f"{SPAIN} --repeats sum": (40, 1, 12, 94_417, "2020-02-20"),
    f"{ERVISS} --where countryname=Malta --where pathogen=RSV": (71, 7, 3, 1071, "2022-07-18"),
    f"{EBOLA} --falls lower": (290, 1, 207, 8166, "2014-03-22"),
    "testing.xlsx --column new_cases --where country=Spain": (15, 7, 0, 104_824, "2020-04-27"),
    "testing.xlsx --column new_cases --repeats sum": (32, 7, 0, 1_560_440, "2019-12-30"),
}


def run(path, *flags):
    app = typer.Typer()
    app.command()(cases)
    return CliRunner().invoke(app, [str(path), *map(str, flags)], catch_exceptions=False).stdout


def run_real(command):
    name, *flags = shlex.split(command)
    return json.loads(run(real_file(f"cases/{name}"), *flags, "--json"))


@pytest.mark.parametrize("command", FACTS)
def test_real_files(command):
    facts = run_real(command)
    keys = ("periods", "period_days", "missing", "total", "first_date")
    assert tuple(facts[key] for key in keys) == FACTS[command]


def test_real_files_that_are_ambiguous():
    with pytest.raises(epi.InputError, match="--falls lower or skip"):
        run_real(EBOLA)
    with pytest.raises(epi.InputError, match=r"differ in pathogen .* --repeats sum"):
        run_real(f"{ERVISS} --where countryname=Malta")


def test_each_key_is_a_flag_and_no_option_has_a_default():
    assert set(inspect.signature(cases).parameters) == {*CaseFile.known_keys(), "plot", "as_json"}
    assert CaseFile(data="a", column="b").model_dump(exclude_none=True).keys() == {"data", "column"}


def test_the_summary_and_the_plot(tmp_path):
    path, plot = tmp_path / "cases.csv", tmp_path / "cases.svg"
    path.write_text("date,[b]$x^$\n2009-06-01,1\n2009-06-03,15\n2009-06-04,\n")
    shown = run(path, "--column", "[b]$x^$", "--cumulative", "--plot", plot)
    for text in (
        "cases.csv: [b]$x^$",
        "4 of 1 day, 2009-06-01 to 2009-06-04",
        "2, of which 1 included in the next count",
        "▂██ \n",
    ):
        assert text in shown
    assert "share one count" in plot.read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--where Spain", "write COL=VALUE"),
        ("--cumulative --prevalence", "not both"),
        ("--period-days 0", "from 1 to"),
        ("--plot cases.txt", "must end in"),
        ("--sheet a", "only a workbook"),
    ],
)
def test_bad_flags(tmp_path, flags, message):
    (tmp_path / "cases.csv").write_text("day,cases\n1,1\n")
    with pytest.raises(epi.InputError, match=message):
        run(tmp_path / "cases.csv", "--column", "cases", *flags.split())
