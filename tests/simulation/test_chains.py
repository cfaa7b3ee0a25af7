"""The table of cases, against a plain reading of the table of events."""

import polars as pl
import pytest

import epi
from epi.scenario import settings
from mixtures import mixture
from scenarios import small

SCHEMA = dict.fromkeys(("case", "person", "day", "infector", "parent", "layer"), pl.Int64)
SCHEMA |= dict.fromkeys(("generation", "interval", "secondary"), pl.Int64)
SCHEMA |= dict.fromkeys(("person", "infector", "layer"), pl.String)


def cases_in(events, active):
    """The events are in the order of the cases."""
    cases, by_person = [], {}
    for day, person, before, after, infector, layer in events.rows():
        own = by_person.setdefault(person, [])
        is_counted = any(case["day"] == day and case["infector"] for case in own)
        if infector is None and (is_counted or before in active or after not in active):
            continue
        earlier = [case for case in by_person.get(infector, []) if case["day"] < day]
        case = dict.fromkeys(SCHEMA) | {"generation": 0, "secondary": 0, "case": len(cases)}
        case |= {"person": person, "day": day, "infector": infector, "layer": layer}
        for parent in earlier[-1:]:
            parent["secondary"] += 1
            case |= {"parent": parent["case"], "generation": parent["generation"] + 1}
            case["interval"] = pytest.approx(day - parent["day"])
        cases.append(case)
        own.append(case)
    return cases


@pytest.mark.parametrize("number", range(18))
def test_the_tree_is_what_the_events_say(tmp_path, number):
    scenario = mixture(number, tmp_path)
    simulation, given = epi.Simulation(scenario).finish(), settings(scenario)
    in_days = dict.fromkeys(("day", "interval"), pl.Float64) if given.steps_per_day > 1 else {}
    assert simulation.tree.schema == pl.Schema(SCHEMA | in_days)
    assert simulation.tree.to_dicts() == cases_in(simulation.events, given.disease.active_states)


@pytest.mark.parametrize("cases", [0, 1, 2])
def test_a_tree_of_few_cases_has_the_same_columns(cases):
    tree = epi.Simulation(small({"initial.I": cases})).tree
    assert tree.schema == pl.Schema(SCHEMA)
    assert tree["parent"].to_list() == tree["layer"].to_list() == [None] * cases
