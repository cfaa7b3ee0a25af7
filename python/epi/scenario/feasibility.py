"""Refusing, before any work, a scenario that can't be run at some point that a study may reach."""

from collections.abc import Iterable, Mapping
from itertools import product

from epi.batch import Estimate, Plan
from epi.errors import InputError
from epi.machine import require_memory
from epi.scenario import Scenario, changed, in_full, keys
from epi.scenario.lowering import can_vary, lower
from epi.scenario.people import people_of
from epi.scenario.schema import Key, properties

_MOST_CORNERS = 1024


def check(plan: Plan, point: tuple[float, ...] = (), *, ranks: int = 1) -> Estimate:
    """Make the kernel's own checks, and check that one run can start in the memory that is free."""
    estimate = plan.estimate(point)
    what = f"a run of {estimate.people:,} people"
    fix = "Lower population.size"
    if estimate.storage == "stored":
        what = f"storing {estimate.people:,} people with {estimate.mean_degree:g} contacts each"
        fix += ' or contacts.mean_degree; without reinfection, storage = "revealed" needs little'
    require_memory(estimate.least_bytes / ranks, what + ", on each rank," * (ranks > 1), fix)
    return estimate


class ParameterBox:
    """A scenario with some numbers left open, each between a lowest and a highest value."""

    def __init__(self, scenario: Scenario, ranges: Mapping[str, tuple[float, float]]) -> None:
        lows, highs = ({key: ends[end] for key, ends in ranges.items()} for end in (0, 1))
        # A share of 0 can be a bound, though not a setting.
        lows |= {key: 1e-9 for key, low in lows.items() if _is_scale(key) and low == 0}
        people_of(changed(scenario, highs))
        self.scenario = changed(scenario, lows)
        data = in_full(self.scenario)
        values = {key: keys.find(data, keys.split(key)) for key in ranges}
        for key, value in values.items():
            path = keys.split(key)
            if path[0] == "interventions" and not data[path[0]][path[1]]["enabled"]:
                raise InputError(f"{key} can't be varied, because {path[1]} is not enabled")
            if key == "population.size" and not can_vary(scenario, key):
                raise InputError(f"{key}: a town's can be swept by steps, but not drawn or fitted")
            if not can_vary(scenario, key) or not (
                isinstance(value, int | float) or _is_scale(key)
            ):
                raise InputError(
                    f"{key} can't be varied. Numbers under population, disease, initial and "
                    "interventions can, and so can those that shape or weigh the contacts, and "
                    "those that say how the cases of a fit are reported"
                )
        # The keys that the schema holds to whole numbers.
        self.whole = {key for key, value in values.items() if isinstance(value, int)}
        self.ranges = dict(ranges)
        self.plan = lower(self.scenario, ranges)
        # Every rule between numbers is hardest to keep at a corner.
        self.estimates = [check(self.plan, corner) for corner in corners(list(ranges.values()))]


def _is_scale(key: str) -> bool:
    return Key.SCALE in properties(key)


def corners(ranges: list[tuple[float, float]]) -> Iterable[tuple[float, ...]]:
    """All the corners of a box; or if they are too many, the two extremes and their neighbours."""
    if 2 ** len(ranges) <= _MOST_CORNERS:
        return dict.fromkeys(product(*ranges))
    return [
        tuple(ends[end != (axis == flipped)] for axis, ends in enumerate(ranges))
        for end in (False, True)
        for flipped in range(-1, len(ranges))
    ]
