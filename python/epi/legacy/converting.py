"""Converting between the Sísifo files and epi's scenarios, tables and sweeps."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from epi.errors import InputError, shown, warn
from epi.legacy.numbers import within
from epi.legacy.problems import KEYS, SEEDS, Problem, about, file_name
from epi.legacy.solutions import Solution, read_solution
from epi.legacy.solving import STATES
from epi.scenario import Scenario, changed, in_full, keys, settings, title
from epi.terminal import plural

if TYPE_CHECKING:
    import polars as pl

    from epi.legacy.script import Script
    from epi.legacy.settings import Settings
    from epi.results.runs import Result

_BY_PATH = {key.in_scenario: name for name, key in KEYS.items()}
# Problems are named by six digits.
_MOST_POINTS = 999_999


def nearest_problem(scenario: Scenario, name: str) -> Problem:
    """Return the scenario as a problem, with 0 for each number that it doesn't have."""
    data = in_full(scenario)
    found = {key: keys.find(data, own.in_scenario.split(".")) for key, own in KEYS.items()}
    numbers = {key: x if isinstance(x, int | float) else 0 for key, x in found.items()}
    numbers["generador"] += SEEDS * settings(scenario).first_run
    return Problem(name, numbers)


def solution_of(result: "Result", name: str) -> Solution:
    """Return any scenario's result as a solution, with a column for each of its states."""
    given = settings(result.scenario)
    if given.days < 1:
        raise InputError("days = 0: a solution has a row for each day, so it needs at least one")
    sums = np.array(
        [result[state][:, :: given.rows_per_day].sum(axis=0) for state in result.states]
    )
    active = [result.states.index(state) for state in given.disease.active_states]
    problem = nearest_problem(result.scenario, name)
    known = {"nodos": int(sums[:, 0].sum()) // given.runs}
    if result.seed >= SEEDS or not 0 < problem.numbers["generador"] <= KEYS["generador"].high:
        warn(f"a generador can't say seed {result.seed}, run {given.first_run}, so it is left as 0")
        known["generador"] = 0
    return Solution.of(replace(problem, numbers={**problem.numbers, **known}), sums, active)


def name_for(scenario: Scenario) -> str:
    try:
        return file_name(title(scenario))
    except InputError:
        return "problema"


def problems_of(scenario: Scenario) -> Iterator[Problem]:
    """Yield a problem for each point of the sweep, or a single one if there is no sweep."""
    from epi.scenario.provenance import recorded
    from epi.scenario.sweep_grid import Grid

    scenario = recorded(scenario, study="sweep")
    with about(f"seed = {scenario['seed']}, in a problem"):
        within(scenario["seed"], 1, SEEDS - 1)
    plain = changed(scenario, dict.fromkeys(["sweep", "design", "fit", "provenance"]))
    problem = nearest_problem(plain, name_for(scenario))
    for key, own in KEYS.items():
        with about(f"{own.in_scenario}, as a problem's {key}"):
            within(problem.numbers[key], own.low, own.high)
    ours, theirs = (dict(keys.leaves(in_full(one))) for one in (plain, problem.scenario()))
    differing = [key for key in ours | theirs if ours.get(key, 0) != theirs.get(key, 0)]
    swept = [key for key in settings(scenario).sweep or () if key not in _BY_PATH or key == "seed"]
    if keys_lost := differing + swept:
        raise InputError(
            f"{keys_lost[0]}: a problem file can't say this. It is SEIR on a random network, "
            "with counts at the start and poisson_hazard stays"
        )
    if not settings(scenario).sweep:
        yield problem
        return
    if (grid := Grid(scenario)).size > _MOST_POINTS:
        raise InputError(f"sweep: {grid.size:,} points pass the limit of {_MOST_POINTS:,} problems")
    table = grid.table(np.arange(grid.size))
    if others := [key for key in grid.keys if not table[key].dtype.is_numeric()]:
        raise InputError(f"{others[0]}: a problem file has only a number for it")
    for at, point in enumerate(table.iter_rows(named=True), 1):
        numbers = {**problem.numbers, **{_BY_PATH[key]: value for key, value in point.items()}}
        yield Problem(f"{problem.name}{at:06}", numbers)


def counts_in(script: "Script") -> list[float] | None:
    """Return the script's data, if it has just one list of several plain numbers."""
    lists = [node.children for node in script.tree.find_data("list")]
    plain = [
        items
        for items in lists
        if len(items) > 1 and all(getattr(one, "data", "") == "number" for one in items)
    ]
    tokens: list[Any] = plain[0] if len(plain) == 1 else []
    return [float(one.children[0].replace("*^", "e")) for one in tokens] or None


def fit_scenario(given: "Settings", data: str, periods: int) -> Scenario:
    """Translate a fit's model, bounds and swarm.

    A script can't be translated, so the loss is epi's own.
    """
    if given.solver:
        raise InputError(
            f"{given.source} names a solver, whose model epi doesn't know. "
            "If it is the original one, leave that line empty"
        )
    middles = {key: (one.low + one.high) / 2 for key, one in given.fitted.items()}
    problem = given.problem(
        {key: int(x) if given.is_whole(key) else x for key, x in middles.items()}
    )
    parameters = {
        KEYS[key].in_scenario: {"min": one.low, "max": one.high}
        | ({"speed": speed} if (speed := max(abs(one.slowest), abs(one.fastest))) else {})
        for key, one in given.fitted.items()
    }
    period = 7 if 7 * periods <= problem.days + 1 else 1
    fit = {
        "data": data,
        "column": "cases",
        "period_days": period,
        "observe": "I",
        "scale": [0, 1e9],
        "runs_per_point": problem.runs,
        "pso": given.swarm.model_dump(),
        "parameters": parameters,
        "evaluations": given.swarm.particles * given.iterations * problem.runs,
    }
    warn(
        f"a script can't be converted. In its place, [fit] has the RMSE of I, scaled, against "
        f"{shown(data)} in periods of {plural(period, 'day')}: "
        f"check that this is what {given.script} does"
    )
    return changed(problem.scenario(), {"fit": fit})


def table_of(assignments: dict[str, Any], file: str) -> "pl.DataFrame":
    """Return a table with a row for each day of a solution, and its problem's numbers."""
    import polars as pl

    def are_numbers(row: Any, count: int) -> bool:
        return type(row) is tuple and len(row) == count and {*map(type, row)} <= {int, float}

    rows, problem = assignments["resultado"], assignments.get("problema")
    if not (type(rows) is tuple and rows and all(are_numbers(row, len(STATES)) for row in rows)):
        raise InputError(f"{file}: its rows are not all of four numbers, for S, E, I and R")
    if not (type(problem) is tuple and are_numbers(problem[1:], len(KEYS))):
        raise InputError(f"{file}: its problema is not a name and {len(KEYS)} numbers")
    constants = [pl.lit(Path(file).stem).alias("nombre")]
    for (key, own), number in zip(KEYS.items(), problem[1:], strict=True):
        if own.whole and not (abs(number) < 2**63 and number % 1 == 0):
            raise InputError(f"{file}: {key} = {shown(number)} is not a whole number of 64 bits")
        value, kind = (int(number), pl.Int64) if own.whole else (float(number), pl.Float64)
        constants.append(pl.lit(value, kind).alias(key))
    table = pl.DataFrame(np.array(rows, float), STATES, orient="row")
    return table.select(*constants, pl.int_range(len(rows)).alias("day"), *STATES)


def tables_in(paths: list[Path]) -> Iterator["pl.DataFrame"]:
    return (table_of(read_solution(path)[0], str(path)) for path in paths)
