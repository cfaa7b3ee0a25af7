"""The kernel's losses against numpy and scipy, on the days that `simulate` gives."""

import numpy as np
import pytest
from scipy import optimize, stats

import epi
from epi.batch import run_numbers
from epi.executors.local import Threads
from epi.protocol.batches import dialect
from epi.scenario.provenance import recorded
from epi.studies.fit.objective import Objective
from scenarios import small

CASES = np.array([1, 4, 9, np.nan, 14, 6, 0, 2])
DEATHS = np.array([0, 3, 10, 4])
RUNS = 60


@pytest.fixture
def fitted(tmp_path):
    """Cases in periods of four days from day 2; deaths in periods of seven, from day 5."""
    rows = "".join(f"{10 + 4 * i},{y}\n" for i, y in enumerate(CASES))
    (tmp_path / "cases.csv").write_text("day,cases\n" + rows)
    rows = "".join(f"{13 + 7 * i},{y}\n" for i, y in enumerate(DEATHS))
    (tmp_path / "deaths.csv").write_text("day,deaths\n" + rows)
    fit = {"data": "cases.csv", "column": "cases", "offset": 2}
    fit["parameters"] = {"disease.transmission": [0, 1]}
    data = small({"days": 40, "population.size": 150}).to_dict()
    return lambda **more: epi.Scenario(data | {"fit": fit | more}, tmp_path)


def evaluate(scenario, runs=RUNS, cutoffs=None):
    objective = Objective(recorded(scenario, study="fit"))
    batch = objective.batch(objective.runs(0, runs), np.full((runs, 1), 0.1), cutoffs)
    return Threads(2, sliced=False).evaluate(batch)


def periods(days, first, length, count):
    return (
        days[..., first : first + length * count].reshape(*days.shape[:-1], count, length).sum(-1)
    )


def terms(loss, x, y, scale):
    x, y = x[~np.isnan(y)], y[~np.isnan(y)]
    if loss == "rmse":
        return (scale * x - y) ** 2
    mean = scale * np.where(y > 0, np.maximum(x, 0.1), x)
    if loss == "poisson":
        return 2 * (stats.poisson.logpmf(y, y) - stats.poisson.logpmf(y, mean))
    return 2 * (stats.nbinom.logpmf(y, 3, 3 / (3 + y)) - stats.nbinom.logpmf(y, 3, 3 / (3 + mean)))


def least(loss, x, y, bounds):
    def total(scale):
        return terms(loss, x, y, scale).sum()

    inside = optimize.minimize_scalar(total, bounds=bounds, options={"xatol": 1e-7}).fun
    return min(inside, *map(total, bounds))


@pytest.mark.parametrize("mean_of", [1, 3])
@pytest.mark.parametrize("loss", ["rmse", "poisson", "negative_binomial"])
def test_two_delayed_weighted_series_and_their_cut_offs(fitted, loss, mean_of):
    deaths = {"data": "deaths.csv", "column": "deaths", "observe": "new_R", "weight": 2.5}
    deaths |= {"scale": 0.4, "delay": {"table": [1, 0, 3]}, "dispersion": 3}
    scenario = fitted(
        loss=loss, scale=[0.3, 1.2], delay=1, dispersion=3, runs_per_point=mean_of,
        series={"deaths": deaths},
    )  # fmt: skip
    result, expected = epi.simulate(scenario, runs=RUNS * mean_of), []
    for first in range(0, 12 * mean_of, mean_of):
        new, ended = (
            result[c][first : first + mean_of].mean(axis=0) for c in ("infections", "new_R")
        )
        cases = periods(np.append(0, new), 2, 4, 8)
        dead = periods(np.convolve(ended, [0, 0.25, 0, 0.75]), 5, 7, 4)
        total = least(loss, cases, CASES, (0.3, 1.2)) + 2.5 * terms(loss, dead, DEATHS, 0.4).sum()
        expected.append((total / (7 + 2.5 * 4)) ** (0.5 if loss == "rmse" else 1))
    uncut = evaluate(scenario)[:, 0]
    np.testing.assert_allclose(uncut[:12], expected, rtol=1e-7)
    for cutoffs in (uncut.copy(), np.nextafter(uncut, 0), np.roll(uncut, 1)):
        cut = evaluate(scenario, cutoffs=cutoffs)[:, 0]
        assert (cut == np.where(uncut <= cutoffs, uncut, np.inf)).all()


