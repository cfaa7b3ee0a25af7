import json

import numpy as np
import polars as pl
import pytest

import epi
from epi import _kernel
from epi.batch import run_numbers
from epi.executors.driver import drive
from epi.executors.local import Threads
from epi.scenario.provenance import recorded
from epi.studies.fit.objective import Objective
from epi.studies.fit.pso import SwarmFit
from scenarios import on_edges, small, small_fit

OBSERVED = np.array(
    [2, 3, 0, 0, 1, 1, 3, 0, 2, 1, 13, 9, 8, 1, 5, 2, 2, 1, 0, 0, 0, 1, 0, 0, 1, 0, 0]
)
# Too few people for a run to be costly when it is not cut.
SMALL_TOWN = {"population.size": 2000}


def plain_loss(days, observed, scale, averaged, offset=0):
    days = np.concatenate([np.zeros(max(-offset, 0)), days[max(offset, 0) :]])
    x = days[: 7 * len(observed)].reshape(-1, 7).sum(axis=1) / (7 if averaged else 1)
    x, y = x[~np.isnan(observed)], observed[~np.isnan(observed)]
    s = np.clip(x @ y / (x @ x) if x.any() else 1, *scale)
    return np.sqrt(np.mean((s * x - y) ** 2)), s


def tables(result):
    return result.near_best.rows(), result.history.rows(), result.best.rows(), result.evaluations


@pytest.mark.parametrize("offset", [0, 5, -10])
@pytest.mark.parametrize("scale", [[0.05, 2], [0.5, 0.5], [0, 100]])
@pytest.mark.parametrize("observe", ["I", "R", "infections", "new_R"])
def test_the_loss_is_what_numpy_gives_and_cutting_hides_only_what_is_above(
    tmp_path, observe, scale, offset
):
    observed = np.where(np.isin(np.arange(27), [4, 12]), np.nan, OBSERVED)
    (tmp_path / "cases.csv").write_text(
        "week,cases\n" + "".join(f"{w},{y}\n" for w, y in enumerate(observed))
    )
    fit = {"data": tmp_path / "cases.csv", "column": "cases", "observe": observe, "scale": scale}
    fit |= {"offset": offset, "parameters": {"disease.transmission": [0, 1]}}
    scenario = small_fit(SMALL_TOWN | {"fit": fit, "disease.transmission": 0.01})
    objective, threads = Objective(recorded(scenario, study="fit")), Threads(2, sliced=False)

    def losses(cutoffs):
        return threads.evaluate(
            objective.batch(run_numbers(0, 200), np.full((200, 1), 0.01), cutoffs)
        )

    uncut = losses(None)[:, :2]
    days = epi.simulate(scenario, runs=200)[observe]
    expected = [plain_loss(run, observed, scale, observe in "IR", offset) for run in days]
    np.testing.assert_allclose(uncut, expected, rtol=1e-12)
    assert (losses(uncut[:, 0].copy()) == uncut).all()
    assert np.isinf(losses(np.nextafter(uncut[:, 0], 0))[:, 0]).all()
    shuffled = np.roll(uncut[:, 0], 1)
    assert (losses(shuffled)[:, 0] == np.where(uncut[:, 0] <= shuffled, uncut[:, 0], np.inf)).all()


def test_a_run_that_explodes_is_cut_short():
    """Run to its end, this epidemic would need far more than the megabyte that it is given."""
    scenario = small_fit({"population.size": 10**9})
    objective = Objective(recorded(scenario, study="fit"))
    point = np.array([[24, 0.05, 5, 7, 3, 1]], dtype=float)
    batch = objective.batch(run_numbers(0, 1), point, np.array([3.0]))
    work = (batch.plan.parsed, batch.seed, batch.runs, batch.points)
    pool = _kernel.Pool(1, 1_000_000)
    assert pool.losses(work, batch.loss, batch.cutoffs, None)[0].tolist() == [[np.inf, 0]]
    with pytest.raises(_kernel.Refusal, match="memory"):
        pool.losses(work, batch.loss, np.array([np.inf]), None)


def test_the_swarm_is_the_published_one_run_without_cut_offs():
    particles, iterations, patience, alpha = 20, 40, 4, 0.2
    pso = {"particles": particles, "patience": patience, "alpha": alpha}
    scenario = small_fit(SMALL_TOWN | {"fit.pso": pso, "fit.evaluations": particles * iterations})
    bounds = scenario["fit.parameters"]
    low, high, speed = (
        np.array([b[key] for b in bounds.values()]) for key in ("min", "max", "speed")
    )
    objective, threads = Objective(recorded(scenario, study="fit")), Threads(1, sliced=False)

    def uniform(iteration, topic):
        return _kernel.uniforms(1, iteration, topic, particles * 6).reshape(particles, 6)

    x, v = low + (high - low) * uniform(0, 0), speed * (2 * uniform(0, 1) - 1)
    own, own_loss, seen = x.copy(), np.full(particles, np.inf), []
    best_loss, divisor, stale = np.inf, 1, 0
    for iteration in range(iterations):
        points = np.hstack([x[:, :4], np.floor(x[:, 4:] + 0.5)])
        runs = run_numbers(iteration * particles, particles)
        loss = threads.evaluate(objective.batch(runs, points, None))[:, 0]
        seen += loss.tolist()
        better = (loss < own_loss) & (loss < max(np.sqrt(np.mean(OBSERVED**2)), 2 * best_loss))
        own[better], own_loss[better] = x[better], loss[better]
        stale += 1
        if loss.min() < best_loss:
            best, best_loss, stale = points[loss.argmin()], loss.min(), 0
        if stale == patience:
            divisor, stale = divisor * 2, 0
        noise = speed * (2 * uniform(iteration + 1, 1) - 1)
        v = v + 0.03 / divisor * (own - x) + 0.09 / divisor * (best - x) + 0.005 / divisor * noise
        v = np.clip(v, -speed, speed)
        x = np.clip(x + v, low, high)

    result = epi.fit(scenario)
    assert (result.loss, result.run) == (best_loss, np.argmin(seen))
    assert list(result.parameters.values()) == best.tolist()
    assert result.history["divisor"][-1] == divisor > 1
    near = sorted((loss, run) for run, loss in enumerate(seen) if loss <= (1 + alpha) * best_loss)
    assert result.near_best.select("loss", "run").rows() == near
    assert len(near) > 1


