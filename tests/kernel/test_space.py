"""People who move, against a twin that looks at all pairs."""

import re
import subprocess
from itertools import product

import numpy as np
import polars as pl
import pytest
from PIL import Image
from scipy import spatial, stats

import epi
from epi.simulation.tracing import write_trace
from scenarios import EPI, small


def space(changes=None, **contacts):
    usual = {"kind": "space", "width": 100, "height": 40, "radius": 2, "speed": 3, "turns": 0.3}
    disease = {"model": "SIS", "transmission": 1, "infectious": {"fixed": 1}}
    base = {"population.size": 400, "contacts": usual | contacts, "disease": disease, "days": 12}
    return small(base | (changes or {}))


def in_reach(places, radius):
    across, up = (places[:, None] - places).transpose(2, 0, 1)
    return across * across + up * up <= radius * radius


def assert_as_all_pairs(scenario):
    """With a certain chance and a day's stay, the infected are exactly those who were in reach."""
    simulation, infections = epi.Simulation(scenario), 0
    while not simulation.done:
        ill, near = (
            simulation.states == 1,
            in_reach(simulation.positions, scenario["contacts.radius"]),
        )
        simulation.step()
        assert ((simulation.states == 1) == (near[ill].any(axis=0) & ~ill)).all()
        today = simulation.tree.filter(day=simulation.day)
        assert near[today["infector"].cast(int), today["person"].cast(int)].all()
        infections += len(today)
    return infections


@pytest.mark.parametrize("first", ["2%", "45%", "90%"])
@pytest.mark.parametrize(
    "contacts",
    [
        {},
        {"radius": 5},
        {"radius": 500},
        {"height": 0.01, "radius": 0.2},
        {"width": 1, "radius": 0.3, "speed": 900},
    ],
    ids=str,
)
def test_who_is_within_reach(first, contacts):
    assert assert_as_all_pairs(space({"initial.I": first}, **contacts)) > 0


@pytest.mark.parametrize("radius", [0, 4, 5, 8, 16])
def test_sides_corners_and_the_very_edge_of_reach(tmp_path, radius):
    """Powers of two are kept exactly, and 3, 4, 5 makes a right triangle."""
    spots = [*product([0, 3, 4, 8, 12, 16, 48, 56, 60, 61, 64], [0, 4, 8, 16, 24, 28, 32])] * 2
    rows = "".join(f"{number},{x},{y}\n" for number, (x, y) in enumerate(spots))
    (tmp_path / "people.csv").write_text(f"id,x,y\n{rows}")
    changes = {"population": {"people": tmp_path / "people.csv"}, "days": 3}
    for corner in [(0, 0), (64, 0), (0, 32), (64, 32)]:
        changes["initial.I"] = [spots.index(corner)]
        scenario = space(changes, width=64, height=32, radius=radius, speed=0, positions=["x", "y"])
        assert epi.Simulation(scenario).positions.tolist() == list(map(list, spots))
        assert assert_as_all_pairs(scenario) > 0


def test_a_crowd_against_a_tree_and_for_any_number_of_threads():
    changes = {"population.size": 200_000, "initial.I": "5%", "days": 4}
    scenario = space(changes, width=3000, height=2000, speed_changes=0.2)
    simulation = epi.Simulation(scenario, record=False)
    simulation.step()
    ill, places = simulation.states == 1, simulation.positions
    simulation.step()
    nearest, _ = spatial.KDTree(places[ill]).query(places, distance_upper_bound=3)
    assert ((simulation.states == 1) == ((nearest <= 2) & ~ill)).all()
    scenario = scenario.set({"disease.transmission": 0.5})
    alone, *shared = (epi.simulate(scenario, jobs=jobs)["I"].tolist() for jobs in (1, 2, 4))
    assert shared == [alone, alone]


@pytest.mark.parametrize("factor", [0.5, 1, 2])
@pytest.mark.parametrize("first", ["10%", "70%"])
def test_each_pair_in_reach_has_its_chance(factor, first):
    changes = {"disease.transmission": 0.5, "step_minutes": 720, "population.size": 2000}
    changes |= {"initial.I": first, "interventions.x": {"kind": "transmission", "factor": factor}}
    found = expected = 0
    for run in range(4):
        simulation = epi.Simulation(space(changes, radius=1), run=run)
        ill = simulation.states == 1
        sources = in_reach(simulation.positions, 1)[ill][:, ~ill].sum(axis=0)
        simulation.step(0.5)
        found += simulation.counts["infections"]
        expected += (1 - (1 - factor * 0.5) ** (sources / 2)).sum()
    assert abs(found - expected) < 4 * expected**0.5


def track(scenario, days):
    simulation = epi.Simulation(scenario)
    return np.array(
        [simulation.positions, *(simulation.step() and simulation.positions for _ in range(days))]
    )


def test_people_go_straight_bounce_and_stay_evenly_spread():
    places = track(space({"population.size": 5000, "days": 60}, turns=0), 60)
    sides = np.array([100, 40])
    inside = ((places[0] > 6) & (places[0] < sides - 6)).all(axis=1)
    unfolded = places[0] + 60 * (places[1] - places[0])
    mirrored = abs((unfolded + sides) % (2 * sides) - sides)
    assert np.allclose(mirrored[inside], places[-1, inside], atol=1e-4)
    across, up = (places[1] - places[0])[inside].T
    samples = [
        *(places[-1] / sides).T,
        np.hypot(across, up) / 6,
        np.arctan2(up, across) / np.pi / 2 + 0.5,
    ]
    assert all(stats.kstest(sample, "uniform").pvalue > 1e-4 for sample in samples)


