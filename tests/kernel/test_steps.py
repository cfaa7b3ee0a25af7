"""Steps shorter than a day."""

import re

import numpy as np
import polars as pl
import pytest
from scipy import stats

import epi
from agreement import LIMIT, distance
from scenarios import on_edges, small

QUARTERS = {"step_minutes": 360, "output_minutes": 360}
# A hub who is infectious for two days, among 400 who infect nobody else.
STAR = {"contacts": {"kind": "star"}, "population.size": 401, "initial.I": [0], "days": 9}
STAR |= {"disease": {"model": "SIR", "transmission": 0.4, "infectious": {"fixed": 2}}}


@pytest.mark.parametrize("kind", ["revealed", "stored", "complete"])
def test_quarter_days_are_the_twins_days_with_time_stretched(kind):
    def scenario(stretch, chance):
        latent = {"gamma": {"mean": 0.75 * stretch, "sd": 0.5 * stretch}}
        disease = {"transmission": chance, "latent": latent, "infectious": {"geometric": stretch}}
        contacts = {"contacts.kind" if kind == "complete" else "contacts.storage": kind}
        return small({"days": 6 * stretch, "disease": {"model": "SEIR"} | disease} | contacts)

    daily = 0.05 if kind == "complete" else 0.4
    stretched = scenario(4, 1 - (1 - daily) ** 0.25)
    assert (
        distance(scenario(1, 1).set(QUARTERS | {"disease.transmission": daily}), stretched) < LIMIT
    )
    assert (
        distance(scenario(1, 1).set(QUARTERS | {"disease.transmission": daily * 0.8}), stretched)
        > LIMIT
    )


@pytest.mark.parametrize(
    ("law", "mean", "whole"),
    [
        ({"fixed": 2}, 2, True),
        ({"poisson": 2.5}, 2.5, True),
        ({"table": [1, 1]}, 1.5, True),
        ({"geometric": 0.3}, 0.3, False),
        ({"uniform": {"min": 0, "max": 0.5}}, 0.25, False),
        ({"normal": {"mean": 5, "sd": 0.8}}, 5, False),
    ],
)
def test_durations_by_the_minute(law, mean, whole):
    changes = {"step_minutes": 1, "population.size": 4000, "initial.I": "100%", "days": 20}
    events = epi.Simulation(small(changes | {"disease.infectious": law})).finish().events
    days = events.filter(to="R")["day"].to_numpy()
    assert len(days) == 4000
    assert abs(days.mean() - mean) <= 4 * stats.sem(days)
    assert (days % 1 == 0).all() == whole


@pytest.mark.parametrize("minutes", [1, 60])
def test_a_layer_is_open_in_its_hours_and_on_its_days_alone(minutes):
    schedule = {"contacts.hours": [22, 6], "contacts.weekdays": ["wed"], "step_minutes": minutes}
    scenario = small(STAR | schedule)
    times = epi.Simulation(scenario).finish().tree["day"].to_numpy()[1:]
    # Day 0 is a Monday, and ends at time 0.
    hours = np.unique(np.ceil(np.round((times - 1) * 24, 6)))
    assert hours.tolist() == [1, 2, 3, 4, 5, 6, 23, 24]
    infected = epi.simulate(scenario, runs=100)["infections"].sum()
    assert stats.binomtest(infected, 40_000, 1 - 0.6 ** (8 / 24)).pvalue > 1e-4


@pytest.mark.parametrize("minutes", [1440, 10])
@pytest.mark.parametrize("factor", [1, 2])
def test_transmission_spread_over_each_stay(minutes, factor):
    changes = {"disease.infectious": {"table": [1, 0, 0, 0, 0, 0, 0, 1]}, "step_minutes": minutes}
    rise = {"kind": "transmission", "factor": factor, "start": 1}
    changes |= {"disease.transmission_per": "stay", "interventions.rise": rise}
    result = epi.simulate(small(STAR | changes), runs=100)
    is_short = result["R"][:, 1] > 0
    for days, runs in ((1, is_short), (8, ~is_short)):
        steps = days * 1440 // minutes
        chance, infected = 1 - (1 - 0.4 * factor / steps) ** steps, result["infections"][runs].sum()
        assert stats.binomtest(infected, 400 * runs.sum(), chance).pvalue > 1e-4


def test_a_replay_keeps_its_days(tmp_path):
    changes = on_edges(tmp_path, [("a", "b 0"), ("a", "c 2"), ("a", "d 5")])
    changes["contacts"] |= {"time": 3, "time_unit": "days", "replay": True}
    changes |= {"initial.I": ["a"], "disease.transmission": 1, "disease.infectious.fixed": 4}
    tree = epi.Simulation(small(changes | {"step_minutes": 360})).finish().tree
    assert tree.select("person", "day").rows() == [("a", 0), ("b", 0.25), ("c", 2.25)]


