"""From pyramids, life tables and groups to the kernel's tables and strata."""

from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from epi._kernel import apply
from epi.batch import Floats
from epi.errors import InputError, shown, warn
from epi.scenario import Scenario, files
from epi.scenario.keys import Data
from epi.scenario.lowering.context import Context
from epi.scenario.lowering.states import branches
from epi.scenario.people import PROTECTION, Ids
from epi.scenario.schema.ages import Files, TableFile
from epi.scenario.schema.fields import day_range, in_days
from epi.weighted import total

if TYPE_CHECKING:
    from epi.readers.demography import ByAge

YEARS = 120
_USUAL_SD = 20.0
_MOST_STRATA = 1 << 16
# Each group that is picked by attributes has one bit of a word.
_MOST_NAMED = 64
# Siler's law, as infant, constant and senescent deaths a year. Life expectancy is 80 years.
_INFANT, _INFANT_FALL, _CONSTANT, _OLD, _OLD_RISE = 0.004, 3.0, 0.0002, 1.2e-5, 0.105


def lower_ages(context: Context) -> Data | None:
    scenario, given, people = context.scenario, context.settings, context.people
    if (ages := given.ages) is None:
        return None
    hazards = _hazards(_read(scenario, "ages.life_table", ages.life_table))
    alive, rates = apply("exp", -hazards), np.diff(hazards)
    # The years that a newborn can expect to live at each age: the stationary population.
    lived = np.divide(-np.diff(alive), rates, out=alive[:-1].copy(), where=rates > 1e-9)
    if total(lived) < 5:
        warn(
            f"ages.life_table: life expectancy is {total(lived):.1f} years. "
            "Its rates must be deaths per person and year, not per 1,000"
        )
    tables = _read(scenario, "ages.pyramid", ages.pyramid)
    counts = total(np.array([_by_year(table, lived) for table in tables])) if tables else lived
    ranges = []
    if ages.mean is not None:
        counts = _around(ages.mean, ages.sd or _USUAL_SD)
    elif not ages.sources and (age_ranges := given.contacts.age_ranges(people.size)):
        counts, starts = np.zeros(200), np.arange(0.0, 365 * 201, 365)
        for ids, span in age_ranges:
            first, end = map(in_days, span)
            ranges.append([ids.stop, first, end - first])
            counts += len(ids) * np.diff(np.interp(starts, [first, end], [0.0, 1.0]))
    elif not ages.sources and people.listed is not None:
        from epi.readers.demography import names_years_of_age

        for name in filter(names_years_of_age, people.listed.columns):
            warn(
                f"ages are drawn at random, though the people have the attribute {shown(name)}. "
                f"Give ages.attribute = {shown(name)} to use it, or ages.pyramid to draw them"
            )
    if not counts.any():
        raise InputError("ages.pyramid: it has nobody")
    reached = np.cumsum(counts)
    lowered = {
        "table": {"younger": (reached / reached[-1]).tolist(), "hazards": hazards.tolist()},
        "runs_per_network": given.contacts.runs_per_network,
        "groups": list(map(in_days, ages.groups)),
        "aging": ages.aging,
        "ranges": ranges,
    }
    if ages.attribute:
        years = people.attribute(ages.attribute, "ages.attribute").cast(float, strict=False)
        if years.has_nulls() or not years.is_between(0, YEARS).all():
            raise InputError(f"ages.attribute: everyone needs an age from 0 to {YEARS}")
        lowered["given"] = context.add_array(np.round(365 * years.to_numpy()).astype(np.uint32))
        lowered["exact"] = bool((years % 1).max())
    names = given.disease.state_names
    usual = {"M" if given.disease.maternal else names[0]: "rest"}
    return lowered | {"newborns": branches(context.data["ages"].get("newborns", usual), names)}


def _around(mean: float, sd: float) -> Floats:
    """The share of people in each year of age, from a normal law cut to the ages 0 to 100."""
    return np.diff(apply("normal_cdf", (np.arange(102.0) - mean) / sd))


def _read(scenario: Scenario, key: str, given: Files | None) -> list["ByAge"]:
    if given is None:
        return []
    from epi.readers.demography import death_rates, read_by_age

    paths: list[Path] = [path for own, path in files(scenario).items() if own.startswith(key)]
    tables = []
    for one, path in zip(given if isinstance(given, list) else [given], paths, strict=True):
        try:
            options = (
                (None if one.column is None else str(one.column), one.where)
                if isinstance(one, TableFile)
                else (None, None)
            )
            table = read_by_age(path, *options)
            tables.append(death_rates(table) if key == "ages.life_table" else table)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
    return tables


def _overlaps(table: "ByAge", end: float) -> Floats:
    """How much of each year of age lies in each of the table's groups."""
    bounds, years = np.array([*table.starts, end]), np.arange(YEARS)
    overlaps: Floats = np.diff(np.clip(bounds[:, None] - years, 0, 1), axis=0)
    return overlaps


