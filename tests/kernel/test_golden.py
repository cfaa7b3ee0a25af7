"""The exact counts of scenarios of every kind, which are the same on every platform."""

import hashlib
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import epi
from epi.batch import evaluate
from epi.scenario import settings
from epi.scenario.lowering import lower
from filters import counts_file, filter_batch
from scenarios import counts

GOLDEN = json.loads((Path(__file__).parent / "golden.json").read_text())


@pytest.mark.parametrize("name", GOLDEN["cases"])
def test_golden_digests(name):
    """If one of these changes, the draws have changed, and KERNEL_VERSION must rise."""
    case = GOLDEN["cases"][name]
    result = epi.simulate(epi.Scenario(case["scenario"], Path(__file__).parent))
    assert GOLDEN["kernel_version"] == epi.KERNEL_VERSION
    assert result["infections"].sum() > 100
    digest = hashlib.sha256(counts(result).astype("<i8").tobytes())
    for name in case.get("also", []):
        digest.update(result[name].astype("<i8").tobytes())
    assert digest.hexdigest() == case["sha256"]


@pytest.mark.parametrize(
    ("name", "scale", "digest"),
    [
        ("drift and a curve", 0.1, "3a3e780da9a14b1b"),
        ("a counted population", 0.01, "fd1010d8032aa00d"),
    ],
)
def test_the_digests_of_filters(name, scale, digest, tmp_path):
    fit = counts_file(tmp_path, [3, 9, None, 30], 7) | {"scale": scale, "dispersion": 5}
    scenario = epi.Scenario(GOLDEN["cases"][name]["scenario"] | {"fit": fit | {"offset": 1}})
    kept = {"draws": 10, "paths": True, "diagnostics": True, "columns": (2,), "lag": 7}
    outcome = evaluate(filter_batch(scenario, 2, 40, **kept)[1], epi._kernel.Pool(1, 10**9))
    assert np.isfinite(outcome).all()
    assert hashlib.sha256(outcome.astype("<f8").tobytes()).hexdigest()[:16] == digest


def lowered(case):
    scenario = epi.Scenario(case["scenario"], Path(__file__).parent)
    plan, given = lower(scenario, rows_per_day=settings(scenario).rows_per_day), settings(scenario)
    networks, arrays = (plan.inputs.networks, plan.inputs.arrays) if plan.inputs else ((), ())
    fields = ("nodes", "sources", "targets", "weights", "days", "directed")
    return {
        "spec": plan.spec,
        "networks": [
            {name: np.array(getattr(e, name)).tolist() for name in fields} for e in networks
        ],
        "arrays": [array.tolist() for array in arrays],
        "seed": given.seed,
        "runs": list(range(given.first_run, given.first_run + given.runs)),
        "also": [given.columns.index(name) for name in case.get("also", [])],
    }


def test_the_kernels_own_tests_have_the_same_cases():
    """golden-specs.jsonl has a line for each case: its name, and what `lowered` gives."""
    lines = (Path(__file__).parent / "golden-specs.jsonl").read_text().splitlines()
    stored = dict(map(json.loads, lines))
    assert stored == {name: lowered(case) for name, case in GOLDEN["cases"].items()}


@pytest.mark.skipif(not epi._kernel.USES_VECTORS, reason="the tests above have run without them")
def test_the_same_without_vector_code():
    script = "import epi, pytest, sys; assert not epi._kernel.USES_VECTORS; sys.exit(pytest.main())"
    options = ["-q", "--noconftest", "--disable-plugin-autoload", "-p", "no:cacheprovider"]
    command = [sys.executable, "-c", script, *options, f"{__file__}::test_golden_digests"]
    done = subprocess.run(
        command, env=os.environ | {"EPI_NO_VECTORS": "1"}, capture_output=True, text=True
    )
    assert f"{len(GOLDEN['cases'])} passed" in done.stdout, done.stdout + done.stderr
