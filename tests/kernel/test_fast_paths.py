"""No shortcut changes a result: with all of them off, a run has the same rows."""

import numpy as np
import pytest

from mixtures import mixture, rows
from scenarios import small

SPACE = {"kind": "space", "width": 60, "height": 40, "radius": 3, "speed": 5}


def assert_same_without_fast_paths(scenario):
    fast = rows(scenario)
    np.testing.assert_array_equal(rows(scenario, fast_paths=False), fast)
    return fast


@pytest.mark.parametrize("number", range(72))
def test_mixtures_of_features(number, tmp_path):
    assert_same_without_fast_paths(mixture(number, tmp_path))


@pytest.mark.parametrize(
    "changes",
    [
        {"population.size": 200_000, "days": 15},
        {"contacts.kind": "complete", "disease.transmission": 0.01},
        {"contacts": SPACE, "step_minutes": 360},
        # Sources that never recover run out of people to infect.
        {"disease.model": "SI", "disease.transmission": 0.5, "days": 300},
        {"disease.model": "SI", "contacts.storage": "stored", "days": 300},
        # The outbreak ends long before the run does.
        {
            "step_minutes": 60,
            "days": 120,
            "interventions.more": {"kind": "imports", "per_day": 0.1},
        },
        {"days": 200, "population.birth_rate": 900, "population.death_rate": 900},
    ],
    ids=str,
)
def test_models_that_lean_on_one_shortcut(changes):
    counts = assert_same_without_fast_paths(small({"runs": 5} | changes))
    assert counts[:, 0].min() > counts[:, 10].min()
