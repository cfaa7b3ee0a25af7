"""Comparisons that start from the end of the data."""

import numpy as np
import polars as pl
import pytest

import epi
from filters import counts_file
from scenarios import small

SIZE, FIRST, CHANCE, COUNTS = 2000, 10, 0.0008, [17, 22, 41]
HALVE = {"kind": "transmission", "factor": 0.5, "start": 4}


@pytest.fixture
def scenario(tmp_path):
    """A Reed-Frost epidemic, with every infection reported, and one more generation to come."""
    disease = {"model": "SIR", "transmission": CHANCE, "infectious": {"fixed": 1}}
    fit = counts_file(tmp_path, COUNTS) | {"noise": "binomial", "offset": 1}
    data = {"days": 4, "seed": 1, "population": {"size": SIZE}, "contacts": {"kind": "complete"}}
    data |= {"disease": disease, "initial": {"I": FIRST}, "interventions": {"halve": HALVE}}
    return epi.Scenario(data | {"fit": fit | {"filter": {"particles": 300}}})


def next_generation(chance, factor):
    return (SIZE - FIRST - sum(COUNTS)) * (1 - (1 - chance) ** (factor * COUNTS[-1]))


def infections(result):
    return result.averted.filter(measure="infections")["mean"].to_list()


def test_what_is_averted_from_today_is_exact(scenario, tmp_path):
    result = epi.compare(scenario, filter=True, runs=395, out=tmp_path / "out")
    assert (result.today, len(result.runs)) == (3, 2 * 395)
    assert infections(result) == pytest.approx(
        [next_generation(CHANCE, f) for f in (1, 0.5)], abs=1.6
    )
    assert (result._daily[:, :, 1:4] == COUNTS).all()
    assert "only what happens after that day" in (tmp_path / "out" / "report.html").read_text()
    assert epi.compare(tmp_path / "out" / "provenance.toml", jobs=3).runs.equals(result.runs)


def test_each_run_has_its_own_parameters_from_a_posterior(scenario):
    posterior = pl.DataFrame(
        {"disease.transmission": [0.0007, 0.001], "fit.scale": 1, "weight": [3, 1]}
    )
    scenario = scenario.set({"fit.scale": [0.1, 1], "fit.filter.particles": 1000})
    with pytest.raises(epi.InputError, match="give one share, or a posterior"):
        epi.compare(scenario, filter=True)
    result = epi.compare(scenario, filter=True, posterior=posterior, runs=150)
    exact = 0.75 * next_generation(0.0007, 1) + 0.25 * next_generation(0.001, 1)
    assert infections(result)[0] == pytest.approx(exact, abs=4)


def test_a_vaccine_makes_every_scenario_store_its_people(scenario):
    vaccine = {"kind": "vaccination", "start": 4, "coverage": 0.5}
    earlier = HALVE | {"factor": 0.99, "start": 2}
    changes = {"interventions.vaccine": vaccine, "interventions.earlier": earlier, "days": 7}
    result = epi.compare(scenario.set(changes), filter=True, runs=20)
    assert result.names == ["no intervention", "halve", "vaccine", "all together"]
    none, halve, vaccine, both = infections(result)
    assert both < min(halve, vaccine) < max(halve, vaccine) < none


def test_a_rise_and_tracing_on_a_network_keep_the_past(tmp_path):
    fit = counts_file(tmp_path, [8, 15], 5) | {"dispersion": 5, "filter": {"particles": 20}}
    testing = {"kind": "testing", "chance": 0.8, "tracing": 0.9, "start": 10}
    later = {"rise": HALVE | {"factor": 2, "start": 10}, "trace": testing}
    scenario = small({"fit": fit, "interventions": later, "days": 20})
    none, rise, trace, _ = infections(epi.compare(scenario, filter=True, runs=30))
    assert trace < none < rise


def test_an_alternative_that_would_alter_the_past_is_refused(scenario):
    def compare(**other):
        ongoing = {"interventions.halve": HALVE | {"start": 1, "factor": 0.9}}
        scenarios = {"compare.scenarios": {"as now": {}, "other": other}}
        return epi.compare(scenario.set(ongoing | scenarios), filter=True, runs=10)

    as_now, lifted = infections(compare(interventions={"halve": {"end": 3}}))
    assert as_now < lifted
    for other, reason in [
        ({"disease": {"transmission": 0.0007}}, "disease.transmission holds from day 0"),
        ({"interventions": {"halve": {"factor": 0.2}}}, "interventions.halve begins by day 3"),
        ({"interventions": {"halve": {"end": 2}}}, "its runs differ from the baseline's by day 3"),
    ]:
        with pytest.raises(epi.InputError, match=f"{reason}.*with start = 4"):
            compare(**other)
    with pytest.raises(epi.InputError, match="every intervention begins by day 3"):
        epi.compare(scenario.set({"interventions.halve.start": 3}), filter=True)
    with pytest.raises(epi.InputError, match="nothing is left to avert"):
        epi.compare(scenario.set({"days": 3}), filter=True)


def test_filters_that_lose_their_particles_are_left_out(scenario, tmp_path):
    with pytest.warns(UserWarning, match="of the runs are left out"):
        result = epi.compare(scenario.set({"fit.filter.particles": 20}), filter=True, runs=400)
    assert 0 < len(result.runs) < 800
    assert np.all(result._daily[:, :, 1:4] == COUNTS)
    counts_file(tmp_path, [17, 0, 41])
    with pytest.raises(epi.InputError, match="lost all their particles"):
        epi.compare(scenario, filter=True, runs=10)
