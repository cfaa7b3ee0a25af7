"""`epi run --mpi` under a real MPI, which the test group installs beside Python."""

import gzip
import json
import random
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import epi
from epi.batch import Edges
from epi.executors.blocks import Share
from epi.readers.networks.formats.packed import pack
from epi.readers.networks.listing import Listing
from epi.scenario.lowering import lower
from mixtures import edge_file, mixture
from scenarios import EPI, small

MPIEXEC = [Path(sys.executable).with_name("mpiexec"), "-localhost", "127.0.0.1"]
pytestmark = pytest.mark.skipif(not MPIEXEC[0].exists(), reason="needs the mpich package")
# Starting the ranks takes longer than the runs do, so one start serves several commands.
SEVERAL = """
import json, sys
from epi.cli import app_with
for arguments in json.loads(sys.argv[1]):
    app_with()(arguments, standalone_mode=False)
"""


def launch(ranks, command, folder):
    command = [*MPIEXEC, "-n", str(ranks), *command]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)


@pytest.mark.parametrize("ranks", [1, 2, 4])
def test_the_files_are_those_of_one_process(tmp_path, ranks):
    kinds = ("random", "file", "town")
    scenarios = [mixture(n, tmp_path, kinds) for n in range(12 if ranks == 2 else 3)]
    (tmp_path / "template.txt").write_text("".join(f"{n} {n * n % 31}\n" for n in range(2, 40)))
    scenarios[2] = scenarios[2].set(
        {"contacts.groups.students.template": tmp_path / "template.txt"}
    )
    # Under the corrected rules, a candidate's message also carries the weight of its edge.
    contacts = edge_file(tmp_path, 1000, random.Random(1)) | {"weights": 3}
    leaky = {"kind": "vaccination", "mode": "leaky", "efficacy": 0.5, "start": -3}
    weighted = {"contacts": contacts, "population.size": None, "step_minutes": 480}
    scenarios.append(small(weighted | {"interventions.leaky": leaky, "initial.I": 50}))
    commands = []
    for number, scenario in enumerate(scenarios):
        scenario = scenario.set({"days": 25 if ranks < 4 else 8, "runs": 2 if ranks < 4 else 1})
        (tmp_path / f"{number}.toml").write_text(scenario.to_toml())
        epi.simulate(scenario, jobs=1).save(tmp_path / "alone" / f"{number}.csv")
        commands.append(["run", f"{number}.toml", "--mpi", "--out", f"split/{number}.csv"])
    done = launch(ranks, [sys.executable, "-c", SEVERAL, json.dumps(commands)], tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Wrote") == len(scenarios)
    for path in (tmp_path / "alone").glob("*.csv"):
        assert (tmp_path / "split" / path.name).read_bytes() == path.read_bytes()


# Reading a file whole fails here, so these runs can only pass in pieces.
NEVER_WHOLE = "import epi.readers.networks as n; n.largest_readable = lambda: 1000\n" + SEVERAL


def large_files(folder):
    """Changes for scenarios on 50,000 people and 600,000 edges."""
    ends = np.random.default_rng(1).integers(50_000, size=(2, 600_000), dtype=np.uint32)
    # Only the last rank's people have weights other than 1, as labels go in the order of text.
    weights = np.where(((ends >= 9000) & (ends < 10_000)).all(axis=0), 9.0, 1.0)
    table = pl.DataFrame({"source": ends[0], "target": ends[1], "weight": weights})
    table.write_csv(folder / "edges.csv")
    named = table.select(("p" + pl.col(end).cast(str)).alias(end) for end in ("source", "target"))
    text = named.write_csv(separator=" ", include_header=False)
    (folder / "named.gz").write_bytes(gzip.compress(text.encode(), 1))
    labels, days = pl.Series(np.arange(50_000)).cast(str), np.arange(600_000) // 200_000
    (folder / "graph.network").write_bytes(pack(Listing(labels, *ends, days=days)))
    (folder / "few.txt").write_text("0 a\na b\n")

    def file(name, **options):
        return {"kind": "file", "path": str(folder / name), **options}

    season = {"kind": "seasonal", "amplitude": 0.9, "period": 9}
    layers = {"a": file("graph.network"), "b": file("few.txt"), "c": file("edges.csv")}
    return [
        {"contacts": file("edges.csv", weights=True), "interventions.season": season},
        {"contacts": file("named.gz", directed=True), "initial.I": ["p7", "p49999"]},
        {"contacts": file("graph.network", replay=True, repeat=True), "until": "extinction"},
        {"contacts": {"layers": layers}, "initial.I": {"count": 9, "by": "highest_degree"}},
    ]


def other_formats(folder):
    """Changes for scenarios whose files are large enough for pieces of 100,000 bytes."""
    ends = np.random.default_rng(1).integers(1, 5001, size=(2, 140_000))
    table = pl.DataFrame({"source": ends[0], "target": ends[1], "weight": ends[0] % 7 / 3})
    table.write_parquet(folder / "edges.parquet")
    table.with_columns(day=ends[1] % 5 + 9).write_csv(folder / "timed.csv")
    rows = table.write_csv(separator=" ", include_header=False)
    banner = "%%MatrixMarket matrix coordinate real general\n5000 5000 140000\n"
    (folder / "edges.mtx").write_text(banner + rows)
    (folder / "edges.net").write_text("*Vertices 5000\n*Edges\n" + rows)
    (folder / "out.sides").write_text("% bip positive\n" + rows, "utf-16-be")
    lists = table.group_by("source").agg(pl.col("target").unique()).iter_rows()
    (folder / "lists").write_text("".join(f"{a} {' '.join(map(str, b))}\n" for a, b in lists))
    few = table[:8000].rows()
    edges = "".join(f'<edge source="{a}" target="{b}"/>' for a, b, _ in few)
    (folder / "edges.graphml").write_text(f"<graphml><graph>{edges}</graph></graphml>")
    nodes = "".join(f"node [ id {number} ]\n" for number in range(1, 5001))
    edges = "".join(f"edge [ source {a} target {b} value {w} ]\n" for a, b, w in few)
    (folder / "edges.gml").write_text(f"graph [\n{nodes}{edges}]")
    np.savetxt(folder / "matrix", ends.reshape(-1, 400)[:400] < 100, "%d")
    options = {
        "edges.parquet": {"weights": True},
        "edges.mtx": {"weights": True, "directed": True},
        "timed.csv": {"weights": True, "replay": True, "repeat": True},
        "edges.net": {"weights": True, "directed": True},
        "out.sides": {"encoding": "utf-16-be"},
        "lists": {},
        "edges.graphml": {},
        "edges.gml": {"weights": True},
        "matrix": {"format": "matrix"},
    }
    return [
        {"contacts": {"kind": "file", "path": str(folder / name), **own}}
        for name, own in options.items()
    ]


SHORT_PIECES = "import epi.readers.tables.pieces as p; p._PIECE_BYTES = 100_000\n"


@pytest.mark.filterwarnings("ignore:.*had not died out")
@pytest.mark.parametrize(
    ("files", "setup"), [(large_files, ""), (other_formats, SHORT_PIECES)], ids=["large", "formats"]
)
def test_large_files_are_dealt_out_in_pieces(tmp_path, files, setup):
    commands, edges = [], []
    for number, changes in enumerate(files(tmp_path)):
        scenario = small({"population.size": None, "days": 20, "initial.I": 50} | changes)
        (tmp_path / f"{number}.toml").write_text(scenario.to_toml())
        (result := epi.simulate(scenario, jobs=1)).save(tmp_path / "alone" / f"{number}.csv")
        assert result["infections"].sum() > 20
        edges.append(sum(one.network.edges for one in lower(scenario).inputs.networks))
        commands.append(["run", f"{number}.toml", "--mpi", "--out", f"split/{number}.csv"])
    done = launch(3, [sys.executable, "-c", setup + NEVER_WHOLE, json.dumps(commands)], tmp_path)
    assert done.returncode == 0, done.stderr
    assert all(f"with {edges[number]:,} edges" in done.stdout for number in (0, 1, 3))
    for path in (tmp_path / "alone").iterdir():
        assert (tmp_path / "split" / path.name).read_bytes() == path.read_bytes()


def test_a_report_and_a_fault_in_a_large_file(tmp_path):
    scenario = small({"population.size": None, "days": 3} | large_files(tmp_path)[0])
    (tmp_path / "s.toml").write_text(scenario.to_toml())
    epi.simulate(tmp_path / "s.toml").report(tmp_path / "alone.html")
    command = [["run", "s.toml", "--mpi", "--report", "split.html"]]
    done = launch(2, [sys.executable, "-c", NEVER_WHOLE, json.dumps(command)], tmp_path)
    assert done.returncode == 0, done.stderr
    alone, split = ((tmp_path / f"{name}.html").read_text() for name in ("alone", "split"))
    above, below = re.split(r"(?<=R<sub>0</sub> )= \d+\.\d\d", alone)
    assert split.startswith(above + "is left out, because it needs the whole network")
    assert split.endswith("gives it" + below)
    with (tmp_path / "edges.csv").open("a") as file:
        file.write("1,2,-1\n")
    done = launch(2, [*EPI, "run", "s.toml", "--mpi", "--set=contacts.directed=true"], tmp_path)
    assert done.returncode == 2
    assert done.stderr.count("line 600002: a weight can't be negative") == 1


def test_a_large_file_that_is_read_whole_gets_one_line_of_advice(tmp_path):
    (tmp_path / "edges").write_text("1 2\n2 3\n" + f"# {'-' * 1000}\n" * 10_000)
    contacts = {"kind": "file", "path": str(tmp_path / "edges")}
    scenario = small({"population.size": None, "contacts": contacts, "initial.I": 1})
    (tmp_path / "s.toml").write_text(scenario.to_toml())
    epi.simulate(tmp_path / "s.toml").report(tmp_path / "alone.html")
    done = launch(2, [*EPI, "run", "s.toml", "--mpi", "--report", "split.html"], tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("the first rank reads this file whole") == 1
    assert (tmp_path / "split.html").read_text() == (tmp_path / "alone.html").read_text()


def test_a_block_too_large_for_its_rank_is_refused():
    ends = np.arange(1000, dtype=np.uint32)
    share = Share((1, 2), memory=10_000)
    share.add(piece := Edges(1000, ends, ends[::-1], directed=True))
    with pytest.raises(epi.InputError, match="its part of the network needs more"):
        share.add(piece)


def test_a_rank_gets_only_the_contacts_of_its_people(tmp_path):
    contacts = edge_file(tmp_path, 1000, random.Random(1)) | {"directed": True}
    plan = lower(small({"contacts": contacts, "population.size": None}))
    blocks = [plan.block((rank, 4)).inputs.networks[0] for rank in range(4)]
    assert [set(block.sources // 250) for block in blocks] == [{0}, {1}, {2}, {3}]
    assert sum(block.network.edges for block in blocks) == plan.inputs.networks[0].network.edges


def test_what_cannot_be_split_is_refused_by_name(tmp_path):
    done = launch(2, [*EPI, "run", "what-if", "--mpi", "--out", "runs.csv"], tmp_path)
    assert done.returncode == 2
    assert done.stderr.count("can't split a run with the tracing of contacts") == 1
    assert not (tmp_path / "runs.csv").exists()


def test_an_error_on_one_rank_ends_them_all(tmp_path):
    short = "import epi.machine, epi.cli; epi.machine.free_memory = lambda: 10**6; epi.cli.main()"
    arguments = ["run", "rsv-valencia", "--mpi", "--set", "population.size=50000"]
    second = [":", "-n", "1", sys.executable, "-c", short, *arguments]
    done = launch(1, [*EPI, *arguments, *second], tmp_path)
    assert done.returncode == 2
    assert "error: on rank 1: a run needs at least" in done.stderr
