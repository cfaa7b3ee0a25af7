"""Stepping and recording a run, choosing its first cases, and averaging over networks."""

import networkx as nx
import numpy as np
import polars as pl
import pytest
from PIL import Image
from scipy import stats

import epi
from scenarios import BRANCHING, on_edges, preset, small

VITAL = {"population.birth_rate": 15_000, "population.death_rate": 12_000}
OWN = {"disease": {"transmission": 0.2, "states": BRANCHING}, "initial": {"M": 10, "P": 3}}
LAYERS = {"a": {"kind": "path"}, "b": {"kind": "complete", "weight": 0.05}}
CASES = {
    "revealed": {},
    "revealed, own states, births": OWN | VITAL,
    "stored, reinfection, births": {"disease": preset("SIRS", 0.3)} | VITAL,
    "complete": OWN | {"contacts.kind": "complete", "disease.transmission": 0.02},
    "layers": {"contacts": {"layers": LAYERS}, "disease": preset("SIS", 0.4)},
}


@pytest.mark.parametrize("name", CASES)
def test_recording_changes_nothing_and_the_log_tells_all(name):
    scenario = small(CASES[name])
    result = epi.simulate(scenario, runs=6)
    for run in range(6):
        simulation, seen = epi.Simulation(scenario, run=run), []
        while not seen or simulation.step():
            assert simulation.counts == {
                key: result[key][run, simulation.day] for key in simulation.counts
            }
            seen.append(dict(simulation.people.drop_nulls().rows()))
            counts = np.bincount(simulation.states + 1, minlength=len(result.states) + 1)[1:]
            assert counts.tolist() == [result[key][run, simulation.day] for key in result.states]
        states, events = dict.fromkeys(map(str, range(60)), "S"), simulation.events
        for day, expected in enumerate(seen):
            for _, person, before, after, infector, _ in events.filter(day=day).rows():
                assert states.pop(person, None) == before
                states |= {person: after} if after else {}
                assert infector is None or seen[day - 1][infector] in "IAP"
            assert states == expected
        assert events["infector"].count() == result["infections"][run].sum()
        tree = simulation.tree
        children = tree.drop_nulls()
        parents = tree[children["parent"]]
        assert (parents["person"] == children["infector"]).all()
        assert (parents["generation"] + 1 == children["generation"]).all()
        assert (children["day"] - parents["day"] == children["interval"]).all()
        assert (simulation.rt["rt"] * simulation.rt["cases"]).sum() == pytest.approx(len(children))


@pytest.mark.parametrize(
    "contacts", [{"kind": "complete"}, {"kind": "gnm", "mean_degree": 1199}], ids=str
)
def test_infectors_are_fair(contacts):
    """Two cases, of which one is three times as infectious."""
    states = {
        "S": {"on_infection": "R"},
        "A": {"infectiousness": 1},
        "I": {"infectiousness": 3},
        "R": {},
    }
    changes = {"disease": {"transmission": 0.1, "states": states}, "initial": {"A": [5], "I": [2]}}
    scenario = small({"contacts": contacts, "population.size": 1200, "days": 20} | changes)
    infectors = epi.Simulation(scenario).finish().tree["infector"].drop_nulls()
    assert stats.binomtest((infectors == "2").sum(), len(infectors), 0.76).pvalue > 1e-3


def test_rt_and_generation_intervals_are_those_of_the_law():
    changes = {
        "population.size": 10**7,
        "initial.I": 3000,
        "days": 20,
        "disease.transmission": 0.05,
    }
    fixed = {"disease.latent": {"fixed": 2}, "disease.infectious": {"fixed": 4}}
    simulation = epi.Simulation(small(changes | fixed)).finish()
    done = simulation.rt.filter("complete")
    assert done["day"].max() == 14
    assert np.average(done["rt"], weights=done["cases"]) == pytest.approx(
        6 * (1 - 0.95**4), rel=0.03
    )
    assert simulation.generation_intervals["days"].to_list() == [3, 4, 5, 6]


def test_until_extinction():
    scenario = small({"days": None, "until": "extinction", "runs": 20})
    result, long = epi.simulate(scenario), epi.simulate(small({"days": 200, "runs": 20}))
    assert result.days == np.flatnonzero((long["E"] + long["I"]).any(axis=0)).max() + 1
    assert (result["R"] == long["R"][:, : result.days + 1]).all()
    swept = epi.sweep(scenario.set({"sweep": {"initial.I": [3]}})).runs
    assert epi.Simulation(scenario, run=7).finish().day == swept["last_day"][7] + 1
    with pytest.warns(epi.InputWarning, match="had not died out by day 10"):
        assert epi.simulate(scenario.set({"days": 10})).days == 10


def test_first_cases_by_degree_and_attribute(tmp_path):
    graph = nx.barabasi_albert_graph(50, 2, seed=1)
    (tmp_path / "people.csv").write_text("id,ward\n" + "".join(f"{i},{i % 2}\n" for i in graph))
    scenario = small(
        on_edges(tmp_path, graph.edges) | {"population.people": tmp_path / "people.csv"}
    )

    def degrees(choice, run=0):
        people = epi.Simulation(scenario.set({"initial.I": choice}), run=run).people
        return sorted(graph.degree[int(label)] for label in people.filter(state="I")["id"])

    ordered = sorted(degree for _, degree in graph.degree)
    assert degrees({"count": 4, "by": "highest_degree"}) == ordered[-4:]
    assert degrees({"count": "10%", "by": "lowest_degree"}) == ordered[:5]
    odd = sorted(graph.degree[person] for person in range(1, 50, 2))
    assert degrees({"count": "20%", "by": "highest_degree", "where": {"ward": 1}}) == odd[-5:]
    with pytest.raises(epi.InputError, match="nobody's ward is"):
        degrees({"count": 1, "where": {"ward": 2}})
    star = small({"contacts.kind": "star", "initial.I": {"count": 1, "by": "degree"}, "days": 1})
    hubs = epi.simulate(star.set({"disease.transmission": 1}), runs=2000)["infections"][:, 1] > 1
    assert stats.binomtest(hubs.sum(), 2000, 0.5).pvalue > 1e-3


