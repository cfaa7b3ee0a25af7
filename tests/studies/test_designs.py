"""Latin hypercubes, Sobol sequences and their indices, ranking, and large sweeps."""

import pickle

import numpy as np
import polars as pl
import pytest

import epi
from epi.results.sensitivity import sobol_indices
from epi.scenario.sweep_grid import Grid
from scenarios import small, small_fit, without_reports

RANGES = {
    "disease.transmission": {"from": 0.01, "to": 0.64, "log": True},
    "contacts.mean_degree": {"from": 2, "to": 10},
    "initial.I": {"from": 1, "to": 4},
}


def designed(ranges=RANGES, **design):
    return small({"sweep": ranges, "design": design})


@pytest.mark.parametrize(("method", "points"), [("latin", 100), ("sobol", 64)])
def test_each_slice_of_each_range_has_one_point(method, points):
    scenario = designed(method=method, points=points)
    runs = epi.sweep(scenario).runs
    shares = np.column_stack([np.log2(runs[:, 0] / 0.01) / 6, (runs[:, 1] - 2) / 8])
    for column in shares.T:
        assert sorted((column * points).astype(int)) == list(range(points))
    assert runs["initial.I"].value_counts()["count"].to_list() == [points // 4] * 4
    assert abs(np.corrcoef(shares.T)[0, 1]) < 0.3
    if method == "sobol":
        assert len({tuple(cell) for cell in (shares * 8).astype(int)}) == 64
    row = runs.row(17, named=True)
    again = epi.simulate(scenario.set({key: row[key] for key in RANGES}))
    assert again["infections"].sum() == row["total_infections"]
    assert not epi.sweep(scenario, seed=2).runs[:, 0].is_in(runs[:, 0].implode()).any()


def test_the_indices_of_ishigamis_function():
    keys = ["disease.latent.poisson", "disease.infectious.poisson", "contacts.mean_degree"]
    ranges = {key: {"from": 5 - np.pi, "to": 5 + np.pi} for key in keys}
    grid = Grid(designed(ranges, method="sobol", points=2048, sensitivity=True))
    x, y, z = grid.table(np.arange(grid.size)).to_numpy().T - 5
    found = sobol_indices(grid, "f", np.sin(x) + 7 * np.sin(y) ** 2 + 0.1 * z**4 * np.sin(x), 1)
    for name, exact in (("first_order", [0.314, 0.442, 0]), ("total_order", [0.558, 0.442, 0.244])):
        np.testing.assert_allclose(found[name], exact, atol=0.03)
        assert (
            (found[f"{name}_low"] < pl.Series(exact)) & (found[f"{name}_high"] > pl.Series(exact))
        ).all()


def test_a_key_that_cannot_matter_has_no_index_and_lists_are_crossed(command, tmp_path):
    ranges = {"disease.model": ["SEIR", "SIR"], "disease.transmission": {"from": 0.02, "to": 0.3}}
    ranges["population.death_rate"] = {"from": 0, "to": 1}
    scenario = designed(ranges, method="sobol", points=32, sensitivity=True).set({"runs": 5})
    (tmp_path / "s.toml").write_text(scenario.to_toml())
    assert "Sobol index" in command("sweep", "s.toml", "--out", "out")
    table = pl.read_csv(tmp_path / "out" / "sensitivity.csv").filter(measure="total_infections")
    assert table["disease.model"].to_list() == ["SEIR", "SEIR", "SIR", "SIR"]
    np.testing.assert_allclose(table["total_order"], [1, 0, 1, 0], atol=0.25)
    assert (tmp_path / "out" / "report.html").read_text().count('src="data:image/') == 4
    for name in ("sweep", "heat_maps", "phases"):
        assert (tmp_path / "out" / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_ranking_by_loss():
    sweep = {"disease.transmission": [0.02, 0.004, 0.009], "fit.offset": [0, 3]}
    changes = {"sweep": sweep, "design.rank": True, "runs": 6, "population.size": 3000}
    scenario = small_fit(changes | {"fit.parameters": None})
    ranked = epi.sweep(scenario)
    plain = epi.sweep(scenario.set({"design": None, "sweep.fit.offset": None})).runs
    assert ranked.runs.filter(pl.col("fit.offset") == 3).select(plain.columns).equals(plain)
    row = ranked.runs.row(8, named=True)
    study = epi.Study(scenario.set({"fit.parameters": {key: [0, 1] for key in sweep}}))
    (trial,) = study.evaluate([epi.Trial(row["run"], {key: row[key] for key in sweep})])
    assert (trial.loss, trial.scale) == (row["loss"], row["scale"])
    means = ranked.runs["loss"].to_numpy().reshape(6, 6).mean(axis=1)
    np.testing.assert_allclose(ranked.ranking["loss_mean"], sorted(means))
    assert ranked.ranking["disease.transmission"][-1] == 0.02


def test_a_large_sweep_is_written_in_parts_that_join_up(tmp_path):
    """Its points straddle the parts, and its journal goes to the disk."""
    scenario = designed(method="latin", points=11_001).set({"runs": 7, "days": 1})
    with without_reports():
        result = epi.sweep(scenario, out=tmp_path)
    runs, summary = (pl.read_csv(tmp_path / name) for name in ("runs.csv", "summary.csv"))
    assert runs["run"].to_list() == list(range(7)) * 11_001
    totals = runs["total_infections"].to_numpy().reshape(-1, 7)
    assert summary["total_infections_mean"].to_list() == totals.mean(axis=1).tolist()
    assert summary[:, 0].to_list() == runs[::7, 0].to_list()
    assert pickle.loads(pickle.dumps(result)).summary.equals(summary, null_equal=True)


@pytest.mark.parametrize(
    ("ranges", "design", "message"),
    [
        (RANGES, {}, r"transmission\.step: missing"),
        (RANGES, {"method": "latin"}, r"design\.points: missing"),
        (RANGES, {"method": "sobol", "points": 100, "sensitivity": True}, "such as 128"),
        ({"days": [1, 2]}, {"method": "latin", "points": 5}, "without a step"),
        ({"days": {"from": 1, "to": 5}}, {"method": "latin", "points": 5}, "can't be varied"),
        ({"days": [1, 2]}, {"rank": True}, r"needs a \[fit\]"),
    ],
)
def test_refusals(ranges, design, message):
    with pytest.raises(epi.InputError, match=message):
        epi.sweep(designed(ranges, **design))
