"""The particle filter against sums over every course that an outbreak of four people can take."""

import math
from collections import defaultdict
from itertools import combinations, product

import numpy as np
import pytest
from scipy import stats

import epi
from combinations import DAYS, Combination
from epi import _kernel
from epi.batch import evaluate
from epi.protocol.batches import check_plausible, dialect, row_bytes
from filters import counts_file, filter_batch, filtered

pytestmark = pytest.mark.filterwarnings("ignore:.*life expectancy")

EDGES = [(0, 1), (1, 2), (2, 0), (2, 3)]
LAST_DAY, TRANSMISSION, RECOVERY = 6, 0.3, 0.4
# The chances of a latent stay of one day and of two.
LATENT = [0.7, 0.3]
FACTORS = [1, 1, 1.5, 2, 1.25, 0.5, 0.5]
CURVE = {"days": [1, 3, 5], "values": [1, 2, 0.5]}


def fates(person, states, day, edges):
    """A person's states on `day`, with their chances. 1 and 2 are the latent days that are left."""
    own = states[person]
    if own != "S":
        return {1: {"I": 1}, 2: {1: 1}, "I": {"I": 1 - RECOVERY, "R": RECOVERY}, "R": {"R": 1}}[own]
    pairs = edges or combinations(range(4), 2)
    sources = sum(states[a + b - person] == "I" for a, b in pairs if person in (a, b))
    # Among complete contacts, a factor multiplies the hazard.
    escape = 1 - TRANSMISSION * FACTORS[day] if edges else (1 - TRANSMISSION) ** FACTORS[day]
    return {"S": escape**sources} | {d + 1: (1 - escape**sources) * p for d, p in enumerate(LATENT)}


def all_courses(edges):
    """The chance of each sequence of (infections, infectious people), from day 0."""
    now = {(tuple("SI"[p == first] for p in range(4)), ((0, 1),)): 1 / 4 for first in range(4)}
    for day in range(1, LAST_DAY + 1):
        then, now = now, defaultdict(float)
        for (states, past), before in then.items():
            for ways in product(*(fates(p, states, day, edges).items() for p in range(4))):
                new, chances = zip(*ways, strict=True)
                if chance := math.prod(chances):
                    today = (states.count("S") - new.count("S"), new.count("I"))
                    now[new, (*past, today)] += before * chance
    courses = defaultdict(float)
    for (_, past), chance in now.items():
        courses[past] += chance
    days = np.array(list(courses))
    return np.array(list(courses.values())), days[:, 1:, 0], days[:, :, 1]


@pytest.fixture(scope="module", params=["network", "stored", "counted"])
def outbreak(request, tmp_path_factory):
    contacts = {"kind": "complete", "storage": request.param}
    if request.param == "network":
        path = tmp_path_factory.mktemp("network") / "edges.txt"
        path.write_text("\n".join(f"{a} {b}" for a, b in EDGES))
        contacts = {"kind": "file", "path": str(path)}
    disease = {"model": "SEIR", "transmission": TRANSMISSION, "latent": {"table": LATENT}}
    data = {"days": LAST_DAY, "seed": 1, "start": "2030-01-01", "initial": {"I": 1}}
    data |= {"population": {"size": 4}, "contacts": contacts}
    data["disease"] = disease | {"infectious": {"geometric": 1 / RECOVERY}}
    data["interventions"] = {"measures": {"kind": "transmission", "factor": CURVE}}
    return data, *all_courses(EDGES if request.param == "network" else None)


def in_twos(days):
    return days.reshape(len(days), -1, 2).sum(axis=2)


def negative_binomial(counts, means, dispersion):
    return stats.nbinom.pmf(counts, dispersion, dispersion / (dispersion + means))


def binomial(folder, infections, _):
    fit = counts_file(folder, [1, 0, 1], 2) | {"scale": 0.6, "noise": "binomial"}
    return fit, stats.binom.pmf([1, 0, 1], in_twos(infections), 0.6)


def delayed(folder, infections, _):
    fit = counts_file(folder, [0, None, 3], 2) | {"scale": 1.5, "dispersion": 2}
    late = sum(p * np.pad(infections, ((0, 0), (d, 0)))[:, :-d] for d, p in ((1, 0.25), (2, 0.75)))
    means = 1.5 * in_twos(late)[:, [0, 2]]
    return fit | {"delay": {"table": [1, 3]}}, negative_binomial([0, 3], means, 2)


def as_they_come(folder, infections, _):
    counts, trend = [1, 0, 2, 0, 0, 1], {"days": [3, 5], "values": [1, 3], "between": "steps"}
    fit = counts_file(folder, counts) | {"scale": 0.5, "background": 0.2, "trend": trend}
    # The first count is a Wednesday's.
    shares = 0.5 * np.array([1, 1, 1, 1, 3, 3]) * np.array([3, 4, 5, 0, 1, 1]) / (16 / 7)
    chances = stats.poisson.pmf(counts, shares * infections + 0.2)
    return fit | {"weekdays": [1, 2, 3, 4, 5, 0, 1]}, chances


def two_series(folder, infections, infectious):
    ill = counts_file(folder, [1, 2], 3, "ill.csv") | {"observe": "I"}
    fit = counts_file(folder, [1, 1, 0], 2) | {"series": {"ill": ill}}
    means = infectious[:, 1:].reshape(-1, 2, 3).mean(axis=2)
    return fit, stats.poisson.pmf([1, 1, 0, 1, 2], np.hstack([in_twos(infections), means]))