def test_saved_people_start_another_run_with_their_labels(tmp_path):
    labels = ["007", "7", "NA", "José María", "=1+1", "a,b"]
    (tmp_path / "e.tsv").write_text(
        "source\ttarget\n" + "".join(f"{labels[0]}\t{x}\n" for x in labels[1:])
    )
    changes = {"contacts": {"kind": "file", "path": tmp_path / "e.tsv"}, "population": None}
    scenario = small(changes | {"initial.I": ["007"], "disease.transmission": 0.5, "days": 3})
    first = epi.Simulation(scenario).finish()
    first.save_people(tmp_path / "people.csv")
    again = epi.Simulation(
        scenario.set({"initial": None, "population.people": tmp_path / "people.csv"})
    )
    assert again.people.equals(first.people)
    assert (set(again.people["id"]), again.counts["S"] < 5) == (set(labels), True)


def test_people_of_several_files_are_joined(tmp_path):
    for name, text in {"a": "1 2\n", "b": "2 30\n", "p": "id,state\n1,I\n4,R\n"}.items():
        (tmp_path / name).write_text(text)
    layers = {name: {"kind": "file", "path": tmp_path / name} for name in "ab"}
    changes = {"contacts": {"layers": layers}, "population": {"people": tmp_path / "p"}}
    with pytest.warns(epi.InputWarning, match="1 of the people"):
        simulation = epi.Simulation(small(changes | {"initial": None, "disease": preset("SIR", 1)}))
    rows = simulation.finish().tree.select("person", "infector", "layer").rows()
    assert rows == [("1", None, None), ("2", "1", "a"), ("30", "2", "b")]


def test_a_sweep_collects_measurements(no_reports, tmp_path):
    scenario = small(
        {
            "sweep": {"disease.transmission": [0.05, 0.3]},
            "runs": 3,
            "until": "extinction",
            "days": None,
        }
    )
    measure = epi.Measure(
        start=lambda run: {"seeds": (run.states > 0).sum()},
        step=lambda run: {"ill": run.counts["I"]},
        end=lambda run: {"cases": len(run.tree), "again": epi.simulate(run.scenario)["R"][0, -1]},
    )
    result = epi.sweep(scenario, measure=measure, out=tmp_path)
    table = pl.read_csv(tmp_path / "measurements.csv")
    assert (table["cases"] - table["seeds"]).to_list() == result.runs["total_infections"].to_list()
    assert (table["again"] == table["cases"]).all()
    assert (table["seconds"] > 0).all()
    peaks = result.steps.group_by("disease.transmission", "run", maintain_order=True).max()
    assert (peaks["day"] == result.runs["last_day"] + 1).all()
    assert (peaks["ill"].clip(3) == result.runs["peak"]).all()
    with pytest.raises(epi.InputError, match="give it a name"):
        epi.sweep(scenario, measure=epi.Measure(end=lambda run: 3))


def test_variance_within_and_between_networks():
    shared = {"contacts.networks": 40, "contacts.runs_per_network": 25, "contacts.mean_degree": 4}
    scenario = small(shared | {"disease.transmission": 0.3, "population.size": 30})
    result = epi.simulate(scenario)
    totals = result["infections"].sum(axis=1).reshape(40, 25)
    row = result.variance.row(0, named=True)
    assert row["within"] == pytest.approx(totals.var(axis=1, ddof=1).mean())
    assert 1 + 25 * row["between"] / row["within"] == pytest.approx(
        stats.f_oneway(*totals).statistic
    )
    swept = epi.sweep(
        scenario.set({"sweep": {"contacts.kind": ["random", "tree"], "contacts.mean_degree": None}})
    )
    assert swept.variance[:4, 1:].equals(result.variance)
    ratios = 1 + 25 * swept.variance["between"] / swept.variance["within"]
    assert ratios[4] < stats.f.isf(0.05, 39, 960) < ratios[0]
    with pytest.raises(epi.InputError, match="is 1000; change those"):
        epi.simulate(scenario, runs=5)


def test_the_command(command, tmp_path):
    scenario = small({"contacts": {"kind": "lattice", "shape": [6, 10]}, "days": 12})
    (tmp_path / "s.toml").write_text(scenario.to_toml())
    command("trace", "s.toml", "--run=3", "--at=5", "--animate", "--out=t")
    expected = epi.simulate(tmp_path / "t" / "provenance.toml")
    assert (expected["I"] == epi.simulate(scenario, runs=4)["I"][3]).all()
    people = pl.read_csv(tmp_path / "t" / "people-5.csv")
    assert (people["state"] == "S").sum() == expected["S"][0, 5]
    assert len(pl.read_csv(tmp_path / "t" / "tree.csv")) == 3 + expected["infections"].sum()
    with Image.open(tmp_path / "t" / "animation.gif") as animation:
        assert animation.n_frames == min(np.count_nonzero(expected["E"] + expected["I"]) + 1, 13)
    assert "Did you mean spring" in command("trace", "s.toml", "--layout=sprung", code=2)
