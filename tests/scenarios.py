"""Small scenarios that many tests start from."""

import os
import sys
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest

import epi

EPI = [sys.executable, "-m", "epi"]
# Real files that the project may not redistribute. Tests that need one skip without it.
DATA = Path(os.environ.get("EPI_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))

DURATIONS = {
    "latent": {"poisson": 2},
    "infectious": {"poisson": 4},
    "immune": {"poisson": 5},
}
PRESETS = {
    "SI": [],
    "SIS": ["infectious"],
    "SIR": ["infectious"],
    "SIRS": ["infectious", "immune"],
    "SEIR": ["latent", "infectious"],
    "SEIRS": ["latent", "infectious", "immune"],
}
# Branches, two infectious stays in a row, a partly protected state that wanes, and death.
BRANCHING = {
    "S": {"on_infection": {"E": 0.8, "A": "rest"}},
    "M": {"susceptibility": 0.3, "on_infection": "E", "duration": {"geometric": 6}, "next": "S"},
    "E": {"duration": {"fixed": 2}, "next": {"A": 0.3, "P": 0.7}},
    "A": {"infectiousness": 0.5, "duration": {"geometric": 4}, "next": "R"},
    "P": {"infectiousness": 2, "duration": {"poisson": 2}, "next": "I"},
    "I": {"infectiousness": 1, "duration": {"poisson": 3}, "next": {"D": 0.4, "R": "rest"}},
    "R": {},
    "D": {"dead": True},
}


def real_file(name):
    if not (DATA / name).exists():
        pytest.skip(f"needs the real file {name}: set EPI_TEST_DATA to the folder that has it")
    return DATA / name


@contextmanager
def without_reports():
    """For tests of the tables: drawing takes far longer than a small study does."""
    with (
        patch("epi.reports.comparison.comparison_report", return_value=""),
        patch("epi.reports.filter.filter_report", return_value=""),
        patch("epi.reports.fit.fit_report", return_value=""),
        patch("epi.reports.posterior.posterior_report", return_value=""),
        patch("epi.reports.sweep.sweep_report", return_value=""),
    ):
        yield


def counts(result):
    entries = [f"new_{state}" for state in result.states]
    return np.stack([result[name] for name in (*result.states, *entries, "infections")], axis=1)


def preset(model, transmission=0.1):
    durations = {key: DURATIONS[key] for key in PRESETS[model]}
    return {"model": model, "transmission": transmission, **durations}


def small(changes=None):
    return epi.Scenario(
        {
            "days": 30,
            "seed": 1,
            "population": {"size": 60},
            "contacts": {"kind": "random", "mean_degree": 6},
            "disease": preset("SEIR"),
            "initial": {"I": 3},
        }
    ).set(changes or {})


def on_edges(folder, edges):
    """The changes that put a scenario on these edges."""
    path = folder / "edges.txt"
    path.write_text("".join(f"{a} {b}\n" for a, b in edges))
    return {"contacts": {"kind": "file", "path": str(path)}, "population.size": None}


def small_fit(changes=None):
    quick = {"seed": 1, "fit.evaluations": 3000, "fit.pso.particles": 100}
    return epi.load("nueva-esparta").set(quick | (changes or {}))