@pytest.mark.parametrize(
    ("options", "variance"),
    [
        ({}, lambda mean: 0.7 * mean),
        ({"loss": "poisson"}, lambda mean: mean),
        ({"dispersion": 2}, lambda mean: mean + mean**2 / 2),
    ],
    ids=["binomial", "poisson", "negative_binomial"],
)
def test_reports_have_the_mean_and_variance_of_their_noise(fitted, options, variance):
    scenario = fitted(method="abc", scale=0.3, **options)
    true = periods(epi.simulate(scenario, runs=3000)["infections"], 2, 4, 8)
    outcome = evaluate(scenario, runs=3000)
    reported, some = outcome[:, 2:], true > 0
    assert not reported[~some].any()
    errors = np.where(some, reported - 0.3 * true, 0) / np.sqrt(variance(0.3 * np.maximum(true, 1)))
    assert abs(errors[some].mean()) < 0.03
    assert errors[some].var() == pytest.approx(1, abs=0.06)
    assert abs(np.corrcoef(errors[:, 2], errors[:, 3])[0, 1]) < 0.06
    loss = options.get("loss", "rmse")
    assert outcome[0, 0] ** (2 if loss == "rmse" else 1) == pytest.approx(
        terms(loss, reported[0], CASES, 1).mean()
    )
    cutoffs = np.roll(outcome[:, 0], 1)
    cut = evaluate(scenario, 3000, cutoffs)[:, 0]
    assert (cut == np.where(outcome[:, 0] <= cutoffs, outcome[:, 0], np.inf)).all()


def test_a_gap_in_cumulative_counts_is_compared_as_one_sum(fitted, tmp_path):
    (tmp_path / "sums.csv").write_text("week,cases\n1,2\n2,\n3,\n4,30\n5,33\n")
    scenario = fitted(data="sums.csv", cumulative=True, offset=0)
    weeks = periods(epi.simulate(scenario, runs=RUNS)["infections"], 0, 7, 5)
    simulated = np.column_stack([weeks[:, 0], weeks[:, 1:4].sum(axis=1), weeks[:, 4]])
    expected = np.sqrt(((simulated - [2, 28, 3]) ** 2).mean(axis=1))
    np.testing.assert_allclose(evaluate(scenario)[:, 0], expected)
    best = epi.fit(scenario.set({"fit.evaluations": 50}))
    errors = (best.best["simulated"] - best.best["observed"]).drop_nulls()
    assert (len(errors), (errors**2).mean() ** 0.5) == (3, pytest.approx(best.loss))


def test_the_mean_of_runs_keeps_the_budget_and_is_replayed(fitted):
    best = epi.fit(fitted(runs_per_point=7, evaluations=300, pso={"particles": 10}))
    assert (best.evaluations, best.run % 7) == (294, 0)
    days = epi.simulate(best.best_scenario)["infections"]
    assert len(days) == 7
    np.testing.assert_allclose(best.best["simulated"], periods(days.mean(axis=0), 2, 4, 8))


@pytest.mark.usefixtures("no_reports")
@pytest.mark.parametrize("method", ["pso", "abc"])
def test_a_python_loss(fitted, tmp_path, method):
    def largest_error(simulated, observed):
        return np.nanmax(abs(simulated - observed))

    scenario = fitted(method=method, evaluations=600, scale=0.5)
    best = epi.fit(scenario, loss=largest_error, out=tmp_path / "out")
    assert best.loss == (best.best["simulated"] - best.best["observed"]).abs().max() < 6
    with pytest.raises(epi.InputError, match=r"begun with the loss .*largest_error"):
        epi.fit(scenario, loss=lambda *_: 1, out=tmp_path / "out")
    with pytest.raises(epi.InputError, match=r"only epi\.fit"):
        epi.fit(tmp_path / "out" / "provenance.toml")
    with pytest.raises(epi.InputError, match="this one is nan"):
        epi.fit(scenario, loss=lambda simulated, observed: (simulated - observed).max())


def test_old_volunteers_can_read_a_plain_loss(fitted):
    def needs(**options):
        objective = Objective(recorded(fitted(**options), study="fit"))
        return dialect(objective.batch(run_numbers(0, 1), np.ones((1, 1)), None))

    assert (needs(), needs(scale=[0, 2]), needs(delay=1), needs(method="abc")) == (1, 1, 2, 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loss": "negative_binomial"}, "fit.dispersion: missing"),
        ({"method": "abc", "noise": "binomial", "scale": 2}, "a scale of at most 1"),
        ({"method": "abc", "noise": "binomial", "delay": {"poisson": 2}}, "whole days"),
        ({"method": "abc", "runs_per_point": 2}, "single runs"),
        ({"method": "abc", "evaluations": 300}, "need at least 400"),
        ({"prevalence": True}, "observe a state"),
        ({"holdout": 8}, "leaves no counts"),
        ({"series": {"b": {"column": "cases", "observe": "X"}}}, "fit.series.b.observe"),
        ({"parameters": {}}, "give 1 to 64 keys"),
        ({"parameters": {"fit.dispersion": [1, 9]}}, "no negative-binomial noise"),
        ({"parameters": {"initial.I": {"min": 0, "max": 9, "prior": "loguniform"}}}, "above 0"),
        ({"parameters": {"initial.I": {"prior": "normal", "mean": 3}}}, r"initial\.I\.sd"),
    ],
)
def test_refusals(fitted, options, message):
    with pytest.raises(epi.InputError, match=message):
        epi.fit(fitted(**options))
