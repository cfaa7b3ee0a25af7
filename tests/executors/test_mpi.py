"""`epi run --mpi` under a real MPI, which the test group installs beside Python."""

import json
import random
import subprocess
import sys
from pathlib import Path

import pytest

import epi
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
