"""Bad input is refused before any work, with its key and value."""

import contextlib
import json
import random
import re
from pathlib import Path

import numpy as np
import pytest

import epi
from damage import EFFORT
from epi import _kernel
from epi.batch import Plan
from epi.scenario import keys
from epi.scenario.lowering import lower
from scenarios import BRANCHING, on_edges, small, small_fit

OWN = {"disease": {"transmission": 0.1, "states": BRANCHING}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"disease.transmission": 1.5}, "disease.transmission = 1.5: must be a probability"),
        ({"disease.transmission": float("nan")}, "disease.transmission = nan"),
        (
            {"disease.transmision": 0.1},
            "disease.transmision = 0.1: unknown key. Did you mean transmission?",
        ),
        ({"populaton.size": 5}, "populaton: unknown key. Did you mean population?"),
        ({"contacts.degree": 5}, "contacts.degree = 5: unknown key. Did you mean mean_degree?"),
        ({"contacts.kind": "randm"}, 'contacts.kind = "randm": unknown kind. Did you mean random?'),
        ({"contacts.mean_degree": 60}, "contacts.mean_degree = 60: must be from 0 to 59"),
        ({"contacts.mean_degree": "6"}, 'mean_degree = "6": must be a number, without quotes'),
        (
            {"initial": {"E": 40, "I": 21}},
            "initial = 61 people: that is more than the population of 60",
        ),
        ({"initial.I": 2**40}, "initial.I = 1099511627776"),
        (
            {"initial.I": 0.01},
            'initial.I = 0.01: must be a whole number of people, a share such as "1%"',
        ),
        ({"initial.I": "101%"}, "can't pass 100%"),
        ({"initial.X": 1}, "initial.X = 1: no such state"),
        ({"initial.I": ["a"]}, "Only files give labels"),
        ({"days": -1}, "days = -1: must be at least 0"),
        ({"days": True}, "days = true: must be a whole number"),
        ({"days": 100_001}, "must be at most 100,000"),
        ({"population.size": 3e9}, "must be at most 2,000,000,000"),
        ({"population.size": None}, "population.size: missing"),
        ({"population.birth_rate": 300_000, "days": 100}, "more than 4000000000 people would live"),
        ({"disease.latent": 5}, "disease.latent = 5: must be one law"),
        ({"disease.latent.poisson": 0.5}, "disease.latent.poisson = 0.5: must be at least 1"),
        ({"disease.latent.uniform": {"min": 5, "max": 2}}, "disease.latent.uniform.max = 2"),
        ({"disease.immune.fixed": 5}, "disease.immune: SEIR doesn't use this duration"),
        ({"disease.model": "SEIRS"}, "disease.immune: missing"),
        ({"format": 2}, "update epi"),
        (
            OWN | {"disease.states.E.next.A": 0.2},
            "disease.states.E.next = chances adding up to 0.9",
        ),
        (OWN | {"disease.states.A.next": "X"}, 'there is no state "X"'),
        (OWN | {"disease.states.=cmd": {}}, "a name is a letter"),
        (OWN | {"disease.transmission": 0.6}, "disease.states.P.infectiousness = 2"),
        (
            {"population.size": 2e9, "contacts.mean_degree": 1000, "contacts.storage": "stored"},
            "storing 2,000,000,000 people with 1000 contacts each needs about 8,316.0 GB of memory",
        ),
        ({"runs": 10**9}, "keeping 1,000,000,000 runs"),
    ],
)
def test_scenarios(changes, message):
    with pytest.raises(epi.InputError, match=re.escape(message)):
        epi.simulate(small(changes))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"initial.I": ["anna"]}, 'has no label "anna". Did you mean ann?'),
        ({"initial": {"E": ["ann"], "I": ["ann"]}}, '"ann" is placed twice'),
        ({"population.size": 9}, "the network file has 3 people"),
        ({"contacts.path": "nowhere.txt"}, "nowhere.txt: No such file"),
    ],
)
def test_network_files(tmp_path, changes, message):
    scenario = small(on_edges(tmp_path, [("ann", "bo"), ("bo", "cy")]))
    with pytest.raises(epi.InputError, match=re.escape(message)):
        epi.simulate(scenario.set(changes))


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        (None, "there is no [sweep] table"),
        ({"disease.transmission": [0.1, 1.5]}, "in the sweep, disease.transmission = 1.5"),
        ({"disease.transmission": [0.1, float("nan")]}, "disease.transmission = nan"),
        ({"disease.transmision": [0.1]}, "Did you mean transmission?"),
        (
            {"disease.transmission": {"from": 0, "to": 1, "step": 1e-12}},
            "limit of 1,000,000 values",
        ),
        ({"disease.transmission": {"from": 0, "to": 1, "step": 0}}, "step = 0: must be above 0"),
        ({"disease.transmission": 0.1}, "must be a list of values"),
        ({"initial.I": [1, 1.5, 2]}, "initial.I = 1.5: must be a whole number"),
        ({"initial.I": [1, 50], "population.size": [20, 100]}, "more than the population of 20"),
        ({"runs": [1, 2]}, "runs can't be swept"),
    ],
)
def test_sweeps(tmp_path, grid, message):
    with pytest.raises(epi.InputError, match=re.escape(message)):
        epi.sweep(small({"sweep": grid}), out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fit": None}, "there is no [fit] table"),
        ({"fit.column": "casos"}, "(in a scenario, column). Did you mean cases?"),
        ({"fit.observe": "H"}, 'fit.observe = "H": nothing is called'),
        ({"fit.scale": [2, 1]}, "fit.scale = [2, 1]: must be a number above 0, or [min, max]"),
        ({"fit.parameters.disease.transmission": [0.2, 0.1]}, "lower bound is above the upper"),
        ({"fit.parameters.disease.transmission": [0, 2]}, "disease.transmission = 2.0"),
        ({"fit.parameters.days": [200, 300]}, "days can't be varied"),
        ({"days": 100}, "days = 100: the data go on to day 188"),
        ({"fit.start": "2009-06-01"}, "the data have no dates"),
    ],
)
def test_fits(changes, message):
    with pytest.raises(epi.InputError, match=re.escape(message)):
        epi.fit(small_fit(changes))


