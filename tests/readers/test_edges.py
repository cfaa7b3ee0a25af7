import codecs
import gzip
import re

import pytest

import epi
from epi.readers.edges import read_edges
from epi.readers.text import read_text
from scenarios import real_file, small

EDGES = {("007", "7"), ("7", "NA"), ("José María", "NA"), ("007", "NA")}
CSV = "007,7\n7,NA\nNA,José María\nNA,007\n"


def read(tmp_path, content, **options):
    path = tmp_path / "edges"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    graph = read_edges(path, **options)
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
        ("%%MatrixMarket matrix coordinate pattern symmetric\n3 3 2\n1 2\n2 3\n", "Matrix Market"),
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
    ("name", "facts"),
    [
        ("ca-GrQc.txt", (5242, 14_484, 12)),
        ("ca-HepTh.txt.gz", (9877, 25_973, 25)),
        ("p2p-Gnutella08.txt", (6301, 20_777, 0)),
        ("email-Enron.txt.gz", (36_692, 183_831, 0)),
        ("facebook_combined.txt.gz", (4039, 88_234, 0)),
        ("soc-hamsterster.edges", (2426, 16_630, 0)),
        ("got-edges.csv", (107, 352, 0)),
    ],
)
def test_real_networks(name, facts):
    graph = read_edges(real_file(f"networks/{name}"))
    assert (graph.edges.nodes, graph.edges.network.edges, graph.self_loops) == facts


def test_a_comma_that_is_not_the_separator(tmp_path):
    assert read(tmp_path, "0 1 {'weight': 1, 'kind': 'home'}\n1 2 {}\n") == {("0", "1"), ("1", "2")}
    with pytest.warns(epi.InputWarning, match="split at"):
        read(tmp_path, "1 2 0,5\n2 3 0,7\n", header=False)
