"""Every parser, on damaged copies of good input: it reads them, or refuses them as bad input.

The damage is seeded. EPI_FUZZ=100 tries a hundred times as many copies.
"""

import warnings

import pytest

import epi
from damage import copies
from epi.protocol import batches, child
from epi.studies.runs import Runs
from parsers import PARSERS
from scenarios import small


@pytest.fixture(autouse=True)
def _no_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", epi.InputWarning)
        yield


@pytest.mark.parametrize("name", PARSERS)
def test_damage_is_read_or_refused(tmp_path, name):
    parse, sample = PARSERS[name]
    sample, faults = sample if isinstance(sample, bytes) else sample.encode(), {}
    (tmp_path / "good").write_bytes(sample)
    parse(tmp_path / "good")
    for number, content in enumerate(copies(sample, 30)):
        (path := tmp_path / str(number)).write_bytes(content)
        try:
            parse(path)
        except epi.InputError:
            pass
        except KeyboardInterrupt:
            raise
        except BaseException as error:  # A panic is not an `Exception`.
            faults.setdefault(repr(error)[:45], (content[:400], repr(error)[:200]))
        path.unlink()
    assert not faults, "\n".join(map(str, faults.values()))


def test_a_matrix_whose_only_fraction_is_in_its_first_entry(tmp_path):
    (tmp_path / "m").write_text(PARSERS["Matrix Market"][1])
    edges = epi.Network(tmp_path / "m", weights=True).to_networkx().edges(data="weight")
    assert sorted(edges) == [("1", "2", 1.5), ("2", "3", 2)]


def test_four_bytes_that_claim_two_billion_people_cost_no_memory(tmp_path, monkeypatch):
    data = (2 * 10**9).to_bytes(4, "little")
    (tmp_path / batches.checksum(data)).write_bytes(data)
    unit = batches.encode(Runs(small()).ask(0, 1), batches.checksum(data))
    with pytest.raises(epi.InputError, match=r"needs at least 16\.00 GB.* 1\.00 GB"):
        child._compute(unit, tmp_path, 10**9)
    monkeypatch.setattr("epi.batch.free_memory", lambda: 10**9)
    with pytest.raises(epi.InputError, match="needs at least"):
        batches.network_from(data).networks[0].network.degrees()
