"""The files that a result writes beside its table."""

import pytest

import epi
from scenarios import small

RICHER = {"ages": {"groups": [0, 60]}, "contacts.networks": 2, "contacts.runs_per_network": 2}


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_rerun_leaves_no_table_of_the_earlier_run(suffix, tmp_path):
    table = tmp_path / f"runs.{suffix}"
    epi.simulate(small(RICHER)).save(table)
    assert len(list(tmp_path.iterdir())) == 4
    epi.simulate(small()).save(table)
    left = {path.name for path in tmp_path.iterdir()}
    assert left == {table.name, f"{table.name}.provenance.toml"}


def test_a_file_that_no_run_wrote_is_left_alone(tmp_path):
    (own := tmp_path / "runs.ages.csv").write_text("mine")
    for _ in range(2):
        epi.simulate(small()).save(tmp_path / "runs.csv")
    assert own.read_text() == "mine"