@pytest.mark.parametrize("reports", [binomial, delayed, as_they_come, two_series])
def test_the_likelihood_is_unbiased_with_few_particles(outbreak, reports, tmp_path):
    data, chances, infections, infectious = outbreak
    fit, given = reports(tmp_path, infections, infectious)
    found = np.exp(filtered(epi.Scenario(data | {"fit": fit}), 10_000, 6).log_likelihoods)
    exact, error = chances @ given.prod(axis=1), found.std() / 100
    assert error < 0.025 * exact
    assert found.mean() == pytest.approx(exact, abs=4 * error)


def test_hidden_states_predictions_and_paths_are_those_of_the_exact_posterior(outbreak, tmp_path):
    data, chances, infections, infectious = outbreak
    fit, given = binomial(tmp_path, infections, infectious)
    scenario, many = epi.Scenario(data | {"fit": fit}), 30_000
    # The weight of each course, after none to all three of the counts.
    weights = chances * np.cumprod(np.vstack([np.ones(len(chances)), given.T]), axis=0)
    totals, weights = weights.sum(axis=1), weights / weights.sum(axis=1, keepdims=True)
    kept = {"draws": many, "columns": (2,), "paths": True, "diagnostics": True}
    for lag, counts_seen in (
        (None, [3] * 7),
        (0, [1, 1, 1, 2, 2, 3, 3]),
        (2, [2, 2, 2, 3, 3, 3, 3]),
    ):
        found = filtered(scenario, 1, many, lag=lag, **kept)
        exact = [weights[seen] @ infectious[:, day] for day, seen in enumerate(counts_seen)]
        assert found.days[0, 0].mean(axis=1) == pytest.approx(exact, abs=0.03)
    assert found.days[0, 1, :, 0].tolist() == FACTORS
    means = 0.6 * in_twos(infections)
    assert found.paths[0][0].mean(axis=1) == pytest.approx(weights[3] @ means, abs=0.02)
    assert found.predictions[0][0].mean(axis=1) == pytest.approx(np.diag(weights @ means), abs=0.02)
    assert found.log_chances[0][0] == pytest.approx(np.diff(np.log(totals)), abs=0.05)
    sizes = [(weights[at] @ own) ** 2 / (weights[at] @ own**2) for at, own in enumerate(given.T)]
    assert found.effective_particles[0][0] / many == pytest.approx(sizes, rel=0.05)


def test_a_filter_that_loses_its_particles_shows_where(outbreak, tmp_path):
    fit = counts_file(tmp_path, [1, 4, 0], 2) | {"noise": "binomial"}
    request, batch = filter_batch(epi.Scenario(outbreak[0] | {"fit": fit}), 2, 50, diagnostics=True)
    check_plausible(outcome := evaluate(batch, _kernel.Pool(1, 10**9)), batch)
    found = request.read(outcome)
    assert found.log_likelihoods.tolist() == [-math.inf] * 2
    assert (found.effective_particles[0] > 0).tolist() == [[True, False, False]] * 2


def observed(drawn, folder):
    fit = counts_file(folder, [2, 1, 3], 2) | {"background": 0.3, "offset": 1}
    return epi.Scenario(drawn.data | {"fit": fit})


@pytest.mark.parametrize("number", range(24))
def test_with_any_features_it_agrees_with_the_mean_over_plain_runs(number, tmp_path):
    drawn = Combination(4000 + number, tmp_path)
    drawn = [drawn.change, drawn.reveal, drawn.count, lambda: drawn][number % 4]()
    scenario = observed(drawn, tmp_path)
    cases = in_twos(epi.simulate(scenario, runs=4000, jobs=1)["infections"][:, 1:7])
    plain = stats.poisson.pmf([2, 1, 3], cases + 0.3).prod(axis=1)
    found = np.exp(filtered(scenario, 500, 8).log_likelihoods)
    error = math.hypot(stats.sem(plain), stats.sem(found))
    assert found.mean() == pytest.approx(plain.mean(), abs=4 * error, rel=1e-9), drawn.data

    kept = {"draws": 5, "columns": (0, 1), "paths": True, "diagnostics": True, "lag": 2}
    _, batch = filter_batch(scenario, 3, 8, **kept)
    outcome = evaluate(batch, _kernel.Pool(1, 10**9))
    other = _kernel.Pool(4, 10**9, always_splits=True, fast_paths=False)
    assert np.array_equal(outcome, evaluate(batch, other))
    assert np.array_equal(np.exp(-outcome[:, 0]), found[:3])
    assert (outcome.nbytes, dialect(batch)) == (3 * row_bytes(batch), 3)
    check_plausible(outcome, batch)


def test_a_longer_forecast_repeats_a_shorter_one(tmp_path):
    scenario = observed(Combination(4000, tmp_path).change(), tmp_path)
    longer = scenario.set({"days": DAYS + 9})
    short, long = (
        filtered(one, 2, 30, draws=10, paths=True, ahead=ahead).paths[0]
        for one, ahead in ((scenario, 1), (longer, 5))
    )
    assert np.array_equal(short, long[:, :4])
    assert short[:, 3].std() > 0


def test_particles_that_would_not_fit_in_memory_are_refused(tmp_path):
    _, batch = filter_batch(observed(Combination(4000, tmp_path), tmp_path), 1, 1_000_000)
    with pytest.raises(epi.InputError, match="memory"):
        evaluate(batch, _kernel.Pool(1, 10**8))