def _hazards(tables: list["ByAge"]) -> Floats:
    """The hazard of death up to each birthday. Tables, as of the sexes, share the births evenly."""
    ages = np.arange(YEARS, dtype=float)
    rates = [total(_overlaps(t, YEARS) * np.array(t.values)[:, None]) for t in tables] or [
        _INFANT * apply("exp", -_INFANT_FALL * ages)
        + _CONSTANT
        + _OLD * apply("exp", _OLD_RISE * (ages + 0.5))
    ]
    hazards = np.pad(np.cumsum(rates, axis=1), ((0, 0), (1, 0)))
    least = hazards.min(axis=0)
    mixed = least - apply("log", total(apply("exp", least - hazards)) / len(hazards))
    rising: Floats = np.maximum.accumulate(mixed)
    return rising


def _by_year(table: "ByAge", lived: Floats) -> Floats:
    """Spread each age group evenly over its years, and an open last group by the life table."""
    shares = _overlaps(table, table.end or YEARS)
    shares[-1] *= 1 if table.end else lived + 1e-300
    sums = total(shares.T)
    return total(shares * np.divide(table.values, np.where(sums > 0, sums, 1))[:, None])


def lower_groups(context: Context) -> Data | None:
    """A kind is one combination of the groups that attributes put someone in. Kind 0 is in none."""
    disease, ages, people = context.settings.disease, context.settings.ages, context.people
    groups, protected = dict(sorted((disease.groups or {}).items())), _protected(context)
    if not (groups or protected):
        return None
    named: dict[str | float, Ids] = {
        name: people.where(group.where, f"disease.groups.{name}")
        for name, group in groups.items()
        if group.where
    }
    named |= protected.items()
    if protected and len(named) > _MOST_NAMED:
        raise InputError(
            f"population.people: {PROTECTION} has {len(protected):,} values above 0. With the "
            f"groups that have a where, there may be {_MOST_NAMED}; round them"
        )
    masks, lowered = np.zeros(people.size + 1 if named else 1, np.uint64), {}
    for bit, ids in enumerate(named.values()):
        masks[1 + ids.astype(int)] |= np.uint64(1 << bit)
    kinds, of_person = np.unique(masks, return_inverse=True)
    if len(kinds) * (2 * len(groups) + len(ages.groups if ages else [0])) > _MOST_STRATA:
        raise InputError(f"disease.groups: they make more than {_MOST_STRATA:,} kinds of people")

    def belong(name: str | float) -> list[bool]:
        mask = 1 << list(named).index(name) if name in named else 0
        return [kind & mask == mask for kind in kinds.tolist()]

    for name, group in groups.items():
        own, key = context.data["disease"]["groups"][name], f"disease.groups.{name}"
        lowered[name] = {
            "key": key,
            "ages": day_range(group.ages),
            "kinds": belong(name),
            **{factor: own[factor] for factor in ("susceptibility", "infectiousness")},
            "outcomes": [
                {"key": f"{key}.{way}.{state}", "state": disease.state_names.index(state)}
                | {"on_infection": way != "next", "branches": branches(to, disease.state_names)}
                for way in ("next", "on_infection")
                for state, to in own.get(way, {}).items()
            ],
        }
    for first, second in combinations(lowered.values(), 2):
        _refuse_rivals(first, second)
    of_people = {"kinds": context.add_array(of_person[1:].astype(np.uint32))} if named else {}
    alike: Data = {"key": "population.people", "ages": None, "infectiousness": 1, "outcomes": []}
    by_level = [alike | {"kinds": belong(one), "susceptibility": 1 - one} for one in protected]
    return of_people | {"groups": [*lowered.values(), *by_level]}


def _protected(context: Context) -> dict[float, Ids]:
    """The people whom the table of people gives each level of protection. Each level is a group."""
    if (shares := context.people.protections()) is None or not shares.any():
        return {}
    if context.settings.ages and context.settings.ages.aging:
        warn(f"population.people: a newborn takes over the {PROTECTION} of whom they replace")
    order = np.argsort(shares, kind="stable").astype(np.uint32)
    levels, firsts = np.unique(shares[order], return_index=True)
    by_level = zip(levels.tolist(), np.split(order, firsts[1:]), strict=True)
    return {level: ids for level, ids in by_level if level > 0}


def _refuse_rivals(first: Data, second: Data) -> None:
    spans = [group["ages"] or [0, 2**31] for group in (first, second)]
    if max(span[0] for span in spans) < min(span[1] for span in spans) and any(
        map(min, first["kinds"], second["kinds"])
    ):
        taken = {(one["state"], one["on_infection"]): one["key"] for one in first["outcomes"]}
        for one in second["outcomes"]:
            if rival := taken.get((one["state"], one["on_infection"])):
                raise InputError(f"{rival} and {one['key']} can apply to the same person")
