"""How often ABC's 90% intervals cover the truth, over outbreaks drawn from the prior.

The truth and its reports are drawn with numpy, apart from the fit. No outbreak is left out, so some
are only a few cases.
"""

import argparse
import math
import tempfile
import time
from pathlib import Path

import numpy as np

import epi

WEEKS = 12
PRIORS = {
    "disease.transmission": {"min": 0.02, "max": 0.08, "prior": "loguniform"},
    "disease.infectious.poisson": {"min": 3, "max": 7, "prior": "normal", "mean": 5, "sd": 0.8},
    "fit.scale": {"min": 0.2, "max": 0.9},
}
MODEL = {
    "days": 7 * WEEKS,
    "population": {"size": 500},
    "contacts": {"kind": "random", "mean_degree": 10},
    "disease": {
        "model": "SEIR",
        "transmission": 0.04,
        "latent": {"poisson": 3},
        "infectious": {"poisson": 5},
    },
    "initial": {"I": 5},
}


def outbreak(number: int, folder: Path) -> tuple[epi.Scenario, dict[str, float]]:
    """A scenario that fits a synthetic case file, and the truth behind that file."""
    rng, duration = np.random.default_rng(number), 0.0
    while not 3 <= duration <= 7:
        duration = rng.normal(5, 0.8)
    transmission = math.exp(rng.uniform(math.log(0.02), math.log(0.08)))
    truth = {"disease.transmission": transmission, "disease.infectious.poisson": duration}
    scenario, share = epi.Scenario(MODEL), rng.uniform(0.2, 0.9)
    days = epi.simulate(scenario.set(truth), seed=10**6 + number)["infections"][0, : 7 * WEEKS]
    cases = rng.binomial(days.reshape(WEEKS, 7).sum(axis=1), share)
    path = folder / f"{number}.csv"
    path.write_text("week,cases\n" + "".join(f"{week},{y}\n" for week, y in enumerate(cases)))
    fit = {"data": path, "column": "cases", "method": "abc", "parameters": PRIORS}
    return scenario.set({"fit": fit, "seed": number}), truth | {"fit.scale": share}


def calibrate(outbreaks: int, evaluations: int) -> dict[str, tuple[float, float]]:
    """By key: the share of intervals that cover the truth, and their median width."""
    found: dict[str, list[tuple[bool, float]]] = {key: [] for key in PRIORS}
    with tempfile.TemporaryDirectory() as folder:
        for number in range(outbreaks):
            scenario, truth = outbreak(number, Path(folder))
            result = epi.fit(scenario.set({"fit.evaluations": evaluations}))
            assert isinstance(result, epi.PosteriorResult)
            for key, low, high in result.intervals.select("parameter", "low_90", "high_90").rows():
                if key in truth:
                    found[key].append((low <= truth[key] <= high, high - low))
    return {
        key: (float(np.mean([hit for hit, _ in rows])), float(np.median([w for _, w in rows])))
        for key, rows in found.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--outbreaks", type=int, default=400)
    parser.add_argument("--evaluations", type=int, default=10_000)
    options = parser.parse_args()
    began = time.perf_counter()
    for key, (covered, width) in calibrate(options.outbreaks, options.evaluations).items():
        print(f"{key}: {covered:.1%} covered, median width {width:.3g}")
    print(f"{options.outbreaks} outbreaks in {time.perf_counter() - began:.0f} s")


if __name__ == "__main__":
    main()