BUSY = {"step_minutes": 30, "population.size": 300, "runs": 4, "ages.aging": False} | {
    "interventions": {
        "dose": {"kind": "vaccination", "start": 3, "hour": 9.5, "doses_per_day": 5, "waning": 2},
        "test": {"kind": "testing", "chance": 0.9, "delay": 1, "isolation_days": 3},
        "seed": {"kind": "imports", "start": 25, "count": 2},
        "shut": {"kind": "transmission", "factor": 0, "when": {"count": "infections", "above": 1}},
    }
}


def test_finer_rows_longer_runs_and_stepping_change_nothing():
    scenario = small(BUSY)
    daily, hourly = epi.simulate(scenario), epi.simulate(scenario.set({"output_minutes": 60}))
    assert hourly.to_polars()["day"][:3].to_list() == [0, 1 / 24, 2 / 24]
    for name in ("I", "isolated", "on_shut"):
        assert (hourly[name][:, ::24] == daily[name]).all()
    for name in ("infections", "new_R", "doses", "detected", "imports"):
        assert daily[name].any()
        assert (hourly[name].cumsum(axis=1)[:, ::24] == daily[name].cumsum(axis=1)).all()
    assert (hourly.by_age("new_E").sum(axis=1) == hourly["new_E"]).all()
    assert (epi.simulate(scenario.set({"days": 40}))["I"][:, :31] == daily["I"]).all()
    simulation, stepped = epi.Simulation(scenario), [3]
    while simulation.step(1 / 24):
        stepped.append(simulation.counts["I"])
    assert stepped == hourly["I"][0].tolist()
    assert simulation.rt["cases"].sum() == len(simulation.tree)


def test_interventions_keep_days_and_hours():
    rows = epi.simulate(small(BUSY | {"output_minutes": 30})).to_polars()
    hours = (pl.col("day") * 24).round(6)
    dosed = rows.filter(pl.col("doses") > 0, run=0).select(hours)["day"]
    assert dosed.to_list() == [24 * day + 9.5 for day in range(2, 30)]
    assert rows.filter(pl.col("imports") > 0)["day"].to_list() == [25] * 4
    assert rows.filter(on_shut=1)["infections"].sum() == 0
    daily = epi.simulate(small(BUSY))
    passed = np.maximum.accumulate(daily["infections"] > 1, axis=1)
    assert passed.any()
    assert (daily["on_shut"][:, 1:] == passed[:, :-1]).all()
    log = epi.Simulation(small(BUSY)).finish().events
    ill = log.filter(to="I")["day"]
    assert set(rows.filter(pl.col("detected") > 0, run=0).select(hours)["day"]) <= set(
        ((ill + 1) * 24).round(6)
    )


def test_an_hour_costs_no_day_of_doses():
    dose = {"kind": "vaccination", "days": 3, "doses_per_day": 10, "hour": 9}
    result = epi.simulate(small({"step_minutes": 60, "interventions.dose": dose}))
    assert result["doses"][0, :5].tolist() == [0, 10, 10, 10, 0]


def test_studies_go_by_days():
    scenario = small(BUSY | {"output_minutes": 60, "sweep": {"disease.transmission": [0.1]}})
    swept, daily = epi.sweep(scenario).runs, epi.simulate(small(BUSY))
    assert swept["total_infections"].to_list() == daily["infections"].sum(axis=1).tolist()
    assert swept["peak_day"].to_list() == daily["I"].argmax(axis=1).tolist()
    assert epi.compare(scenario).runs.equals(epi.compare(small(BUSY)).runs)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"step_minutes": 7}, "must divide the 1,440 minutes"),
        ({"output_minutes": 30}, "multiple of step_minutes"),
        ({"step_minutes": 1, "days": 7000}, "6,944 such days"),
        ({"contacts.hours": [8.5, 17]}, "8:30 falls within a step"),
        ({"population.death_rate": 10}, "steps of a whole day"),
        ({"ages": {}}, "ages.aging: people age only"),
        (
            {"disease.latent.geometric": 0.04},
            "disease.latent.geometric = 0.04: must be at least one",
        ),
        ({"disease.model": "SI", "disease.transmission_per": "stay"}, "a stay in I has no end"),
        ({"contacts.kind": "complete", "disease.transmission_per": "stay"}, "needs a network"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(epi.InputError, match=re.escape(message)):
        epi.simulate(small({"step_minutes": 60} | changes))