ODD_NUMBERS = [-1, -0.0, 0, 5e-324, 1e-300, 1e-9, 0.5, 1, 1 + 1e-9, 2, 59, 1e5, 1e10, 1e308]
ODD_VALUES = [
    *ODD_NUMBERS,
    float("nan"),
    float("inf"),
    2**64,
    "",
    "x",
    "5%",
    True,
    None,
    [],
    [1, 2],
    {},
]
BUSY = OWN | {"population.birth_rate": 3000, "population.death_rate": 3000, "days": 12}
BUSY |= {
    "disease.states.A.duration.gamma": {"mean": 4, "sd": 2},
    "disease.states.I.duration.lognormal": {"mean": 4, "sd": 2},
}
BRIEF = {"population.size": 200, "days": 3, "step_minutes": 60, "compare": None, "until": None}
RICH = dict.fromkeys(("fit", "sweep", "design", "compare")) | {"interventions.tests.end": 11}
BASES = [
    *(small(BUSY | {"contacts.storage": storage}) for storage in ("auto", "stored")),
    epi.load(Path(__file__).parents[1] / "formats/2/scenario.toml").set(
        RICH | {"days": 12, "runs": 1}
    ),
    epi.load("leganes").set(BRIEF | {"interventions.campaign.enabled": True, "initial.I": 5}),
    epi.load("covid-space").set(BRIEF | {"interventions.lockdown.enabled": True}),
]
TRIES = 1500 * EFFORT // len(BASES)


@pytest.mark.parametrize("base", range(len(BASES)))
def test_any_value_at_any_key_runs_or_is_refused(base):
    scenario, draw = BASES[base], random.Random(base)
    paths = [key for key, _ in keys.leaves(scenario.to_dict())]
    paths = [key for key in paths if key not in ("days", "population.birth_rate")]
    paths += [
        "contacts",
        "disease",
        "disease.states",
        "fit",
        "sweep",
        "initial",
        "fit.parameters.x",
    ]
    for _ in range(TRIES):
        changes = {key: draw.choice(ODD_VALUES) for key in draw.sample(paths, draw.randint(1, 2))}
        with contextlib.suppress(epi.InputError):
            assert (epi.simulate(scenario.set(changes))["S"] >= 0).all(), changes


@pytest.mark.parametrize("base", range(len(BASES)))
def test_the_kernel_checks_its_own_input(base):
    """A panic is not a `Refusal`, and fails this."""
    plan, draw = lower(BASES[base]), random.Random(base)

    def numbers(node):
        for place, value in node.items() if isinstance(node, dict) else enumerate(node):
            if isinstance(value, dict | list):
                yield from numbers(value)
            elif type(value) in (int, float) and place not in ("days", "birth_rate"):
                yield node, place

    for _ in range(TRIES):
        spec = json.loads(plan.spec)
        for node, place in draw.sample(list(numbers(spec)), draw.randint(1, 2)):
            node[place] = draw.choice([*ODD_NUMBERS, {"column": 3}])
        with contextlib.suppress(_kernel.Refusal):
            parsed = Plan(json.dumps(spec), plan.inputs).parsed
            work = (parsed, 1, np.zeros(1, np.uint64), np.empty((1, 0)))
            counts, done = _kernel.Pool(
                parts := draw.choice([1, 1, 2]), 10**8, parts > 1
            ).trajectories(work, None)
            assert (done, counts.min()) == (1, 0), spec
