"""The exact counts of scenarios of every kind, which are the same on every platform."""

import hashlib
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import epi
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


@pytest.mark.skipif(not epi._kernel.USES_VECTORS, reason="the tests above have run without them")
def test_the_same_without_vector_code():
    script = "import epi, pytest, sys; assert not epi._kernel.USES_VECTORS; sys.exit(pytest.main())"
    options = ["-q", "--noconftest", "--disable-plugin-autoload", "-p", "no:cacheprovider"]
    command = [sys.executable, "-c", script, *options, f"{__file__}::test_golden_digests"]
    done = subprocess.run(
        command, env=os.environ | {"EPI_NO_VECTORS": "1"}, capture_output=True, text=True
    )
    assert f"{len(GOLDEN['cases'])} passed" in done.stdout, done.stdout + done.stderr
