"""Results that can be worked out: by enumeration, by percolation theory, or by hand."""

from collections import Counter
from itertools import product

import numpy as np
import pytest
from scipy import optimize, stats

import epi
from epi.scenario.lowering import lower
from scenarios import BRANCHING, on_edges, small

BETA = 0.25
STAYS = {1: 0.5, 3: 0.25, 4: 0.25}
SIR = {"model": "SIR", "transmission": BETA, "infectious": {"table": [2, 0, 1, 1]}}


def final_sizes(neighbours, edge_chance=1.0):
    """The law of the number ever infected from person 0, over every stay and every outcome."""
    law = Counter()

    def explore(waiting, infected, chance):
        if not waiting:
            law[len(infected)] += chance
            return
        at_risk = [other for other in neighbours[waiting[0]] if other not in infected]
        for hits in product((False, True), repeat=len(at_risk)):
            new = [other for other, hit in zip(at_risk, hits, strict=True) if hit]
            reach = {stay: edge_chance * (1 - (1 - BETA) ** stay) for stay in STAYS}
            these = sum(
                weight * reach[stay] ** len(new) * (1 - reach[stay]) ** (len(at_risk) - len(new))
                for stay, weight in STAYS.items()
            )
            explore(waiting[1:] + new, infected | set(new), chance * these)

    explore([0], {0}, 1.0)
    return np.array([law[size] for size in range(1, len(neighbours) + 1)])


def assert_final_sizes(scenario, law):
    sizes = epi.simulate(scenario.set({"disease": SIR, "days": 25}), runs=100_000)["R"][:, -1]
    assert stats.chisquare(np.bincount(sizes)[1:], law * len(sizes)).pvalue > 1e-4


@pytest.mark.parametrize(
    "edges",
    [
        [(0, 1), (1, 2), (2, 3), (3, 4)],
        [(1, 0), (1, 2), (1, 3), (1, 4)],
        [(0, 1), (0, 2), (1, 2), (2, 3), (3, 4), (3, 5), (4, 5), (1, 4)],
    ],
    ids=["path", "star", "two triangles"],
)
def test_final_sizes_on_tiny_graphs(tmp_path, edges):
    people = range(np.max(edges) + 1)
    neighbours = [[a + b - i for a, b in edges if i in (a, b)] for i in people]
    scenario = small(on_edges(tmp_path, edges) | {"initial.I": ["0"]})
    assert_final_sizes(scenario, final_sizes(neighbours))


@pytest.mark.parametrize("storage", ["revealed", "stored", "complete"])
@pytest.mark.parametrize("degree", [2.5, 5])
def test_final_sizes_on_tiny_random_and_complete_graphs(storage, degree):
    scenario = small({"population.size": 6, "contacts.mean_degree": degree, "initial.I": 1})
    complete = storage == "complete"
    scenario = scenario.set({"contacts.kind" if complete else "contacts.storage": storage})
    assert_final_sizes(scenario, final_sizes([range(6)] * 6, 1 if complete else degree / 5))


@pytest.mark.parametrize("storage", ["revealed", "stored", "complete"])
@pytest.mark.parametrize("r0", [1.5, 3])
def test_final_size_follows_the_percolation_formula(storage, r0):
    size, cases, degree = 200_000, 200, 10
    contacts = {"kind": "random", "mean_degree": degree, "storage": storage}
    if storage == "complete":
        contacts, degree = {"kind": "complete"}, size - 1
    # With geometric stays of mean m, the transmissibility is m b / (1 - b + m b).
    beta = (r0 / degree) / (4 - 3 * r0 / degree)
    disease = {"model": "SIR", "transmission": beta, "infectious": {"geometric": 4}}
    scenario = small(
        {"population.size": size, "contacts": contacts, "disease": disease}
        | {"initial.I": cases, "days": 500}
    )
    shares = epi.simulate(scenario, runs=12)["R"][:, -1] / size
    expected = optimize.brentq(lambda z: 1 - z - (1 - cases / size) * np.exp(-r0 * z), 0.01, 1)
    assert abs(shares.mean() - expected) < 5 * stats.sem(shares) < 0.01
    assert lower(scenario).r0()[0] == pytest.approx(r0)


