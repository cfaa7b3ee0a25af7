"""One run among several threads, against the same run on one."""

import numpy as np
import pytest

import epi
from epi import _kernel
from epi.batch import evaluate
from epi.studies.kinds import begin_fit
from mixtures import mixture, rows
from scenarios import small, small_fit


def test_a_split_changes_no_bit(tmp_path):
    differing = set()
    for number in range(120):
        scenario = mixture(number, tmp_path)
        whole = rows(scenario)
        assert (rows(scenario, 2 + number % 3) == whole).all(), scenario
        differing.add(whole.tobytes())
    assert len(differing) == 120


def test_more_parts_than_people():
    crowd = {"population": {"size": 3, "birth_rate": 60_000}, "contacts.mean_degree": 2}
    scenario = small(crowd | {"initial.I": 1, "disease.transmission": 0.9, "runs": 5})
    for storage in ("revealed", "stored"):
        scenario = scenario.set({"contacts.storage": storage})
        assert (rows(scenario, 5) == rows(scenario)).all()


def test_every_part_stops_at_a_cut_off_together():
    batch = begin_fit(small_fit()).ask(0, 20)
    batch.cutoffs[:] = np.linspace(3, 5, 20)
    whole = evaluate(batch, _kernel.Pool(1, 10**9))
    assert 0 < np.isinf(whole[:, 0]).sum() < 20
    assert (evaluate(batch, _kernel.Pool(3, 10**9, always_splits=True)) == whole).all()


def test_one_large_run_is_the_same_with_any_jobs():
    scenario = small({"population.size": 400_000, "initial.I": 500, "days": 60})
    one, three = (epi.simulate(scenario, jobs=jobs)["I"] for jobs in (1, 3))
    assert one.max() > 10_000
    assert (one == three).all()


def test_a_refusal_in_the_parts_is_reported_as_it_is():
    with pytest.raises(epi.InputError, match='a run with contacts of kind "complete"'):
        rows(small({"contacts": {"kind": "complete"}}), 2)
    batch = begin_fit(small_fit({"fit.parameters": {"disease.transmission": [0.5, 0.6]}})).ask(0, 1)
    with pytest.raises(epi.InputError, match="a run needs at least"):
        evaluate(batch, _kernel.Pool(2, 10**6, always_splits=True))
