import codecs
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import epi
from epi.scenario.lowering import lower
from scenarios import on_edges, small

TEXT = """# Años de gripe
days = 30
seed = 1
population.size = 6e1
contacts = { kind = "random", mean_degree = 6 }
initial.I = 3
[disease]
model = "seir"
transmission = 0.1
latent = { poisson = 2 }
infectious = { poisson = 4 }
[sweep]
disease.transmission = { from = 0.1, to = 0.2, step = 0.1 }
disease.latent.poisson = [2, 3]
"""


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode(),
        codecs.BOM_UTF8 + TEXT.replace("\n", "\r\n").encode(),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r").encode("cp1252"),
    ],
    ids=["utf-8", "notepad", "powershell", "legacy"],
)
def test_a_file_as_people_save_it(tmp_path, content):
    (tmp_path / "s.toml").write_bytes(content)
    scenario = epi.load(tmp_path / "s.toml")
    assert (epi.simulate(scenario)["I"] == epi.simulate(small())["I"]).all()
    assert list(scenario["sweep"]) == ["disease.transmission", "disease.latent.poisson"]


def test_set_makes_a_copy_and_takes_numpy_values():
    scenario = small()
    copy = scenario.set({"disease.transmission": np.float64(0.2), "initial.I": np.int64(5)})
    copy["disease"]["transmission"] = 0.9
    assert (scenario["disease.transmission"], copy["disease.transmission"]) == (0.1, 0.2)
    assert (copy["initial.I"], copy["population.birth_rate"]) == (5, 0)


def test_set_drops_what_the_change_rules_out():
    changes = {"disease.infectious.fixed": 3, "disease.model": "SIR", "contacts.kind": "complete"}
    scenario = small(changes)
    assert scenario["disease"] == {"model": "SIR", "transmission": 0.1, "infectious": {"fixed": 3}}
    assert scenario["contacts"] == {"kind": "complete"}


def test_files_are_found_beside_the_scenario(tmp_path, monkeypatch):
    data = small(on_edges(tmp_path, ["ab", "bc", "cd"])).to_toml()
    (tmp_path / "s.toml").write_text(data.replace(str(tmp_path / "edges.txt"), "edges.txt"))
    monkeypatch.chdir(tmp_path.parent)
    scenario = epi.load(Path(tmp_path.name) / "s.toml")
    monkeypatch.chdir("/")
    assert epi.simulate(scenario)["S"][0, 0] == 1


def test_shares_that_make_the_whole_place_everyone():
    scenario = small({"population.size": 7, "initial": {"E": "50%", "I": "25 %", "R": "25%"}})
    result = epi.simulate(scenario, runs=20)
    assert {tuple(result[state][run, 0] for state in "SEIR") for run in range(20)} == {(0, 4, 1, 2)}


def test_initial_cases_are_uniform_even_when_nearly_everyone_is_placed(tmp_path):
    """The hub of a star is left susceptible as often as anyone."""
    disease = {"model": "SIR", "transmission": 1, "infectious": {"fixed": 1}}
    star = on_edges(tmp_path, [("z", i) for i in range(19)])
    result = epi.simulate(
        small(star | {"disease": disease, "initial": {"I": 1, "R": 18}}), runs=20_000
    )
    assert result["infections"].sum() / 20_000 == pytest.approx(2 / 20, abs=0.008)


def test_true_mean_durations():
    scenario = small({"disease.latent.poisson_hazard": 5, "disease.infectious.geometric": 7})
    assert lower(scenario).estimate().mean_durations == [
        None,
        pytest.approx(3.93, abs=0.005),
        7,
        None,
    ]


@pytest.mark.parametrize("name", ["runs.csv", "runs.parquet"])
def test_a_saved_result_records_what_makes_it_again(tmp_path, name):
    result = epi.simulate(small({"seed": None, "first_run": 5}), runs=3)
    result.save(tmp_path / name)
    table = (pl.read_csv if name.endswith("csv") else pl.read_parquet)(tmp_path / name)
    assert table.columns == ["run", "day", "S", "E", "I", "R", "infections"]
    assert table[["run", "day"]].rows() == [(run, day) for run in (5, 6, 7) for day in range(31)]
    assert table["I"].to_list() == result["I"].ravel().tolist() == result.to_pandas()["I"].tolist()
    record = tmp_path / f"{name}.provenance.toml"
    assert epi.simulate(record).to_polars().equals(table)
    assert epi.load(record)["provenance.epi_version"] == epi.__version__
    if name.endswith("parquet"):
        assert pl.read_parquet_metadata(tmp_path / name)["epi.scenario"] == record.read_text()


def test_replaying_says_when_the_kernel_or_a_file_differs(tmp_path):
    recorded = epi.simulate(small(on_edges(tmp_path, ["ab", "bc"]))).scenario
    with pytest.warns(epi.InputWarning, match="draws differ"):
        epi.simulate(recorded.set({"provenance.kernel_version": 0}))
    on_edges(tmp_path, ["ab", "bc", "cd"])
    with pytest.warns(epi.InputWarning, match="not the file"):
        assert epi.simulate(recorded)["S"][0, 0] == 1


def test_the_plot_shows_the_median(tmp_path):
    result = epi.simulate(small(), runs=9)
    panel = result.plot(tmp_path / "runs.svg").axes[2]
    assert panel.get_title() == "I"
    assert panel.lines[0].get_ydata().tolist() == np.median(result["I"], axis=0).tolist()
