"""After a fork from a process that has used polars, each call works or names the remedy."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = """
import json, multiprocessing, signal, networkx, polars, epi
from scenarios import small, small_fit

aged = small({"ages.groups": [0, 20], "population.size": 5000})
paired = small({"contacts.runs_per_network": 2})
swept = small({"sweep": {"disease.transmission": [0.1, 0.2]}})
acting = small({"interventions.v": {"kind": "vaccination"}})
quick = small_fit({"fit.evaluations": 200, "population.size": 500})
by_abc = quick.set({"fit.method": "abc", "fit.evaluations": 400})
made = {"runs": epi.simulate(aged, runs=2), "sweep": epi.sweep(swept), "fit": epi.fit(quick)}
made |= {"network": epi.Network(networkx.cycle_graph(9)), "compare": epi.compare(acting, runs=3)}
made["posterior"] = epi.fit(by_abc)
finished = lambda: epi.Simulation(aged).finish()
CALLS = {
    "simulate": lambda: epi.simulate(small(), runs=2)["I"].tolist(),
    "to_polars": lambda: epi.simulate(small(), runs=900).to_polars().shape,
    "to_pandas": lambda: len(made["runs"].to_pandas()),
    "ages": lambda: made["runs"].ages.rows(),
    "variance": lambda: str(epi.simulate(paired, runs=60).variance),
    "save": lambda: bool(made["runs"].save("runs.csv")),
    "sweep": lambda: epi.sweep(swept).summary.rows(),
    "save a sweep": lambda: made["sweep"].save("sweep"),
    "fit": lambda: epi.fit(quick).loss,
    "save a fit": lambda: made["fit"].save("fit"),
    "posterior": lambda: epi.fit(by_abc).intervals.rows(),
    "save a posterior": lambda: made["posterior"].save("posterior"),
    "forecast": lambda: len(epi.forecast(made["posterior"]).quantiles),
    "compare": lambda: epi.compare(acting, runs=3).averted.rows(),
    "save a comparison": lambda: made["compare"].save("compare"),
    "tree": lambda: finished().tree.rows(),
    "events": lambda: finished().events.rows(),
    "graph": lambda: epi.Network(networkx.path_graph(4)).labels,
    "edges": lambda: epi.Network(small()).edges.rows(),
    "summary": lambda: made["network"].summary(),
    "save a network": lambda: made["network"].save("network.csv"),
    "to_networkx": lambda: len(made["network"].to_networkx()),
}
CALLS |= {
    f"a run's {name}": lambda name=name: str(getattr(finished(), name))
    for name, member in vars(epi.Simulation).items()
    if isinstance(member, property) and name not in ("scenario", "result")
}

def attempt(name, sending):
    signal.alarm(WAIT)
    try:
        sending.send(repr(CALLS[name]()))
    except epi.InputError as error:
        sending.send("refused" if "spawn" in str(error) else str(error))

WAIT, outcomes = 20, {}
polars.DataFrame({"a": range(99)}).group_by("a").len()
for name in CALLS:
    receiving, sending = multiprocessing.Pipe(False)
    child = multiprocessing.get_context("fork").Process(target=attempt, args=(name, sending))
    child.start()
    sending.close()
    try:
        outcomes[name] = receiving.recv()
    except EOFError:
        outcomes[name] = "no answer"
    child.join()
for name, outcome in outcomes.items():
    if outcome not in ("refused", "no answer"):
        try:
            wanted = repr(CALLS[name]())
        except epi.InputError as error:
            wanted = str(error)
        outcomes[name] = "the same" if outcome == wanted else "differs"
print(json.dumps(outcomes))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks by default")
def test_no_call_waits_for_ever(tmp_path):
    paths = os.pathsep.join([str(Path(__file__).parent), os.environ.get("PYTHONPATH", "")])
    environment = os.environ | {"PYTHONPATH": paths, "EPI_CACHE": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT], cwd=tmp_path, env=environment)
    outcomes = json.loads(printed)
    assert (outcomes["simulate"], outcomes["graph"]) == ("the same", "refused")
    assert not {name: one for name, one in outcomes.items() if one not in ("the same", "refused")}
