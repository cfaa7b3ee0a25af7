"""Death rates from whichever column of a life table the user has."""

import re
from dataclasses import replace

import numpy as np

from epi._kernel import apply
from epi.corrections import Correction, applies
from epi.errors import InputError, shown, warn
from epi.readers.demography.by_age import ByAge

# These match the names of columns, without spaces or signs.
_CHANCES = (
    r"n?qxn?(?![a-z]{3}).*|.*prob.*(dy|dea|mor|muer|déc|dec).*|(death|mort|sterbe).*(prob|wahr).*"
    r"|quotient.*|(risk|risque|riesgo|risco).*(dy|dea|mor|muer|déc).*|вероятность(смерти|умереть).*"
    r"|死亡[確概]率"
)
_RATES = r"n?mx.*|.*(rate|hazard).*|(tasa|taux|taxa|tasso).*"
_SURVIVALS = r"n?pxn?|.*prob.*surv.*|surv.*prob.*"
_SURVIVORS = r"lx|.*(survivors|survivants|supervivientes|überlebende).*"
_OTHERS = r"n?[deta]xn?|.*expectancy.*"
# A symbol can also be one word of a longer name, as in qx_female or 1000qx.
_SYMBOL = re.compile(r"(?<![a-z])n?([qplm]x)(?![a-z])", re.IGNORECASE)
# The most by which the rate of an open last group may pass that of the group before it.
_STEEPEST = 2.5
# The numbers of people that a life table may count per.
_RADICES = (100, 1000, 10_000, 100_000, 1_000_000)
# A floor under the death rates of the old, set below those of long-lived populations. It has the
# yearly rate at the age of 60, the rise of its logarithm in a year, and the most that it reaches.
_OLD_AGE, _LEAST_RATE, _LEAST_RISE, _LEAST_CEILING = 60, 0.00087, 0.14, 0.25


def death_rates(table: ByAge) -> ByAge:
    """Return the table with deaths per person and year.

    A column of the chances of dying within each group (qx), of surviving it (px) or of those who
    reach it (lx) is known by its name, and one of chances also by its last value of 1.
    """
    symbol, values = _SYMBOL.search(table.column), np.array(table.values)
    name = symbol[1] if symbol else re.sub(r"[\W_]", "", table.column)
    kinds = (_CHANCES, _SURVIVALS, _SURVIVORS, _OTHERS)
    kind = next((kind for kind in kinds if re.fullmatch(kind, name.casefold())), None)
    is_rate = re.fullmatch(_RATES, name.casefold())
    is_guess = not (kind or is_rate) and len(values) > 2 and values[-1] == 1 > values[:-1].max()
    # Death rates never fall all the way from a round number, as survivors do.
    is_falling = len(values) > 2 and (np.diff(values) <= 0).all() and values[-1] < values[0]
    if not (kind or is_rate) and is_falling and values[0] in (1, *_RADICES):
        kind = _SURVIVORS
    if not (kind or is_rate or is_guess) and _could_be_chances(table):
        warn(
            f"{shown(table.column)} was read as deaths per person and year, but could be the "
            "chances of dying within each age group. Call the column qx if it has chances; mx "
            "stops this warning"
        )
    if not ((kind or is_guess) and applies(Correction.LIFE_TABLES)):
        return table
    if kind == _OTHERS or name == "Lx":
        raise InputError(
            f"{shown(table.column)} can't give death rates; name mx, qx or lx in `column`"
        )
    if is_guess:
        warn(
            f"{shown(table.column)} ends in 1, so it was read as the chances of dying within each "
            "age group. Call the column qx if it is, or mx if it has deaths per person and year"
        )
    if kind == _SURVIVORS:
        surviving = np.append(values[1:] / np.maximum(values[:-1], 1e-300), 0)
    else:
        stated = re.sub(r"\D", "", table.column) if values.max() > 1 else ""
        shares = values / next(
            (per for per in _RADICES if per == values[-1] or str(per) == stated), 1
        )
        surviving = shares if kind == _SURVIVALS else 1 - shares
    if not ((surviving >= 0) & (surviving <= 1)).all():
        rule = "never rise" if kind == _SURVIVORS else "be chances, from 0 to 1"
        raise InputError(f"the values of {shown(table.column)} must {rule}")
    widths = np.diff(table.starts).tolist()
    widths.append(table.end - table.starts[-1] if table.end else widths[-1] if widths else 1)
    rates = (0 - apply("log", np.where(surviving > 0, surviving, 1)) / widths).tolist()
    # That all who reach a group die in it says nothing of how soon, so the trend goes on.
    for at in np.flatnonzero(surviving == 0).tolist():
        before, last = [0.0, 0.0, *rates[:at]][-2:]
        rates[at] = min(last * min(max(last / before, 1), _STEEPEST), 10) if before else last or 1
    return replace(table, values=tuple(rates))


def _could_be_chances(table: ByAge) -> bool:
    """Whether the values would give other rates as chances, and ones that people could have."""
    bounds = np.array([*table.starts, *([table.end] if table.end else [])])
    widths, values = np.diff(bounds), np.array(table.values[: len(bounds) - 1])
    if not len(values) or max(table.values) > 1 or values.max() == 1:
        return False
    rates = -apply("log", 1 - values) / widths
    past = np.array([bounds[-2] + widths[-1] / 2 - _OLD_AGE])
    least = min(_LEAST_RATE * apply("exp", _LEAST_RISE * past)[0], _LEAST_CEILING)
    is_too_slow = bounds[-2] >= _OLD_AGE and rates[-1] < least
    return bool((np.abs(rates - values) > 0.1 * values).any() and not is_too_slow)
