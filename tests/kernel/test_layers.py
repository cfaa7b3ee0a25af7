"""Layers, weights, directions and replays, against the plain twin and exact chances."""

import numpy as np
import pytest

import epi
from agreement import LIMIT, distance
from epi.scenario.lowering import lower
from scenarios import BRANCHING, preset, small

RANDOM = {"kind": "random", "mean_degree": 6}


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    """A ring with chords, each with a weight and a day."""
    path = tmp_path_factory.mktemp("network") / "edges.txt"
    edges = [(i, (i + step) % 40) for i in range(40) for step in (1, 3, 11)]
    path.write_text("".join(f"p{a} p{b} {(a * b % 7 + 1) ** 2 / 10} {b % 4}\n" for a, b in edges))
    return {"kind": "file", "path": str(path), "columns": [1, 2], "header": False}


def on(contacts, **changes):
    return small({"contacts": contacts, "population.size": 40, "days": 21} | changes)


@pytest.mark.parametrize(
    ("options", "transmission"),
    [
        ({"weights": 3}, 0.1),
        ({"directed": True}, 0.25),
        ({"weights": 3, "directed": True, "weight": 0.5}, 0.7),
        ({"weights": 3, "time": 4, "time_unit": "days", "replay": True, "repeat": True}, 0.4),
    ],
    ids=["weighted", "directed", "all", "replayed"],
)
def test_a_files_edges(file, options, transmission):
    scenario = on(file | options, **{"disease.transmission": transmission})
    assert distance(scenario) < LIMIT
    assert distance(scenario.set({"contacts": file}), scenario) > LIMIT


@pytest.mark.parametrize("model", ["SEIR", "SIRS", "branching with births"])
def test_layers_of_every_kind_on_their_own_days(file, model):
    layers = {
        "home": file | {"weights": 3, "hours": [20, 8]},
        "work": RANDOM | {"weight": 3, "hours": [9, 17], "weekdays": ["mon", "tue", "thu"]},
        "fair": {"kind": "complete", "weight": 0.3, "dates": [5, 7]},
    }
    scenario = on({"layers": layers})
    if model in ("SEIR", "SIRS"):
        scenario = scenario.set({"disease": preset(model)})
    else:
        changes = {"disease": {"transmission": 0.1, "states": BRANCHING}, "initial": {"P": 3}}
        scenario = scenario.set(changes | {"population.birth_rate": 9000})
    assert distance(scenario) < LIMIT
    for change in ({"work.weekdays": ["tue", "wed", "fri"]}, {"fair.dates": [5, 8]}):
        other = scenario.set({f"contacts.layers.{key}": to for key, to in change.items()})
        assert distance(other, scenario) > LIMIT


def test_dates_and_weekdays_follow_the_start():
    """Day 0 is Thursday 29 February."""
    when = {"weekdays": ["Saturday", "mon"], "dates": [["2024-03-03", "2024-03-16"], [25, 99]]}
    scenario = on({"kind": "complete"} | when, start="2024-02-29", days=26, runs=20)
    scenario = scenario.set({"disease": preset("SI", 0.02)})
    assert epi.simulate(scenario)["infections"].any(axis=0).nonzero()[0].tolist() == [
        4,
        9,
        11,
        16,
        25,
    ]


def test_a_replay_ends_unless_it_repeats(tmp_path):
    (tmp_path / "t.txt").write_text("a b 1 0\nb c 1 2\nc d 1 1\n")
    contacts = {"kind": "file", "path": tmp_path / "t.txt", "columns": [1, 2], "weights": 3}
    contacts |= {"time": 4, "time_unit": "days", "replay": True, "header": False}
    changes = {"population": None, "disease": preset("SI", 1), "initial.I": ["a"], "days": 6}
    once = small({"contacts": contacts} | changes)
    assert epi.simulate(once)["infections"][0].tolist() == [0, 1, 0, 1, 0, 0, 0]
    again = once.set({"contacts.repeat": True})
    assert epi.simulate(again)["infections"][0].tolist() == [0, 1, 0, 1, 0, 1, 0]


def test_another_layer_leaves_the_draws_of_the_others_alone():
    layers = {"b": RANDOM, "c": {"kind": "scale_free", "mean_degree": 2}}
    before = epi.simulate(on({"layers": layers}), runs=50)
    idle = {"a": RANDOM | {"weight": 0}, "d": RANDOM | {"dates": [15, 21]}}
    after = epi.simulate(on({"layers": idle | dict(reversed(layers.items()))}), runs=50)
    assert (before["E"][:, :15] == after["E"][:, :15]).all()
    assert (before["E"] != after["E"]).any()


def test_r0_of_layers_is_the_growth_of_generations():
    layers = {"pairs": {"kind": "degrees", "law": {"fixed": 1}, "weight": 9}, "out": RANDOM}
    changes = {"population.size": 200_000, "initial.I": 2000, "days": 60}
    scenario = on({"layers": layers}, **changes, disease=preset("SIR", 0.02))
    sizes = np.bincount(epi.Simulation(scenario).finish().tree["generation"])
    assert sizes[3:7].sum() / sizes[2:6].sum() == pytest.approx(lower(scenario).r0()[0], rel=0.04)


@pytest.mark.parametrize(
    ("contacts", "message"),
    [
        (
            {"layers": {"a": {"kind": "rndom"}}},
            r"contacts\.layers\.a\.kind = .*Did you mean random",
        ),
        ({"layers": {"a": RANDOM | {"mean_degree": 50}}}, r"layers\.a\.mean_degree = 50"),
        ({"layers": {"a": RANDOM | {"weekdays": ["mondy"]}}}, "Did you mean monday"),
        ({"layers": {"a": RANDOM}, "weight": 2}, "in each layer"),
        (RANDOM | {"dates": ["2024-01-01", "2024-02-01"]}, "the date of day 0"),
        (RANDOM | {"dates": [9, 2]}, "ends before it begins"),
        (RANDOM | {"hours": [9, 25]}, r"contacts\.hours"),
        ({"layers": {"a": {"kind": "lattice", "shape": [5, 5]}}}, "population.size = 40"),
    ],
)
def test_refusals(contacts, message):
    with pytest.raises(epi.InputError, match=message):
        epi.simulate(on(contacts))
