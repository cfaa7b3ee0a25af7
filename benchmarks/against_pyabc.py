"""epi's ABC beside pyABC driving the same kernel, on one thread, to the same tolerance.

pyABC's model is the quickest call that there is: one run with the same noise and loss, without the
public API's checks, and stopped early at the tolerance. Needs `pip install pyabc`.
"""

import argparse
import logging
import math
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pyabc

import epi
from calibration import outbreak
from epi import _kernel, weighted
from epi.batch import Floats, evaluate, run_numbers
from epi.studies.fit.objective import Objective


def by_pyabc(fitted: epi.PosteriorResult, folder: Path) -> tuple[int, Floats, Floats]:
    """The runs made, and the points and weights of its last population."""
    objective, pool, made = Objective(fitted.scenario), _kernel.Pool(1, 10**9), 0
    tolerance = math.inf

    class Floored(pyabc.MedianEpsilon):  # type: ignore[misc]
        """Its last generation is at exactly epi's tolerance."""

        def __call__(self, t: int) -> float:
            nonlocal tolerance
            tolerance = max(float(super().__call__(t)), fitted.tolerance)
            return tolerance

    def model(point: dict[str, float]) -> dict[str, float]:
        nonlocal made
        made += 1
        row = np.array([[math.exp(point["a"]), point["b"], point["c"]]])
        batch = objective.batch(run_numbers(10**9 + made, 1), row, np.array([tolerance]))
        return {"loss": float(evaluate(batch, pool)[0, 0])}

    prior = pyabc.Distribution(
        a=pyabc.RV("uniform", math.log(0.02), math.log(4)),
        b=pyabc.RV("truncnorm", -2.5, 2.5, 5, 0.8),
        c=pyabc.RV("uniform", 0.2, 0.7),
    )
    search = pyabc.ABCSMC(
        model,
        prior,
        lambda run, _: run["loss"],
        population_size=len(fitted.posterior),
        eps=Floored(),
        sampler=pyabc.SingleCoreSampler(),
    )
    search.new(f"sqlite:///{folder}/{time.monotonic_ns()}.db", {"loss": 0.0})
    table, weights = search.run(minimum_epsilon=fitted.tolerance).get_distribution()
    return made, np.column_stack([np.exp(table["a"]), table["b"], table["c"]]), weights


def show(name: str, seconds: float, runs: int, points: Any, weights: Any) -> None:
    ends = weighted.quantiles(points, weights, [0.05, 0.95]).T
    intervals = ", ".join(f"{low:.3g} to {high:.3g}" for low, high in ends)
    size = weighted.effective_size(weights)
    print(
        f"{name}: {runs:,} runs in {seconds:.1f} s; {len(points) / seconds:.0f} accepted a second "
        f"({size / seconds:.0f} effective); 90%: {intervals}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--outbreaks", type=int, default=3)
    parser.add_argument("--evaluations", type=int, default=10_000)
    options = parser.parse_args()
    logging.getLogger("ABC").setLevel(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        for number in range(options.outbreaks):
            scenario, truth = outbreak(number, Path(folder))
            print(f"Outbreak {number}: " + ", ".join(f"{k} = {x:.3g}" for k, x in truth.items()))
            epi.fit(scenario.set({"fit.evaluations": 400}))  # So that neither pays for imports.
            began = time.perf_counter()
            ours = epi.fit(scenario.set({"fit.evaluations": options.evaluations}), jobs=1)
            seconds, began = time.perf_counter() - began, time.perf_counter()
            assert isinstance(ours, epi.PosteriorResult)
            runs, points, weights = by_pyabc(ours, Path(folder))
            theirs = time.perf_counter() - began
            sample = ours.posterior.to_numpy()
            show("  epi", seconds, ours.evaluations, sample[:, :-1], sample[:, -1])
            show("  pyABC", theirs, runs, points, weights)


if __name__ == "__main__":
    main()
