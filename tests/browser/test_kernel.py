"""The kernel as WebAssembly has the native kernel's bits."""

import base64
import hashlib
import json
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import epi
from browsers import needs_web_kernel
from epi import _kernel, web
from epi.batch import evaluate
from epi.protocol import batches, from_base64
from epi.studies.kinds import begin_fit
from epi.studies.runs import Runs
from mixtures import mixture
from scenarios import counts, on_edges, small, small_fit

pytestmark = needs_web_kernel
KERNEL = Path(__file__).parents[1] / "kernel"
COMPUTE = """async ([batch, networks, sha256, memory]) => {
    const kernel = await window.newKernel();
    try {
        kernel.prepare(memory, Uint8Array.fromBase64(networks), sha256 ?? undefined);
        const runs = kernel.begin(batch);
        while (kernel.advance(2) < runs);
        return kernel.outcome();
    } catch (error) {
        return {error: `${error.name}: ${error.message}`};
    }
}"""


@pytest.fixture
def in_browser(browser):
    page = browser.new_page()
    script = """async ([source, bytes]) => {
        const { Kernel } = await import(`data:text/javascript,${encodeURIComponent(source)}`);
        const module = await WebAssembly.compile(Uint8Array.fromBase64(bytes));
        window.newKernel = () => Kernel.of(module);
    }"""
    source = (web.FOLDER / "kernel.js").read_text()
    page.evaluate(script, [source, base64.b64encode(web.kernel()).decode()])

    def compute(batch, memory=10**9, damage=lambda networks: networks, **fields):
        networks = batches.network_bytes(batch.plan.inputs) if batch.plan.inputs else b""
        sha256 = batches.checksum(networks) if networks else None
        text = json.dumps(batches.encode(batch, sha256) | fields)
        sent = base64.b64encode(damage(networks)).decode()
        answer = page.evaluate(COMPUTE, [text, sent, sha256, memory])
        if "error" in answer:
            return answer["error"]
        outcome = batches.unpack_outcome(from_base64(answer["outcome"]), batch)
        assert batches.checksum(outcome.tobytes()) == answer["sha256"]
        return outcome

    return compute


def batch_of(scenario):
    study = Runs(scenario)
    return study.ask(0, study.total)


def test_golden_digests(in_browser):
    cases = json.loads((KERNEL / "golden.json").read_text())["cases"]
    found = {}
    for name, case in cases.items():
        study = Runs(epi.Scenario(case["scenario"], KERNEL))
        study.tell(outcome := in_browser(study.ask(0, study.total)))
        result = study.result([outcome], None)
        digest = hashlib.sha256(counts(result).astype("<i8").tobytes())
        for column in case.get("also", []):
            digest.update(result[column].astype("<i8").tobytes())
        found[name] = digest.hexdigest()
    assert found == {name: case["sha256"] for name, case in cases.items()}


def test_mixtures_of_features(in_browser, tmp_path):
    for number in range(int(os.environ.get("EPI_COMBINATIONS", 40))):
        (folder := tmp_path / str(number)).mkdir()
        batch = batch_of(mixture(number, folder))
        # Run numbers and seeds need all 64 bits, in a machine of 32.
        batch = replace(batch, seed=2**63 - 1 - number, runs=batch.runs + np.uint64(2**62))
        for one in (batch, replace(batch, keep="summary")):
            np.testing.assert_array_equal(in_browser(one), evaluate(one, _kernel.Pool(1, 10**9)))


def test_two_billion_people(in_browser):
    batch = batch_of(small({"population.size": 2 * 10**9, "population.revealed": True, "runs": 3}))
    np.testing.assert_array_equal(in_browser(batch), evaluate(batch, _kernel.Pool(1, 10**9)))


def test_losses_with_cut_offs(in_browser):
    batch = begin_fit(small_fit()).ask(0, 99)
    losses = evaluate(batch, pool := _kernel.Pool(1, 10**9))[:, 0]
    batch = replace(batch, cutoffs=losses * np.resize([0.9, 1.1, 1.0], len(losses)))
    wanted = evaluate(batch, pool)
    assert np.array_equal(np.isinf(wanted[:, 0]), np.arange(len(losses)) % 3 == 0)
    assert in_browser(batch).tobytes() == wanted.tobytes()


def test_bad_units_are_refused_with_the_cause(in_browser, tmp_path):
    batch = batch_of(small(on_edges(tmp_path, [(0, 1), (1, 2), (2, 3)])))
    spec = json.loads(batch.plan.spec)
    refusals = {
        "damaged on the way": {"damage": lambda networks: networks[:-1] + b"1"},
        "past the limits": {"runs": 10**6},
        "do not match its runs": {"runs": 5},
        "damaged zlib": {"arrays": "AAAA"},
        "needs a later epi": {"spec": json.dumps(spec | {"dialect": 999})},
        "would be too large": {"spec": json.dumps(spec | {"days": 2**32 - 1})},
        "GB of memory": {"memory": 8},
    }
    for cause, changes in refusals.items():
        message = in_browser(batch, **changes)
        assert message.startswith("Error: ")
        assert cause in message