def test_threads_and_batch_sizes_change_nothing():
    scenario = small_fit({"fit.evaluations": 1234})
    study, threads = SwarmFit(scenario), Threads(1, sliced=False)
    journal = []
    while study.told < study.total:
        # Ask for the later part first, as a cluster might.
        starts = range(study.told, study.ready, 7)
        outcomes = [threads.evaluate(study.ask(start, 7)) for start in reversed(starts)]
        journal += [rows for o in reversed(outcomes) if (rows := study.tell(o)) is not None]
    in_sevens = drive(study, threads, journal=journal)
    assert tables(in_sevens) == tables(epi.fit(scenario, jobs=3))
    assert in_sevens.evaluations == 1234


def test_the_files_replay_the_best_run(tmp_path):
    result = epi.fit(small_fit(), out=tmp_path)
    facts = json.loads((tmp_path / "fit.json").read_text())
    infectious = epi.simulate(tmp_path / "best.toml")["I"]
    loss, scale = plain_loss(infectious[0], OBSERVED, (0.25, 2), averaged=True)
    assert (facts["loss"], facts["scale"]) == pytest.approx((loss, scale), rel=1e-12)
    assert (facts["seed"], facts["run"], facts["evaluations"]) == (1, result.run, 3000)
    assert type(facts["parameters"]["initial.E"]) is int
    best = pl.read_csv(tmp_path / "best.csv")
    assert best.columns == ["period", "observed", "simulated"]
    assert best["observed"].to_list() == OBSERVED.tolist()
    np.testing.assert_allclose(
        best["simulated"], scale * infectious[0, :189].reshape(27, 7).mean(axis=1)
    )
    fresh = epi.simulate(result.best_scenario.set({"first_run": 3000, "runs": 300}))["I"]
    expected = [plain_loss(run, OBSERVED, (0.25, 2), averaged=True)[0] for run in fresh]
    np.testing.assert_allclose(result.fresh_losses, expected)
    assert "luckiest of 3,000 runs" in (tmp_path / "report.html").read_text()
    assert tables(epi.fit(tmp_path / "provenance.toml")) == tables(result)


def test_a_fit_finds_known_parameters(tmp_path):
    truth = small(
        {"population.size": 20_000, "initial.I": 200, "disease.transmission": 0.09, "days": 90}
    )
    cases = epi.simulate(truth, seed=99)["infections"][0, 6:76] * 0.3
    (tmp_path / "cases.csv").write_text("cases\n" + "\n".join(map(str, cases)))
    fit = {"data": tmp_path / "cases.csv", "column": "cases", "period_days": 1, "scale": 0.3}
    fit |= {"evaluations": 900, "pso": {"particles": 30}}
    fit["parameters"] = {"disease.transmission": [0.02, 0.2], "fit.offset": [-10, 20]}
    found = epi.fit(truth.set({"fit": fit})).parameters
    assert found["disease.transmission"] == pytest.approx(0.09, rel=0.06)
    assert abs(found["fit.offset"] - 6) <= 2


def test_a_start_date_is_an_offset(tmp_path):
    (tmp_path / "cases.csv").write_text("date,cases\n2009-06-08,2\n2009-06-15,5\n2009-06-29,1\n")
    scenario = small_fit({"fit.data": tmp_path / "cases.csv", "fit.evaluations": 200})
    by_date = epi.fit(scenario.set({"fit.start": "2009-06-05"}))
    assert tables(by_date) == tables(epi.fit(scenario.set({"fit.offset": 3})))
    assert tables(by_date) != tables(epi.fit(scenario))


def test_best_toml_takes_its_network_along_and_the_report_keeps_text_as_text(tmp_path):
    (tmp_path / "cases.csv").write_text("day,<b>$x^$</b>\n0,1\n1,3\n2,2\n")
    fit = {"data": tmp_path / "cases.csv", "column": "<b>$x^$</b>", "evaluations": 50}
    fit["parameters"] = {"disease.transmission": [0, 1]}
    scenario = small(on_edges(tmp_path, [(i, i + 1) for i in range(9)]) | {"fit": fit})
    result = epi.fit(scenario, out=tmp_path / "out")
    expected = epi.simulate(result.best_scenario)["I"]
    moved = (tmp_path / "out").rename(tmp_path / "moved")
    (tmp_path / "edges.txt").unlink()
    assert (epi.simulate(moved / "best.toml")["I"] == expected).all()
    assert "<b>" not in (moved / "report.html").read_text()
