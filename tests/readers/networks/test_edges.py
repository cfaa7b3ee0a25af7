import codecs
import gzip
import re

import numpy as np
import pytest

import epi
from epi import corrections
from epi.readers.tables.formats import whole_numbers
from epi.readers.tables.formats.plain import split_plain
from epi.readers.tables.text import read_text
from epi.scenario.schema.network_file import NetworkFile
from scenarios import small

EDGES = {("007", "7"), ("7", "NA"), ("José María", "NA"), ("007", "NA")}
CSV = "007,7\n7,NA\nNA,José María\nNA,007\n"


def network(tmp_path, content, **options):
    path = tmp_path / f"edges{len(list(tmp_path.iterdir()))}"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return NetworkFile(path=path.name, **options).read(path)


def read(tmp_path, content, **options):
    graph = network(tmp_path, content, **options)
    ends = zip(
        *(graph.labels.gather(e) for e in (graph.edges.sources, graph.edges.targets)), strict=True
    )
    return {tuple(sorted(pair)) for pair in ends}


@pytest.mark.parametrize(
    "content",
    [
        CSV,
        gzip.compress(CSV.encode(), mtime=0),
        codecs.BOM_UTF8 + CSV.replace("\n", "\r\n").encode(),
        CSV.replace(",", "\t").encode("utf-16"),
        CSV.replace(",", ";").replace("\n", ";;\r").encode("cp1252"),
        "# made by hand\n\n% twice\n" + CSV.replace(",", " , ").strip(),
        "sep=,\n Source ,TARGET\n" + CSV + ",\n",
        "weight,target,source\n" + "".join(f"1,{line}\n" for line in CSV.splitlines()),
        '007  7\n7\tNA\nNA "José María"\n NA 007 # a remark\n',
    ],
)
def test_the_same_edges_however_they_are_saved(tmp_path, content):
    assert read(tmp_path, content) == EDGES


def test_the_order_of_lines_and_ends_changes_no_run(tmp_path):
    edges = [(i, (i * 7 + 1) % 50) for i in range(50)] + [(i, i + 1) for i in range(49)]
    results = []
    for name, lines in (("a", edges), ("b", [(b, a) for a, b in edges[::-1]] + edges[:9])):
        (tmp_path / name).write_text("".join(f"{a} {b}\n" for a, b in lines))
        contacts = {"kind": "file", "path": tmp_path / name}
        scenario = small({"contacts": contacts, "population": None, "initial.I": [3, "4"]})
        results.append(epi.simulate(scenario, runs=9)["I"].tolist())
    assert results[0] == results[1]


def test_headers(tmp_path):
    assert read(tmp_path, "who,whom\n1,2\n2,3\n") == {("1", "2"), ("2", "3")}
    with pytest.warns(epi.InputWarning, match=r"contacts\.header"):
        assert len(read(tmp_path, "who,whom\nann,bo\n")) == 2
    assert len(read(tmp_path, "who,whom\nann,bo\n", header=True)) == 1
    assert len(read(tmp_path, "from,to\nann,bo\n", header=False)) == 2


def test_more_than_two_columns(tmp_path):
    with pytest.warns(epi.InputWarning, match="first two columns"):
        assert read(tmp_path, "a b 0.5\nb c 2\n") == {("a", "b"), ("b", "c")}
    timed = "20 1 2\n40 2 3\n60 3 1\n"
    with pytest.raises(epi.InputError, match=r"contacts\.columns"):
        read(tmp_path, timed)
    assert read(tmp_path, timed, columns=[2, 3]) == read(
        tmp_path, "t i j\n" + timed, columns=["I", "j"]
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no data"),
        ("source,target\n", "no edges"),
        ("1 2\n3\n4 5\n", 'line 2: an edge needs two labels, and this has ["3"]'),
        ("1,2\n,3\n", "line 2: an edge needs two labels"),
        ("ann bo\nJosé María ann\nbo cy\n", "line 2: 3 columns"),
        (gzip.compress(b"1 2\n" * 99, mtime=0)[:-9], "cut short"),
        (b"PK\x03\x04", "xlsx"),
        (b"1 2\n\x00\x01", "not a text file"),
    ],
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(epi.InputError, match=re.escape(message)):
        read(tmp_path, content)


def test_a_file_that_unpacks_past_the_limit_is_refused(tmp_path):
    (tmp_path / "large.gz").write_bytes(gzip.compress(b"1 2\n" * 3_000_000))
    with pytest.raises(epi.InputError, match="limit of 5 MB"):
        read_text(tmp_path / "large.gz", limit=5_000_000)