def test_turns_changes_of_speed_and_a_lockdown():
    lockdown = {"kind": "movement", "start": 3, "days": 2, "factor": 0.25, "adherence": 0.7}
    wide = {"width": 1e6, "height": 1e6, "speed": 100, "speed_changes": 0.1}
    changes = {"population.size": 10_000}
    free, held = (
        np.diff(track(space(changes | {"interventions": given}, **wide), 6), axis=0) @ [1, 1j]
        for given in (None, {"lockdown": lockdown})
    )
    turned = abs(np.angle(free[1] / free[0])) > 0.003
    assert turned.mean() == pytest.approx(0.3, abs=0.02)
    assert (abs(abs(free[1]) - abs(free[0])) > 0.01).mean() == pytest.approx(0.1, abs=0.012)
    assert (free[:2] == held[:2]).all()
    slowed = np.isclose(held, free / 4, atol=0.01).mean(axis=1)
    assert slowed == pytest.approx([0, 0, 0.7, 0.7, 0, 0], abs=0.02)


def covid(changes):
    smaller = {"population.size": 1250, "contacts.width": 500, "contacts.height": 500, "seed": 1}
    return epi.load("covid-space").set(smaller | {"step_minutes": 240} | changes)


def test_deaths_by_age_and_what_a_lockdown_averts():
    result = epi.simulate(
        covid({"population.size": 100_000, "initial.E": "100%", "contacts.radius": 0})
    )
    people, dead = result.by_age("E")[0, :, 0], result.by_age("D")[0, :, -1]
    for count, died, chance in zip(people, dead, [0.004, 0.013, 0.036, 0.08, 0.148], strict=True):
        assert stats.binomtest(died, count, chance).pvalue > 1e-4
    law = np.diff(stats.norm(42, 20).cdf([0, 50, 60, 70, 80, 101]))
    assert stats.chisquare(people, law / law.sum() * 100_000).pvalue > 1e-4
    changes = {"initial.E": 5, "days": 60, "interventions.lockdown.when.above": 5}
    averted = epi.compare(covid(changes), runs=10).averted
    assert averted.filter(scenario="lockdown", measure="infections")["low"].item() > 0


def test_the_trace_averages_batches_and_draws_the_colours(tmp_path):
    scenario = covid(
        {"initial.E": 40, "days": 22, "until": None, "step_minutes": 720, "output_minutes": 720}
    )
    (tmp_path / "s.toml").write_text(scenario.to_toml())
    options = ["--batch", "5", "--at", "2.5", "--animate", "--out", "out"]
    subprocess.run([*EPI, "trace", "s.toml", *options], cwd=tmp_path, check=True)
    batches, places, tree = (
        pl.read_csv(tmp_path / f"out/{n}.csv") for n in ("batches", "positions", "tree")
    )
    rows = epi.simulate(scenario).to_polars()[1:].with_columns(batch=pl.int_range(44) // 5)
    means = rows.group_by("batch", maintain_order=True).agg(
        pl.col(*"SEIFRD").mean(), pl.sum("infections")
    )
    assert np.allclose(batches.select(means.columns), means)
    assert batches["rt"][1] == pytest.approx(
        tree.filter(pl.col("day").is_between(3, 5))["secondary"].mean()
    )
    simulation = epi.Simulation(scenario)
    steps = [simulation.step(0.5) and simulation.positions for _ in range(10)]
    assert np.allclose(places.filter(batch=1).select("x", "y"), np.mean(steps[5:], axis=0))
    assert np.allclose(pl.read_csv(tmp_path / "out/people-2.5.csv").select("x", "y"), steps[4])
    with Image.open(tmp_path / "out/animation.gif") as gif:
        assert gif.n_frames == 45
        gif.seek(44)
        pixels = np.asarray(gif.convert("RGB"))[60:600].astype(int)
    for colour in [(58, 166, 85), (255, 153, 0), (217, 30, 24), (43, 111, 214)]:
        assert (abs(pixels - colour).max(axis=2) < 25).sum() > 20


def test_batches_of_a_run_that_is_over_at_once(tmp_path):
    write_trace(epi.Simulation(covid({"initial.E": 0, "days": None})), tmp_path, (), 1, False, None)
    assert pl.read_csv(tmp_path / "positions.csv").is_empty()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"population.size": 10**6}, "people within reach, and the limit is 1000"),
        ({"population.birth_rate": 5}, "newborns have no place"),
        ({"contacts.positions": ["x", "y"]}, "the people have no attributes"),
        ({"interventions.x": {"kind": "testing", "chance": 1, "tracing": 1}}, "can't be traced"),
        (
            {"contacts": {"kind": "path"}, "interventions.x": {"kind": "movement", "factor": 0}},
            'it needs contacts of kind "space"',
        ),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(epi.InputError, match=re.escape(message)):
        epi.simulate(space(changes))
