"""The kernel's particle filter, called without a study; and small scenarios for filters."""

import numpy as np

import epi
from epi import _kernel
from epi.batch import Batch, evaluate, run_numbers
from epi.scenario.filtering import FilterRequest
from epi.scenario.lowering import lower
from epi.scenario.observations import Observations


def filter_batch(scenario, filters, particles, **kept):
    request = FilterRequest(
        Observations(scenario, {}, noisy=True, filtered=True), particles, **kept
    )
    runs, points = run_numbers(0, filters), np.empty((filters, 0))
    return request, Batch(lower(scenario), scenario["seed"], runs, points, "loss", request.loss())


def filtered(scenario, filters, particles, *, threads=1, fast_paths=True, **kept):
    request, batch = filter_batch(scenario, filters, particles, **kept)
    return request.read(evaluate(batch, _kernel.Pool(threads, 10**9, fast_paths=fast_paths)))


def counts_file(folder, counts, period_days=1, name="cases.csv"):
    """The keys of a file with periods from Wednesday 2 January 2030 on. None is a missing count."""
    dates = np.datetime64("2030-01-02") + period_days * np.arange(len(counts))
    lines = [
        f"{date},{'' if count is None else count}"
        for date, count in zip(dates, counts, strict=True)
    ]
    (folder / name).write_text("\n".join(["date,cases", *lines]))
    return {"data": str(folder / name), "column": "cases"}


def small_filter(folder, counts=(5, 8, 16, 24, 30, 31)):
    """An outbreak among 5,000 that could have given these weekly counts."""
    fit = counts_file(folder, counts, 7) | {"offset": 1, "scale": 0.2, "dispersion": 20}
    return epi.Scenario(
        {
            "days": 42,
            "seed": 1,
            "population": {"size": 5000},
            "contacts": {"kind": "complete"},
            "disease": {"model": "SIR", "transmission": 5.6e-5, "infectious": {"geometric": 5}},
            "initial": {"I": 10},
            "fit": fit | {"filter": {"particles": 300}},
        }
    )


def filter_studies(folder):
    """A filter on counts and one person by person, with drift and a curve from a file."""
    (curve := folder / "mobility.csv").write_text("day,index\n0,1\n20,1.1\n40,0.9\n")
    measures = {"kind": "transmission", "factor": {"file": str(curve), "column": "index"}}
    counted = small_filter(folder).set(
        {"disease.drift.sd": 0.1, "interventions.m": measures, "fit.filter.particles": 100}
    )
    network = {"contacts": {"kind": "random", "mean_degree": 10}, "disease.transmission": 0.035}
    return [counted, counted.set(network)]
