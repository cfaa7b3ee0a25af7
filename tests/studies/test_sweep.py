import numpy as np
import polars as pl

import epi
from epi.executors.local import Threads
from epi.studies.sweep import Sweep
from scenarios import on_edges, small, without_reports

GRID = {
    "disease.transmission": {"from": 0.1, "to": 0.3, "step": 0.1},
    "disease.model": ["SIR", "SEIR"],
    "initial.I": {"from": 1, "to": 6, "step": 4},
}


@without_reports()
def test_each_row_is_the_run_that_simulate_gives(tmp_path):
    scenario = small({"sweep": GRID, "runs": 4, "first_run": 10})
    epi.sweep(scenario, out=tmp_path)
    runs, summary = (pl.read_csv(tmp_path / name) for name in ("runs.csv", "summary.csv"))
    assert runs.columns == [*GRID, "run", "total_infections", "peak", "peak_day", "last_day"]
    points = [(t, m, i) for t in (0.1, 0.2, 0.3) for m in ("SIR", "SEIR") for i in (1, 5)]
    assert summary.select(list(GRID)).rows() == points
    for place, point in enumerate(points):
        totals = epi.simulate(scenario.set(dict(zip(GRID, point, strict=True))))["infections"].sum(
            axis=1
        )
        rows = runs[4 * place : 4 * place + 4]
        assert rows[:, :5].rows() == [(*point, 10 + i, total) for i, total in enumerate(totals)]
        assert summary["total_infections_mean"][place] == totals.mean()
        assert summary["total_infections_median"][place] == np.median(totals)
    assert epi.sweep(tmp_path / "provenance.toml").runs.rows() == runs.rows()


def test_batch_sizes_change_nothing():
    scenario = small({"sweep": GRID, "runs": 5})
    study, threads, journal = Sweep(scenario), Threads(1, sliced=False), []
    while study.told < study.total:
        journal.append(study.tell(threads.evaluate(study.ask(study.told, 3))))
    assert study.result(journal, threads.evaluate).runs.equals(epi.sweep(scenario, jobs=3).runs)


@without_reports()
def test_laws_shares_and_files_can_be_swept_and_stay_text(tmp_path):
    changes = on_edges(tmp_path, [(i, i + 1) for i in range(9)])
    (tmp_path / "=1+1.txt").write_text("1 2\n2 3\n")
    grid = {
        "contacts.path": ["edges.txt", "=1+1.txt"],
        "disease.infectious": [{"fixed": 1}, {"poisson": 4}],
        "initial.I": ["100%"],
    }
    scenario = epi.Scenario(small(changes).to_dict() | {"sweep": grid}, tmp_path)
    result = epi.sweep(scenario, out=tmp_path / "out")
    assert result.runs["peak"].to_list() == [10, 10, 3, 3]
    assert result.runs["last_day"].to_list()[::2] == [0, 0]
    assert pl.read_csv(tmp_path / "out" / "runs.csv")["contacts.path"][2] == "'=1+1.txt"
    assert epi.sweep(scenario, out=tmp_path / "out").runs.equals(result.runs)
