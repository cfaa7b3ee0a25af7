"""The kernel's particle filter, called without a study."""

import numpy as np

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
