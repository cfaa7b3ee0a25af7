"""Posteriors from particle filters, against exact ones and against the truth."""

import json
import random
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import calibration
import epi
from epi.executors.local import Threads
from epi.studies.kinds import begin_fit
from exact_posteriors import compared, every_case, onsets, whole_epidemic
from filters import counts_file
from scenarios import without_reports

TABLES = ["posterior.csv", "accepted.csv", "bands.csv", "history.csv", "fit.json", "best.toml"]


def sized(evaluations, particles):
    return {"fit.evaluations": evaluations, "fit.filter.particles": particles}


@pytest.mark.parametrize(
    ("make", "evaluations", "particles"),
    [(every_case, 2000, 100), (onsets, 2500, 5), (whole_epidemic, 2500, 20)],
)
def test_the_exact_posterior_among_ten_million(make, evaluations, particles):
    case = make(10_000_000)
    result, found = compared(case, sized(evaluations, particles))
    for width, error, _ in found.values():
        assert width == pytest.approx(1, abs=0.15)
        assert abs(error) < 0.07
    assert result._facts()["log_marginal_likelihood"] == pytest.approx(case.exact()[1], abs=0.2)
    assert not any("converged" in note for note in result.notes)


def test_intervals_cover_the_truth_and_are_narrower_than_the_prior():
    found = calibration.calibrate(outbreaks=6, evaluations=600, method="filter")
    # Of 18 honest and independent intervals, more than 7 miss once in 6,000 times.
    assert np.mean([covered for covered, _ in found.values()]) > 0.6
    assert found["disease.transmission"][1] < 0.4 * (5.8e-6 - 3.1e-6)


def test_a_narrow_posterior_of_eight_parameters_is_found_through_noise(tmp_path):
    """The filters are replaced by a normal likelihood, with log-normal noise."""
    keys = [*(f"fit.weekdays.{day}" for day in range(1, 8)), "fit.background"]
    priors = {key: {"min": 0.01, "max": 9, "prior": "loguniform"} for key in keys}
    reports = counts_file(tmp_path, [1] * 7) | {"weekdays": [1] * 7, "parameters": priors}
    scenario = calibration.counted_outbreak(0, tmp_path)[0]
    study = begin_fit(scenario.set({"fit": reports | {"method": "filter"}}))
    rng, sd = np.random.default_rng(1), 0.002
    while study.told < study.total:
        batch = study.ask(study.told, study.total)
        losses = 9 + (np.log(batch.points) ** 2).sum(axis=1) / (2 * sd * sd)
        losses += rng.normal(0, 0.5, len(losses))
        study.tell(np.column_stack([np.where(losses > batch.cutoffs, np.inf, losses), losses]))
    _, posterior = study._tempered()
    assert (study.total, posterior.effective_size > 500) == (10_000, True)
    assert np.sqrt(posterior.weights @ study.positions**2) == pytest.approx([sd] * 8, rel=0.1)


def test_failures_are_put_in_words(tmp_path):
    def notes(case, *size):
        return " ".join(epi.fit(case.scenario(tmp_path, sized(*size))).notes)

    short = notes(whole_epidemic(10_000_000), 300, 5)
    assert "has not converged" in short
    assert "misses something" not in short
    near = {"disease.transmission": ((1e-7, 2e-7), (1e-7, 2e-7))}
    dying = replace(every_case(10_000_000), parameters=near)
    assert "of the filters lose all their particles" in notes(dying, 600, 20)
    assert "The likelihood is noisy" in notes(whole_epidemic(100_000), 1500, 1)
    with pytest.raises(epi.InputError, match="every filter lost all its particles"):
        notes(replace(every_case(100_000), counts=[3, 0, 5]), 100, 10)
    scenario = onsets(1000).scenario(tmp_path, {})
    # With too few filters for any power of the likelihood, there is still a report.
    epi.fit(scenario.set(sized(3, 5) | {"fit.noise": "poisson"}), out=tmp_path / "three")
    assert "has not converged" in (tmp_path / "three" / "report.html").read_text()
    with pytest.raises(epi.InputError, match="give keys to fit"):
        epi.fit(scenario.set({"fit.parameters": None}))
    with pytest.raises(epi.InputError, match="its own loss"):
        epi.fit(scenario, loss=lambda *_: 0)


