"""The `epi` command, as real processes."""

import json
import subprocess
import sys

import polars as pl
import pytest

import epi
from scenarios import real_file, small


def test_run_writes_what_the_api_gives(command, tmp_path):
    changes = ["--set", "disease.latent={ fixed = 2 }", "--set", "contacts.storage=revealed"]
    files = ["--out", "new/runs.csv", "--plot", "runs.png", "--report", "runs.html"]
    summary = command("run", "bogota", "--runs", "4", "--seed", "3", *changes, *files)
    result = epi.simulate(epi.load("bogota").set({"disease.latent.fixed": 2}), runs=4, seed=3)
    assert pl.read_csv(tmp_path / "new" / "runs.csv").equals(result.to_polars())
    assert f"{result['infections'].sum(axis=1).mean():,.1f}" in summary
    assert (tmp_path / "runs.png").read_bytes().startswith(b"\x89PNG")
    assert f"{result['infections'].sum(axis=1).mean():,.1f}" in (tmp_path / "runs.html").read_text()


def test_run_on_a_real_network(command, tmp_path):
    contacts = {"kind": "file", "path": real_file("networks/ca-GrQc.txt")}
    scenario = small({"contacts": contacts, "population": None, "initial.I": ["3466", "937"]})
    (tmp_path / "s.toml").write_text(scenario.to_toml())
    assert "5,242 people with 14,484 edges" in command("run", "s.toml")


def test_an_example_can_be_copied_checked_and_not_overwritten(command, tmp_path):
    assert {"bogota", "nueva-esparta"} <= set(command("examples").split())
    command("examples", "nueva-esparta")
    report = " ".join(
        command("check", "nueva-esparta.toml", "--set", "disease.latent.poisson_hazard=5").split()
    )
    assert "Mean duration of E 3.93 days" in report
    assert "R0 0.923" in report
    assert "27 periods of 7 days, 0 missing, total 56" in report
    (tmp_path / "nueva-esparta.toml").write_text("# mine")
    assert "already exists" in command("examples", "nueva-esparta", code=2)
    assert (tmp_path / "nueva-esparta.toml").read_text() == "# mine"


def test_check_says_when_revealing_the_population_would_gain(command):
    def report(*changes):
        changes = ("population.birth_rate=0", "population.death_rate=0", *changes)
        options = (word for change in changes for word in ("--set", change))
        return " ".join(command("check", "nueva-esparta", *options).split())

    stored, small = "contacts.storage=stored", "disease.transmission=0.001"
    large = (stored, "initial.I=9000", "disease.transmission=0.05")
    assert "population.revealed" not in report(small)
    assert "With population.revealed = true, a run would take about" in report(stored, small)
    assert "a run that dies out early would take about" in report(*large)
    assert "With population.revealed = false, a run" in report(*large, "population.revealed=true")
    assert "population.revealed" not in report(stored, small, "ages.aging=true")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "bogta"], "Did you mean bogota?"),
        (
            ["run", "bogota", "--set", "disease.transmission=nan"],
            "bogota: disease.transmission = nan",
        ),
        (["run", "bogota", "--set", "days"], "KEY=VALUE"),
        (["run", "bogota", "--jobs", "0"], "jobs = 0"),
        (["run", "bogota", "--out", "runs.xls"], "must end in .csv or .parquet"),
        (["run", "bogota", "--out", "bad.toml/runs.csv"], "is not a folder"),
        (["check", "bad.toml"], "bad.toml: not valid TOML"),
        (["fit", "bogota"], "bogota: there is no [fit] table"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(command, tmp_path, arguments, message):
    (tmp_path / "bad.toml").write_text("days = 0,5\n")
    assert message in command(*arguments, code=2)
    assert [path.name for path in tmp_path.iterdir()] == ["bad.toml"]


def test_an_output_cannot_replace_an_input(command, tmp_path):
    (tmp_path / "edges.csv").write_text("1,2\n2,3\n")
    changes = ["contacts.kind=file", "contacts.path=edges.csv", "population.size=", "initial.I=1"]
    arguments = ["run", "bogota", *(f"--set={change}" for change in changes)]
    assert "3 people" in command(*arguments)
    assert "is an input" in command(*arguments, "--out", "edges.csv", code=2)


def test_version_and_schema(command):
    assert epi.__version__ in command("--version")
    assert "transmission" in json.loads(command("schema"))["$defs"]["Disease"]["required"]


def test_help_loads_nothing_heavy():
    script = "import sys, epi.cli; epi.cli.app_with(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "pydantic", "polars", "matplotlib"} & set(loaded)


AFTER_A_RUN = """
import atexit, json, sys
from epi.cli import main

def report():
    from epi.scenario.schema.fields import Table

    tables = [Table]
    for table in tables:
        tables += table.__subclasses__()
    built = [table.__name__ for table in tables if table.__pydantic_complete__]
    print(json.dumps([list(sys.modules), built]), file=sys.stderr)

atexit.register(report)
main()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux lists a process's threads")
def test_numpy_starts_no_threads_for_a_command(tmp_path, monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    (tmp_path / "s.toml").write_text(small().to_toml())
    script = (
        "import atexit, os, epi.cli\n"
        "atexit.register(lambda: print(len(os.listdir('/proc/self/task'))))\n"
        "epi.cli.main()"
    )
    arguments = [sys.executable, "-c", script, "run", "s.toml", "--jobs", "1"]
    assert subprocess.check_output(arguments, cwd=tmp_path, timeout=60).split()[-1] == b"1"


def test_a_small_run_loads_only_what_it_needs(tmp_path):
    (tmp_path / "s.toml").write_text(small().to_toml())
    arguments = [sys.executable, "-c", AFTER_A_RUN, "run", "s.toml", "--out", "runs.csv"]
    ended = subprocess.run(arguments, cwd=tmp_path, capture_output=True, check=True, timeout=60)
    loaded, built = map(set, json.loads(ended.stderr))
    assert (tmp_path / "runs.csv").exists()
    assert {"numpy", "epi.cli.run"} <= loaded
    assert not loaded & {
        *("polars", "pandas", "scipy", "networkx", "matplotlib", "rich", "jinja2", "lark"),
        *("chardet", "httpx", "nacl", "sqlite3", "platformdirs", "filelock"),
        *("numpy.random", "numpy.ma", "epi.cli.fit", "epi.cli.project"),
        *["psutil"] * (sys.platform == "linux"),
    }
    assert {"Settings", "Disease"} <= built
    assert not built & {"Fit", "Ages", "Town", "Space", "Vaccination"}


def test_help_and_mistaken_names_know_every_command(command):
    listed = command("--help").partition("Commands:")[2].strip().splitlines()
    assert [line.split()[0] for line in listed] == [
        *("run", "sweep", "fit", "filter"),
        *("forecast", "backtest", "nowcast", "compare", "explore", "trace", "network"),
        *("cases", "check", "examples", "schema", "project", "sisifo"),
    ]
    assert "Did you mean 'sweep'" in command("sweeep", code=2)
    assert "Usage: epi project pause" in command("project", "pause", "--help")
