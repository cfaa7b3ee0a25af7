"""Scenarios that mix the model's features at random, and their runs as the kernel gives them."""

import random

import numpy as np

import epi
from epi import _kernel
from epi.batch import evaluate
from epi.studies.runs import Runs
from scenarios import BRANCHING, PRESETS, preset

STAYS = [{"geometric": 4}, {"geometric": 30}, {"fixed": 3}, {"poisson_hazard": 5}, {"poisson": 60}]


def edge_file(folder, size, draw, contacts=4):
    """With a weight and a day for each edge, repeats and loops."""
    lines = [f"{person} {(person + 1) % size} 1 0" for person in range(size)]
    for _ in range(contacts * size):
        ends = draw.randrange(size), draw.randrange(size)
        lines.append(f"{ends[0]} {ends[1]} {draw.choice([0.5, 1, 3])} {draw.randrange(3)}")
    path = folder / f"edges-{draw.random()}.txt"
    path.write_text("\n".join(lines))
    return {"kind": "file", "path": str(path), "columns": [1, 2], "weights": False}


def _contacts(folder, size, draw, kind):
    if kind == "file":
        options = [{}, {"weights": 3}, {"directed": True}]
        options.append({"time": 4, "time_unit": "days", "replay": True, "repeat": True})
        return edge_file(folder, size, draw) | draw.choice(options)
    if kind == "town":
        return epi.load("leganes").to_dict()["contacts"]
    table = {"kind": kind, "mean_degree": draw.choice([4, 8, 16])}
    return table | ({"storage": draw.choice(["auto", "stored"])} if kind == "random" else {})


def _interventions(draw, size, with_ages):
    orders = ["random", "highest_degree", "degree", *["oldest"] * with_ages]
    all_of_them = {
        "vaccine": {"kind": "vaccination", "start": 2, "coverage": 0.6, "by": draw.choice(orders)}
        | draw.choice([{}, {"doses_per_day": 7.3}, {"doses_per_day": 0.1}])
        | draw.choice([{"mode": "leaky", "efficacy": 0.7, "waning": 9}, {"delay": 2}]),
        "closure": {"kind": "transmission", "factor": draw.choice([0, 0.4, 1.5]), "days": 8}
        | draw.choice([{"start": 4}, {"when": {"count": "infections", "above": 3}}]),
        "seasons": {"kind": "seasonal", "amplitude": 0.3, "period": 20},
        "imports": {"kind": "imports", "start": 3, "count": draw.choice([2, size]), "per_day": 0.7},
        "tests": {"kind": "testing", "chance": 0.6, "delay": 1, "effect": 0.7},
    }
    return {name: table for name, table in all_of_them.items() if draw.random() < 0.4}


def mixture(number, folder, kinds=("random", "random", "file", "town", "scale_free", "layers")):
    """Any of them can be split among threads or ranks."""
    draw = random.Random(number)
    kind, model = kinds[number % len(kinds)], draw.choice([*PRESETS, None])
    size = draw.choice([700, 2500] if kind == "town" else [23, 700, 2500])
    disease = {"transmission": 0.1, "states": BRANCHING}
    if model:
        disease = preset(model, draw.choice([0.03, 0.1, 0.3]))
        disease |= {key: draw.choice(STAYS) for key in PRESETS[model]}
    if kind == "layers":
        home = _contacts(folder, size, draw, "small_world")
        work = _contacts(folder, size, draw, "random") | {"hours": [8, 16]}
        contacts = {"layers": {"home": home, "work": work}}
    else:
        contacts = _contacts(folder, size, draw, kind)
    cases = draw.choice([5, "30%", {"count": 5, "by": "highest_degree"}])
    data = {"days": 25, "seed": number, "runs": 2, "population": {"size": size}}
    data |= {"contacts": contacts, "disease": disease, "initial": {"I": cases}}
    lives = draw.choice([None, None, "ages", "rates", "hours"])
    if kind == "town" or lives == "ages":
        data["ages"] = {"groups": [0, 20, 60], "aging": kind != "town"}
        disease["groups"] = {"young": {"ages": [0, 20], "infectiousness": 0.4}}
    elif lives == "rates" and "replay" not in contacts:
        data["population"] |= {"birth_rate": 4000, "death_rate": 3000}
    elif lives == "hours":
        data |= {"step_minutes": 480, "output_minutes": draw.choice([480, 1440])}
    if draw.random() < 0.6:
        data["interventions"] = _interventions(draw, size, "ages" in data)
    return epi.Scenario(data)


def rows(scenario, parts=1, **options):
    """Every column of every run, each run split among that many threads."""
    batch = Runs(scenario).ask(0, scenario["runs"])
    return np.array(
        evaluate(batch, _kernel.Pool(parts, 10**10, always_splits=parts > 1, **options))
    )
