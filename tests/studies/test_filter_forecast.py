"""Forecasts from a particle filter."""

import numpy as np
import pytest
from scipy import stats

import epi
from epi.executors import executing
from epi.executors.batches import Batches
from epi.studies.filter_forecast import FilterForecast
from filters import counts_file

pytestmark = pytest.mark.usefixtures("no_reports")
SIZE, FIRST, CHANCE, COUNTS = 2000, 10, 0.0008, [17, 22, 41]


@pytest.fixture
def scenario(tmp_path):
    """A Reed-Frost epidemic, with a generation a day and every infection reported."""
    disease = {"model": "SIR", "transmission": CHANCE, "infectious": {"fixed": 1}}
    fit = counts_file(tmp_path, COUNTS) | {"method": "filter", "noise": "binomial", "offset": 1}
    data = {"days": 3, "seed": 1, "population": {"size": SIZE}, "contacts": {"kind": "complete"}}
    return epi.Scenario(data | {"disease": disease, "initial": {"I": FIRST}, "fit": fit})


def test_the_next_generation_has_its_binomial_law(scenario, tmp_path):
    forecast = epi.forecast(scenario, horizon=2, out=tmp_path / "out")
    exact = stats.binom(SIZE - FIRST - sum(COUNTS), 1 - (1 - CHANCE) ** COUNTS[-1])
    first = forecast.quantiles.filter(horizon=1)
    assert first["value"].to_numpy() == pytest.approx(exact.ppf(first["output_type_id"]), abs=2)
    assert forecast.bands["low_95"][:3].to_list() == COUNTS
    assert forecast.scenario["contacts.storage"] == "counted"
    again = epi.forecast(tmp_path / "out" / "provenance.toml", horizon=2, location="scenario")
    assert again.quantiles.equals(forecast.quantiles)


def test_a_posterior_goes_on_with_the_exact_predictive_law(scenario, tmp_path):
    fit = {"fit.parameters": {"disease.transmission": [0.0002, 0.002]}, "fit.evaluations": 1200}
    scenario = scenario.set(fit | {"fit.filter.particles": 150})
    forecast = epi.forecast(scenario, horizon=1, out=tmp_path / "out")
    grid, cases = np.linspace(0.0002, 0.002, 500)[:, None], np.array([FIRST, *COUNTS])
    laws = [
        stats.binom(s, 1 - (1 - grid) ** i)
        for s, i in zip(SIZE - cases.cumsum(), cases, strict=True)
    ]
    masses = np.prod([law.pmf(count) for law, count in zip(laws, COUNTS, strict=False)], axis=0)
    below = (masses * laws[-1].cdf(np.arange(300))).sum(axis=0) / masses.sum()
    levels, values = forecast.quantiles.select("output_type_id", "value")[1:-1].to_numpy().T
    assert values == pytest.approx(np.searchsorted(below, levels), abs=3)
    again = epi.forecast(tmp_path / "out" / "fit", horizon=1, location="scenario")
    assert again.quantiles.equals(forecast.quantiles)
    counts_file(tmp_path, [17, 22, 40])
    with pytest.raises(epi.InputError, match="no longer have the losses"):
        epi.forecast(tmp_path / "out" / "fit")


def test_a_count_that_no_particle_could_give_is_named(scenario, tmp_path):
    counts_file(tmp_path, [17, 900, 41])
    with pytest.raises(epi.InputError, match=r"the count of 900 for 2030-01-03 in cases\.csv"):
        epi.forecast(scenario)
    (note,) = epi.forecast(scenario.set({"fit.noise": "poisson"})).notes
    assert "hardly expected the count of 900" in note


def test_many_forecasts_are_computed_together(scenario):
    forecasts = [FilterForecast(scenario, horizon, filters=3) for horizon in (1, 2, 3)]
    batches = Batches([one.batch for one in forecasts])
    assert batches.ask(4, 5).runs.tolist() == [1, 2]
    with executing(2, None) as executor:
        outcomes = batches.gathered(executor.outcomes(batches, lambda _: None))
        for forecast, outcome in zip(forecasts, outcomes, strict=True):
            assert np.array_equal(outcome, executor.evaluate(forecast.batch))
            assert forecast.draws(outcome).counts[0].shape == (3000, 3 + forecast.horizon)
