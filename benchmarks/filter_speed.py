"""The particle filter's speed on one thread: on counts, and person by person beside plain runs.

The counts need `--consett Measles_Consett_1948.csv`, from the course "Simulation-based inference
for epidemiological dynamics" by King and Ionides.
"""

import argparse
import json
import math
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import epi
from epi import _kernel
from epi.batch import Batch, Floats, evaluate, run_numbers
from epi.machine import free_memory
from epi.scenario.filtering import FilterRequest
from epi.scenario.lowering import lower
from epi.scenario.observations import Observations

CONSETT, WEEKS = 38_000, 42


def consett(path: Path) -> epi.Scenario:
    """The course's SIR model by days, whose weekly rates are turned into daily chances."""
    disease = {"model": "SIR", "transmission": -math.expm1(-3.62925 / 7 / CONSETT)}
    fit = {"data": path.absolute(), "column": "cases", "last": WEEKS, "offset": 1}
    return epi.Scenario(
        {
            "days": 7 * WEEKS,
            "seed": 1,
            "population": {"size": CONSETT},
            "contacts": {"kind": "complete", "storage": "counted"},
            "disease": disease | {"infectious": {"geometric": -1 / math.expm1(-2 / 7)}},
            "initial": {"I": 1, "R": CONSETT - 1 - round(0.612564 * CONSETT)},
            "fit": fit | {"observe": "new_R", "scale": 0.055694, "dispersion": 10},
        }
    )


def log_likelihoods(scenario: epi.Scenario, filters: int, particles: int) -> Floats:
    request = FilterRequest(Observations(scenario, {}, noisy=True, filtered=True), particles)
    runs, points = run_numbers(0, filters), np.empty((filters, 0))
    batch = Batch(lower(scenario), 1, runs, points, "loss", request.loss())
    return request.read(evaluate(batch, _kernel.Pool(1, free_memory()))).log_likelihoods


def seconds(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def on_counts(path: Path, peer: Path | None) -> None:
    scenario, filters, particles = consett(path), 10, 5000

    def ours() -> tuple[float, Floats]:
        began, found = time.process_time(), log_likelihoods(scenario, filters, particles)
        return time.process_time() - began, found

    def theirs() -> tuple[float, Floats]:
        script = Path(__file__).with_name("time_pypomp.py")
        command = map(str, ("taskset", "-c", 0, peer, script, path, filters, particles))
        answer = json.loads(subprocess.check_output(list(command)))
        return answer["seconds"], np.array(answer["log_likelihoods"])

    sides = {"epi": ours} | ({"pypomp": theirs} if peer else {})
    turns = [[side() for side in sides.values()] for _ in range(3)]
    for name, own in zip(sides, zip(*turns, strict=True), strict=True):
        speed = filters * particles * 7 * WEEKS / statistics.median(turn[0] for turn in own)
        found = own[0][1]
        ratios = np.exp(found - found.max())
        error = ratios.std(ddof=1) / ratios.mean() / math.sqrt(filters)
        estimate = f"{found.max() + math.log(ratios.mean()):.2f} ± {error:.2f}"
        print(f"Consett, {name}: {estimate}; {speed / 1e6:.1f} million particle-days a second")


def on_a_network(name: str, changes: dict[str, object], folder: Path) -> None:
    """A thousand particles for 20 weeks, on the reports of an epidemic among 100,000."""
    disease = {"model": "SEIR", "transmission": 0.035, "latent": {"poisson": 3}}
    scenario = epi.Scenario(
        {
            "days": 140,
            "seed": 1,
            "population": {"size": 100_000},
            "contacts": {"kind": "random", "mean_degree": 10},
            "disease": disease | {"infectious": {"poisson": 5}},
            "initial": {"I": 20},
        }
    ).set(changes)
    truth = epi.simulate(scenario, seed=2)["infections"][0, 1:].reshape(-1, 7).sum(axis=1)
    rows = (f"{week},{count // 10}" for week, count in enumerate(truth, start=1))
    (path := folder / "cases.csv").write_text("\n".join(["week,cases", *rows]))
    fit = {"data": path, "column": "cases", "offset": 1, "scale": 0.1, "dispersion": 20}
    observed, turns = scenario.set({"fit": fit}), []
    for _ in range(3):
        plain = seconds(lambda: epi.simulate(scenario, runs=1000, jobs=1))
        turns.append((seconds(lambda: log_likelihoods(observed, 1, 1000)), plain))
    ratio = statistics.median(own / plain for own, plain in turns)
    print(f"{name}: {min(turns)[0]:.1f} s, {ratio:.2f} times 1,000 plain runs; {truth.sum():,} ill")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--consett", type=Path)
    parser.add_argument("--pypomp", type=Path, help="A Python that has pypomp.")
    if (given := parser.parse_args()).consett:
        on_counts(given.consett, given.pypomp)
    shared: dict[str, object] = {"contacts.runs_per_network": 1000}
    cases = {"A revealed network": {}, "One stored network": shared}
    cases["The same, with drift"] = shared | {"disease.drift.sd": 0.05}
    with tempfile.TemporaryDirectory() as folder:
        for name, changes in cases.items():
            on_a_network(name, changes, Path(folder))


if __name__ == "__main__":
    main()