def test_stopping_threads_and_cut_offs_change_no_byte(tmp_path):
    scenario = whole_epidemic(100_000).scenario(tmp_path, sized(900, 10))
    with without_reports():
        epi.fit(scenario, out=tmp_path / "once", jobs=1)
        for budget in (200, 333, 900):
            epi.fit(scenario.set({"fit.evaluations": budget}), out=tmp_path / "steps", jobs=3)
        study, shuffler, cut = epi.Study(scenario), random.Random(1), 0
        while not study.done:
            asked = study.ask(37)
            trials = study.evaluate(replace(trial, cutoff=np.inf) for trial in asked)
            cut += sum(own.loss > one.cutoff for own, one in zip(trials, asked, strict=True))
            study.tell(shuffler.sample(trials, len(trials)))
        study.result().save(tmp_path / "told")
        with pytest.raises(epi.InputError, match=r"fit\.filter\.particles was 10"):
            epi.fit(scenario.set({"fit.filter.particles": 11}), out=tmp_path / "steps")
    assert cut > 50
    for name in TABLES:
        assert len({(tmp_path / way / name).read_bytes() for way in ("once", "steps", "told")}) == 1


def test_a_server_is_asked_to_check_few_filters_but_any_that_would_be_heavy(tmp_path):
    study = begin_fit(onsets(10_000_000).scenario(tmp_path, sized(5000, 2)))
    threads = Threads(1, sliced=False)
    while study.told < 2000:
        study.tell(threads.evaluate(study.ask(study.told, 1000)))
    honest = threads.evaluate(study.ask(study.told, 1000))
    assert len(study.notable(honest, study.told)) <= 2
    # This lie is far from the best loss, but at parameters where hardly any filter was run.
    lie, far = honest.copy(), int(honest[:, 0].argmax())
    lie[far, 0] = study.kept[0, 0] + 5
    assert far in study.notable(lie, study.told)


def test_every_kind_of_number_is_fitted_and_the_files_go_on_being_used(tmp_path):
    parameters = {
        "disease.drift.sd": [0, 0.1],
        "interventions.measures.factor.values.2": [0.1, 2],
        "fit.dispersion": [2, 50],
        "fit.background": [0, 3],
        "fit.weekdays.7": [0.01, 2],
    }
    reports = counts_file(tmp_path, [6, 7, 8, 9, 1, 12, 13, 14, 15, 17, 19, 2, 24, 26])
    reports |= {"method": "filter", "offset": 1, "scale": [0.2, 1], "weekdays": [1] * 7}
    scenario = calibration.counted_outbreak(0, tmp_path)[0].set({"fit": reports})
    curve = {"kind": "transmission", "factor": {"days": [3, 9], "values": [1, 1]}}
    changes = {"disease.drift.sd": 0.05, "interventions.measures": curve}
    scenario = scenario.set(changes | {"fit.parameters": parameters} | sized(1200, 10))
    result = epi.fit(scenario, out=(folder := tmp_path / "fit"))
    assert pl.read_csv(folder / "posterior.csv").columns == [*parameters, "fit.scale", "weight"]
    facts = json.loads((folder / "fit.json").read_text())
    # Both Sundays have few cases.
    assert facts["intervals"]["fit.weekdays.7"]["high_90"] < 0.5
    assert (facts["method"], facts["particles"], "tolerance" in facts) == ("filter", 10, False)
    assert "adaptive importance sampling" in (folder / "report.html").read_text()
    best = epi.filter(epi.load(folder / "best.toml").set({"fit.filter.particles": 100}))
    assert best.log_likelihood == pytest.approx(-result.loss, abs=3)
    plain = epi.compare(scenario, posterior=folder, runs=4)
    assert plain.names == ["no intervention", "measures"]
