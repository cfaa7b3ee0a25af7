"""How often a posterior's 90% intervals cover the truth, over outbreaks drawn from the prior.

    python benchmarks/calibration.py [--method filter]

The truth and its reports are drawn with numpy, apart from the fit. No outbreak is left out, so some
are only a few cases. `exact_posteriors.py` has the widths of the intervals.
"""

import argparse
import math
import tempfile
import time
from collections import defaultdict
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


def counted_outbreak(number: int, folder: Path) -> tuple[epi.Scenario, dict[str, float]]:
    """The same for a filter. Its truth is a chain of binomials that numpy draws, without epi.

    Transmission changes by an unknown factor halfway, and the reports are overdispersed.
    """
    rng, size, weeks, stay = np.random.default_rng(number), 100_000, 6, 4
    transmission = math.exp(rng.uniform(math.log(3e-6), math.log(6e-6)))
    factor, share = rng.uniform(0.3, 1.2), rng.uniform(0.1, 0.6)
    susceptible, infectious, days = size - 20, 20, []
    for day in range(1, 7 * weeks + 1):
        exposure = infectious * (factor if day > 21 else 1)
        days.append(rng.binomial(susceptible, 1 - (1 - transmission) ** exposure))
        susceptible -= days[-1]
        infectious += days[-1] - rng.binomial(infectious, 1 / stay)
    means = share * np.reshape(days, (weeks, 7)).sum(axis=1)
    cases = rng.negative_binomial(30, 30 / (30 + means))
    path = folder / f"{number}.csv"
    path.write_text("week,cases\n" + "".join(f"{week},{y}\n" for week, y in enumerate(cases)))
    truth = {"disease.transmission": transmission, "interventions.measures.factor": factor}
    truth["fit.scale"] = share
    priors = [{"min": 3e-6, "max": 6e-6, "prior": "loguniform"}, [0.3, 1.2], [0.1, 0.6]]
    fit = {"data": path, "column": "cases", "offset": 1, "dispersion": 30, "method": "filter"}
    fit |= {"filter": {"particles": 40}, "parameters": dict(zip(truth, priors, strict=True))}
    data = {
        "days": 7 * weeks,
        "population": {"size": size},
        "contacts": {"kind": "complete"},
        "disease": {"model": "SIR", "transmission": 4e-6, "infectious": {"geometric": stay}},
        "initial": {"I": 20},
        "interventions": {"measures": {"kind": "transmission", "factor": 1, "start": 22}},
    }
    return epi.Scenario(data | {"fit": fit, "seed": number}), truth


def calibrate(
    outbreaks: int, evaluations: int, method: str = "abc"
) -> dict[str, tuple[float, float]]:
    """By key: the share of intervals that cover the truth, and their median width."""
    found: dict[str, list[tuple[bool, float]]] = defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        for number in range(outbreaks):
            scenario, truth = (outbreak if method == "abc" else counted_outbreak)(
                number, Path(folder)
            )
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
    parser.add_argument("--evaluations", type=int, help="10,000 for ABC, and 1,200 for filters")
    parser.add_argument("--method", choices=["abc", "filter"], default="abc")
    options = parser.parse_args()
    began = time.perf_counter()
    evaluations = options.evaluations or (10_000 if options.method == "abc" else 1200)
    for key, (covered, width) in calibrate(options.outbreaks, evaluations, options.method).items():
        print(f"{key}: {covered:.1%} covered, median width {width:.3g}")
    print(f"{options.outbreaks} outbreaks in {time.perf_counter() - began:.0f} s")


if __name__ == "__main__":
    main()
