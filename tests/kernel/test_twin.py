"""The kernel against the plain twin, and proof that the comparison can tell a day's difference."""

import pytest

import epi
from agreement import LIMIT, distance
from scenarios import BRANCHING, PRESETS, on_edges, preset, small

KINDS = ["revealed", "stored", "complete", "file"]
# Each law, and the same a day longer.
LAWS = [
    ({"fixed": 3}, {"fixed": 4}),
    ({"geometric": 3}, {"geometric": 4}),
    ({"poisson": 3}, {"poisson": 4}),
    ({"poisson_hazard": 4}, {"poisson_hazard": 5.3}),
    ({"normal": {"mean": 3, "sd": 2}}, {"normal": {"mean": 4, "sd": 2}}),
    ({"gamma": {"mean": 3, "sd": 2}}, {"gamma": {"mean": 4, "sd": 2}}),
    ({"lognormal": {"mean": 3, "sd": 2}}, {"lognormal": {"mean": 4, "sd": 2}}),
    ({"uniform": {"min": 0, "max": 6}}, {"uniform": {"min": 1, "max": 7}}),
    ({"table": [1, 0, 2, 1]}, {"table": [0, 1, 0, 2, 1]}),
]
LAW_NAMES = [next(iter(law)) for law, _ in LAWS]


@pytest.fixture(scope="module")
def on(tmp_path_factory):
    # A ring with chords, a hub and a separate triangle.
    edges = [(i, (i + step) % 50) for i in range(50) for step in (1, 7)]
    edges += [(50, i) for i in range(0, 50, 3)] + [(51, 52), (52, 53), (53, 51)]
    file = on_edges(tmp_path_factory.mktemp("network"), edges)

    def scenario(kind, changes):
        base = small({"days": 24, **changes})
        if kind == "complete":
            weaker = base["disease.transmission"] / 5
            return base.set(
                {"contacts.kind": kind, "population.size": 30, "disease.transmission": weaker}
            )
        return base.set(file if kind == "file" else {"contacts.storage": kind})

    return scenario


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("model", PRESETS)
def test_presets(on, model, kind):
    scenario = on(kind, {"disease": preset(model)})
    if kind == "revealed" and model.endswith("S"):
        with pytest.raises(epi.InputError, match="infected again"):
            epi.simulate(scenario)
    else:
        assert distance(scenario) < LIMIT


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("law", "longer"), LAWS, ids=LAW_NAMES)
def test_duration_laws_agree_and_a_day_more_does_not(on, law, longer, kind):
    scenario = on(
        kind, {"disease.latent": law, "disease.infectious": law, "disease.transmission": 0.15}
    )
    assert distance(scenario) < LIMIT
    for key in ("disease.latent", "disease.infectious"):
        assert distance(scenario.set({key: longer}), scenario) > LIMIT


@pytest.mark.parametrize("kind", KINDS[1:])
def test_a_day_more_of_immunity_is_noticed(on, kind):
    scenario = on(kind, {"disease": preset("SIRS")})
    assert distance(scenario.set({"disease.immune.poisson": 6}), scenario) > LIMIT


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("rates", [(0, 0), (15_000, 15_000), (20_000, 5000), (0, 15_000)], ids=str)
def test_own_states_with_births_and_deaths(on, kind, rates):
    changes = {
        "disease": {"transmission": 0.15, "states": BRANCHING},
        "initial": {"M": 15, "P": 3},
        "population.birth_rate": rates[0],
        "population.death_rate": rates[1],
    }
    assert distance(on(kind, changes)) < LIMIT


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("model", ["SI", "SEIR"])
def test_presets_with_births_and_deaths(on, model, kind):
    rates = {"population.birth_rate": 25_000, "population.death_rate": 20_000}
    assert distance(on(kind, {"disease": preset(model), **rates})) < LIMIT


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("transmission", [0.6, 1])
def test_long_stays_at_high_chances_with_partial_protection(on, kind, transmission):
    """These are drawn in many windows, and most first successes fail."""
    states = {
        "S": {"susceptibility": 0.1, "on_infection": "I"},
        "I": {"infectiousness": 1, "duration": {"fixed": 12}, "next": "R"},
        "R": {},
    }
    assert distance(on(kind, {"disease": {"transmission": transmission, "states": states}})) < LIMIT


@pytest.mark.parametrize("kind", KINDS[1:])
def test_reinfection_can_cut_a_protected_stay_short(on, kind):
    waning = {"susceptibility": 0.5, "on_infection": "I", "duration": {"fixed": 9}, "next": "S"}
    states = {
        "S": {"on_infection": "I"},
        "I": {"infectiousness": 1, "duration": {"poisson": 2}, "next": "W"},
        "W": waning,
    }
    changes = {"disease": {"transmission": 0.3, "states": states}, "population.death_rate": 5000}
    assert distance(on(kind, changes)) < LIMIT
