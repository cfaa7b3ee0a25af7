"""What each released format wrote must go on opening. Never rewrite a folder here: add one."""

import json
import shutil
from pathlib import Path

import polars as pl
import pytest

import epi
from epi.legacy import studies
from old_files import files_in
from scenarios import without_reports


@pytest.fixture
def stored(tmp_path):
    return Path(shutil.copytree(Path(__file__).parent / "1", tmp_path / "1"))


@pytest.fixture
def second(tmp_path):
    """With layers, ages, interventions, a design, ABC and a comparison."""
    return Path(shutil.copytree(Path(__file__).parent / "2", tmp_path / "2"))


@pytest.mark.parametrize("folder", ["stored", "second"])
def test_a_scenario_and_its_recorded_runs(folder, request):
    stored = request.getfixturevalue(folder)
    table = pl.read_csv(stored / "runs.csv")
    for name in ("scenario.toml", "runs.csv.provenance.toml"):
        assert epi.simulate(stored / name).to_polars().equals(table)


def test_the_best_run_of_a_fit(stored):
    facts, replay = json.loads((stored / "fit.json").read_text()), epi.load(stored / "best.toml")
    assert {key: replay[key] for key in facts["parameters"]} == facts["parameters"]
    weekly = epi.simulate(replay)["infections"][0, :21].reshape(3, 7).sum(axis=1)
    assert (facts["scale"] * weekly).tolist() == pl.read_csv(stored / "best.csv")[
        "simulated"
    ].to_list()


def test_a_fit_that_was_stopped_within_an_iteration(stored):
    result = epi.fit(stored / "scenario.toml", out=stored / "fit")
    facts = json.loads((stored / "fit.json").read_text())
    assert (result.parameters, result.loss, result.run) == (
        facts["parameters"],
        facts["loss"],
        facts["run"],
    )
    assert result.history.equals(epi.fit(stored / "scenario.toml").history)


def test_a_sweep_that_was_stopped_within_a_point(stored):
    epi.sweep(stored / "scenario.toml", out=stored / "sweep")
    assert (stored / "sweep" / "runs.csv").read_bytes() == (stored / "sweep.csv").read_bytes()


@pytest.mark.parametrize(
    ("study", "written", "expected"),
    [
        ("fit", "posterior.csv", "posterior.csv"),
        ("sweep", "runs.csv", "sweep.csv"),
        ("compare", "runs.csv", "compare.csv"),
    ],
)
def test_a_posterior_a_design_and_a_comparison_stopped_midway(second, study, written, expected):
    with without_reports():
        getattr(epi, study)(second / "scenario.toml", out=second / study)
    assert (second / study / written).read_bytes() == (second / expected).read_bytes()
    if study == "fit":
        quantiles = epi.forecast(second / study).quantiles
        assert (
            quantiles["value"].to_list() == pl.read_csv(second / "quantiles.csv")["value"].to_list()
        )


def test_a_graph_in_the_cache(second):
    graph = epi.Network(second / "graph.network", weights=True, directed=True).to_networkx()
    assert list(graph.edges(data="weight")) == [("007", "José", 0.5), ("José", "NA", 2)]
    assert graph.nodes["alone"] == {"age": 3, "ward": "B"}


def test_a_fit_of_old_settings_stopped_within_a_problem(tmp_path):
    third = Path(shutil.copytree(Path(__file__).parent / "3", tmp_path / "3"))
    studies.fit(third / "ficha.pro", third / "stopped")
    for name in ("lista_mejores.txt", "history.csv"):
        assert (third / "stopped" / name).read_bytes() == (third / "finished" / name).read_bytes()
    assert files_in(third / "stopped/Hechas") == files_in(third / "finished/Hechas")


def test_a_saved_run(tmp_path, monkeypatch):
    monkeypatch.setenv("EPI_CACHE", str(tmp_path))
    simulation = epi.Simulation.load((folder := Path(__file__).parent / "4") / "run.epi")
    assert simulation.day == 8
    assert simulation.finish().events.write_csv() == (folder / "events.csv").read_text()
