"""Posteriors against exact ones, against plain rejection, and against the truth."""

import json
import random
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy import stats

import calibration
import epi
from fit_with_optuna import search
from scenarios import small, small_fit, without_reports

TABLES = ["posterior.csv", "accepted.csv", "bands.csv", "history.csv", "fit.json", "best.toml"]


def gap(result, key, cdf):
    """The Kolmogorov distance from a law, in units of the sampling error."""
    sample = result.posterior.group_by(key).agg(pl.col("weight").sum()).sort(key)
    distance = abs(sample["weight"].cum_sum().to_numpy() - cdf(sample[key].to_numpy())).max()
    return distance * result.effective_sample_size**0.5


def outbreak(tmp_path, evaluations, **changes):
    return calibration.outbreak(0, tmp_path)[0].set({"fit.evaluations": evaluations} | changes)


@pytest.mark.parametrize(
    ("prior", "density"),
    [
        ({}, np.ones_like),
        ({"prior": "loguniform"}, np.reciprocal),
        ({"prior": "normal", "mean": 0.5, "sd": 0.08}, stats.norm(0.5, 0.08).pdf),
    ],
    ids=["uniform", "loguniform", "normal"],
)
def test_the_exact_posterior_of_one_days_infections(tmp_path, prior, density):
    """One case infects 4 of 20 on its first day. Nothing bears on the other two parameters."""
    (tmp_path / "day.csv").write_text("day,cases\n1,4\n")
    parameters = {
        "disease.transmission": {"min": 0.01, "max": 0.9} | prior,
        "disease.latent.poisson": {"prior": "normal", "mean": 5, "sd": 1, "min": 4.5},
        "disease.infectious.fixed": [2, 5],
    }
    fit = {"data": tmp_path / "day.csv", "column": "cases", "offset": 1, "method": "abc"}
    fit |= {"evaluations": 120_000, "abc": {"particles": 6000}, "parameters": parameters}
    model = {"contacts.kind": "complete", "population.size": 21, "initial.I": 1, "days": 1}
    result = epi.fit(small(model | {"fit": fit}))
    assert (result.tolerance, result.evaluations) == (0, 120_000)
    grid = np.linspace(0.01, 0.9, 5000)

    def exact(prior_density):
        reached = np.cumsum(prior_density(grid) * stats.binom.pmf(4, 20, grid))
        return lambda x: np.interp(x, grid, reached / reached[-1])

    assert gap(result, "disease.transmission", exact(density)) < 1.95
    assert gap(result, "disease.transmission", exact(lambda x: density(x) * x)) > 1.95
    assert gap(result, "disease.latent.poisson", stats.truncnorm(-0.5, 4, 5, 1).cdf) < 1.95
    assert gap(result, "disease.infectious.fixed", stats.randint(2, 6).cdf) < 1.95
    assert any("say little about disease.latent.poisson" in note for note in result.notes)


def test_intervals_cover_the_truth_and_are_narrower_than_the_prior():
    found = calibration.calibrate(outbreaks=40, evaluations=1500)
    # Of 120 honest intervals, this many or fewer miss in all but one seed in a thousand.
    assert np.mean([covered for covered, _ in found.values()]) > 0.8
    assert found["disease.transmission"][1] < 0.75 * (0.0746 - 0.0214)


def test_the_ridge_and_a_pressed_bound_are_put_in_words(tmp_path):
    parameters = {"contacts.mean_degree": [5, 25], "disease.transmission": [0.01, 0.15]}
    scenario = outbreak(tmp_path, 6000, **{"fit.parameters": parameters, "fit.scale": 0.3})
    (note,) = (note for note in epi.fit(scenario).notes if "can't tell" in note)
    assert "contacts.mean_degree and disease.transmission" in note
    low = scenario.set({"fit.parameters": {"disease.transmission": [0.005, 0.025]}})
    assert any("presses against its upper bound, 0.025" in note for note in epi.fit(low).notes)
    wide = epi.fit(scenario.set({"fit.parameters": {"disease.transmission": [0.005, 0.9]}}))
    assert not wide.notes