@pytest.mark.parametrize(
    ("content", "plain", "labels"),
    [
        ("10 9\n9 100\n0 10", True, ["0", "10", "100", "9"]),
        ("\ufeff# a\r\n\r\n% b\r\n10\t9\r\n9\t2\r\n\r\n", True, ["10", "2", "9"]),
        ("who,whom\n7,007\n+7,-7\n", True, ["+7", "-7", "007", "7"]),
        ("who whom\r\n10 9\r\n9 0\r\n", True, ["0", "10", "9"]),
        ("07 7\n7 1\n", True, ["07", "1", "7"]),
        ("1 01\n1 2\n", True, ["01", "1", "2"]),
        ("1 4294967296\n4294967295 1\n", True, ["1", "4294967295", "4294967296"]),
        ("source;target;x\nNA;null;1\nnull;NaN;2\n", True, ["NA", "NaN", "null"]),
        ("1 2\r\n2 03\n3 1\r\n", False, ["03", "1", "2", "3"]),
        ("1 2\n# 3 4\n2 5\n", False, ["1", "2", "5"]),
        ("1,2,\n2,3,\n", False, ["1", "2", "3"]),
        (" 1 2\n 2 3\n", False, ["1", "2", "3"]),
    ],
    ids=range(12),
)
def test_plain_files_are_read_faster_and_no_differently(
    tmp_path, monkeypatch, content, plain, labels
):
    assert (split_plain(bytearray(content.encode())) is not None) == plain
    fast = network(tmp_path, content)
    monkeypatch.setattr("epi.readers.tables.table.split_plain", lambda *_: None)
    monkeypatch.setattr("epi.readers.networks.listing.plain_numbers", lambda _: None)
    general = network(tmp_path, content)
    assert fast.labels.to_list() == general.labels.to_list() == labels
    assert fast.edges.sources.tolist() == general.edges.sources.tolist()
    assert fast.edges.targets.tolist() == general.edges.targets.tolist()


@pytest.mark.parametrize("end", ["\n", "\r\n"], ids=["LF", "CRLF"])
def test_whole_numbers_of_every_length(monkeypatch, end):
    monkeypatch.setattr(whole_numbers, "_BLOCK", 500)
    rows = np.random.default_rng(1).integers(10 ** (1 + np.arange(900) % 8)).reshape(-1, 3)
    text = end.join(",".join(map(str, row)) for row in rows)

    def parsed(text):
        return whole_numbers.whole_numbers(
            bytearray(text.encode()), 0, len(text), f",,{end}".encode()
        )

    assert np.array_equal(np.transpose(parsed(text)), rows)
    for last in ("1,2,03", "1,2,123456789", "1,,2", "1,2", "1,2,3,4", "1,2,3\r4\n5,6,7", "1,2,x"):
        assert parsed(text + end + last) is None


def test_a_comma_that_is_not_the_separator(tmp_path):
    assert read(tmp_path, "0 1 {'weight': 1, 'kind': 'home'}\n1 2 {}\n") == {("0", "1"), ("1", "2")}
    with pytest.warns(epi.InputWarning, match="split at"):
        read(tmp_path, "1 2 0,5\n2 3 0,7\n", header=False)


@pytest.mark.parametrize(
    "content",
    [
        "1,2\n2,3\n4,NA\nNA,1\n",
        "1 NA\n1 2\n2 3\nnull 4\n",
        "who,whom\n1,2\n2,3\n4,NA\nNA,NA\n",
        "source,target\n1,2.0\n2,3.0\n4,NaN\n",
    ],
)
def test_a_missing_end_among_numbers_is_no_person(tmp_path, content):
    with pytest.warns(epi.InputWarning, match="for a missing value, .* no edge of line"):
        assert read(tmp_path, content) == {("1", "2"), ("2", "3")}
    with pytest.warns(epi.InputWarning, match="for a missing value"):
        assert network(tmp_path, content).labels.to_list() == ["1", "2", "3", "4"]


def test_a_missing_end_takes_its_weight_and_role_with_it(tmp_path):
    with pytest.warns(epi.InputWarning, match="no edge of line 3"):
        weighted = network(tmp_path, "from,to,weight\n1,2,5\n1,NA,NA\n2,3,7\n", weights=True)
    assert weighted.edges.weights.tolist() == [5, 7]
    with pytest.warns(epi.InputWarning, match="no edge of line 2"):
        timed = network(tmp_path, "20 2 3 a b\n40 1 NA c NA\n", time=1, columns=[2, 3])
    assert timed.attributes["role"].to_list() == [None, "a", "b"]
    with pytest.raises(epi.InputError, match="every edge has an end that is missing"):
        read(tmp_path, "from,to\n1,NA\n2,NA\n")


def test_a_study_of_the_first_rules_keeps_its_person_called_na(tmp_path):
    with corrections.following(1) as met:
        assert read(tmp_path, "1,2\n2,NA\n") == {("1", "2"), ("2", "NA")}
    assert met == {corrections.Correction.MISSING_ENDS}
