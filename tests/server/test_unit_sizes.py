"""The time and the memory that the server expects of a unit of filters."""

from types import SimpleNamespace

import pytest

from epi.studies.filter import Filters
from epi_server.unit_sizes import Cutter
from filters import filter_studies


@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.parametrize("which", [0, 1])
def test_units_of_filters_allow_for_their_particles(tmp_path, which, adaptive):
    def unit(particles):
        changes = {"fit.filter": {"particles": particles, "runs": 200}}
        study = Filters(filter_studies(tmp_path)[which].set(changes))
        study.adaptive = adaptive
        record = SimpleNamespace(cut=0, next_runs=200, pace=1)
        return Cutter(unit_seconds=1).next_unit(record, study, cores=1), study.estimate

    (small, _), (large, estimate) = unit(10), unit(50_000)
    assert len(large.batch.runs) == 1 < 10 < len(small.batch.runs)
    assert large.estimate == pytest.approx(50_000 * estimate.seconds)
    assert large.memory > 50_000 * 4000 > small.memory