def test_stopping_threads_and_batches_change_no_byte(tmp_path):
    scenario = outbreak(tmp_path, 2500, **{"fit.abc.particles": 120})
    with without_reports():
        epi.fit(scenario, out=tmp_path / "once", jobs=1)
        for budget in (500, 1024 + 120, 1777, 2500):
            epi.fit(scenario.set({"fit.evaluations": budget}), out=tmp_path / "steps", jobs=3)
        study, shuffler = epi.Study(scenario), random.Random(1)
        while not study.done:
            trials = study.evaluate(study.ask(50) + study.ask(37))
            shuffler.shuffle(trials)
            study.tell(trials[:9])
            study.tell(trials[9:])
        study.result().save(tmp_path / "told")
        with pytest.raises(epi.InputError, match=r"fit\.scale\.max was 0\.9"):
            epi.fit(scenario.set({"fit.parameters.fit.scale.max": 1}), out=tmp_path / "steps")
    for name in TABLES:
        assert len({(tmp_path / way / name).read_bytes() for way in ("once", "steps", "told")}) == 1


def test_cut_offs_hide_no_run_that_belongs(tmp_path):
    study, losses = epi.Study(outbreak(tmp_path, 1500)), {}
    while trials := study.ask():
        scored = study.evaluate(replace(trial, cutoff=np.inf) for trial in trials)
        losses |= {trial.run: trial.loss for trial in scored}
        study.tell(scored)
    uncut, cut = study.result(), epi.fit(study.scenario)
    assert uncut.near_best.equals(cut.near_best)
    assert sorted(losses) == list(range(1500))
    assert cut.near_best["loss"].to_list() == sorted(losses.values())[:100]


def test_the_command_and_its_files(command, tmp_path):
    shown = command("fit", "nueva-esparta-posterior", "--seed=1", "--set=fit.evaluations=6000")
    folder = tmp_path / "nueva-esparta-posterior-fit"
    facts, sample = json.loads((folder / "fit.json").read_text()), pl.read_csv(folder / TABLES[0])
    keys = ["contacts.mean_degree", "disease.transmission", "initial.I", "fit.scale"]
    assert sample.columns == [*keys, "weight"]
    assert sample["weight"].sum() == pytest.approx(1)
    assert facts["effective_sample_size"] == pytest.approx(1 / (sample["weight"] ** 2).sum())
    median = np.quantile(sample[keys[1]], 0.5, weights=sample["weight"], method="inverted_cdf")
    assert facts["intervals"][keys[1]]["median"] == median
    assert f"{facts['r0']['median']:.4g}" in shown
    best = pl.read_csv(folder / "best.csv")
    assert ((best["simulated"] - best["observed"]) ** 2).mean() == pytest.approx(facts["loss"] ** 2)
    infected = epi.simulate(folder / "best.toml")["infections"][0, :189].reshape(27, 7).sum(axis=1)
    assert (best["simulated"].to_numpy() <= infected).all()
    page = (folder / "report.html").read_text()
    assert page.count('src="data:image/') == page.count("src=") == 4
    assert str(tmp_path) not in page


def test_ask_and_tell_give_the_swarm_and_refuse_strangers():
    scenario = small_fit({"fit.evaluations": 450})
    study = epi.Study(scenario)
    first = study.evaluate(study.ask(2))
    with pytest.raises(epi.InputError, match="other parameters"):
        study.tell([replace(first[0], parameters=first[1].parameters)])
    study.tell(first)
    with pytest.raises(epi.InputError, match="told already"):
        study.tell(first)
    with pytest.raises(epi.InputError, match="no value for"):
        study.evaluate([epi.Trial(0, {})])
    while trials := study.ask(64):
        study.tell(study.evaluate(trials))
    assert study.result().near_best.equals(epi.fit(scenario).near_best)


def test_optuna_finds_a_known_transmission(tmp_path):
    truth = small({"population.size": 5000, "initial.I": 100, "disease.transmission": 0.09})
    cases = epi.simulate(truth, seed=99)["infections"][0]
    (tmp_path / "cases.csv").write_text("cases\n" + "\n".join(map(str, cases)))
    fit = {"data": tmp_path / "cases.csv", "column": "cases", "period_days": 1}
    scenario = truth.set({"fit": fit | {"parameters": {"disease.transmission": [0.01, 0.4]}}})
    best = search(scenario, rounds=12, width=4).best_trial
    assert best.params["disease.transmission"] == pytest.approx(0.09, rel=0.1)
    again = epi.simulate(truth.set(best.params | {"first_run": best.number}))["infections"][0]
    assert best.value == pytest.approx(np.sqrt(np.mean((again - cases) ** 2)))