def test_timing_on_a_path_with_certain_transmission(tmp_path):
    disease = {
        "model": "SEIR",
        "transmission": 1,
        "latent": {"fixed": 2},
        "infectious": {"fixed": 3},
    }
    changes = {"disease": disease, "initial.I": ["a"], "days": 9}
    result = epi.simulate(small(on_edges(tmp_path, ["ab", "bc"]) | changes))
    assert result["infections"][0].tolist() == [0, 1, 0, 0, 1, 0, 0, 0, 0, 0]
    assert result["E"][0].tolist() == [0, 1, 1, 0, 1, 1, 0, 0, 0, 0]
    assert result["I"][0].tolist() == [1, 1, 1, 1, 1, 1, 1, 1, 1, 0]
    assert result["new_I"][0].tolist() == [0, 0, 0, 1, 0, 0, 1, 0, 0, 0]
    assert result["R"][0].tolist() == [0, 0, 0, 1, 1, 1, 2, 2, 2, 3]


def test_someone_who_recovers_today_can_be_infected_only_tomorrow(tmp_path):
    disease = {"model": "SIS", "transmission": 1, "infectious": {"fixed": 1}}
    scenario = small(on_edges(tmp_path, ["ab"]) | {"disease": disease, "days": 3})
    assert epi.simulate(scenario.set({"initial.I": 2}))["I"][0].tolist() == [2, 0, 0, 0]
    assert epi.simulate(scenario.set({"initial.I": 1}))["I"][0].tolist() == [1, 1, 1, 1]


def test_certain_transmission_among_a_million_in_full_contact():
    disease = {"model": "SI", "transmission": 1}
    scenario = small(
        {"population.size": 1_200_000, "contacts.kind": "complete", "disease": disease}
    )
    assert epi.simulate(scenario)["I"][0, :3].tolist() == [3, 1_200_000, 1_200_000]


@pytest.mark.parametrize("size", [100_000, 2_000_000_000])
def test_small_outbreaks_have_the_branching_process_mean(size):
    """Among two billion this could not finish if anything in a run cost in step with people."""
    scenario = small(
        {"population": {"size": size, "birth_rate": 17, "death_rate": 17}, "days": 100}
        | {"disease": SIR, "contacts.mean_degree": 1.2}
    )
    totals = epi.simulate(scenario, runs=20_000)["infections"].sum(axis=1)
    r0 = 1.2 * sum(weight * (1 - (1 - BETA) ** stay) for stay, weight in STAYS.items())
    assert abs(totals.mean() - 3 * r0 / (1 - r0)) < 4 * stats.sem(totals)


def test_r0_of_a_branching_disease_is_the_mean_number_of_secondary_cases():
    scenario = small({"disease": {"transmission": 0.02, "states": BRANCHING}, "days": 250})
    scenario = scenario.set({"population.size": 10**7, "initial": {"E": 800, "A": 200}})
    totals = epi.simulate(scenario, runs=400)["infections"].sum(axis=1) / 1000
    r0 = lower(scenario).r0()[0]
    assert abs(totals.mean() - r0 / (1 - r0)) < 4 * stats.sem(totals) < 0.03


def test_runs_that_share_a_network_see_the_same_components():
    scenario = small({"disease": {"model": "SI", "transmission": 1}, "days": 60})
    scenario = scenario.set(
        {"contacts.mean_degree": 2.5, "contacts.runs_per_network": 25, "initial.I": 1}
    )
    sizes = epi.simulate(scenario, runs=200)["I"][:, -1].reshape(8, 25)
    giants = [set(runs[runs > 30]) for runs in sizes]
    assert [len(giant) for giant in giants] == [1] * 8
    assert len(set.union(*giants)) > 1
