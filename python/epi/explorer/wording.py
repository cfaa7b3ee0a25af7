"""Plain words for a scenario's keys, values, states and interventions."""

import datetime
import re
from typing import Any

from epi.scenario import keys
from epi.scenario.schema import Settings
from epi.scenario.schema.interventions import (
    Imports,
    Intervention,
    Movement,
    Seasonal,
    Testing,
    Transmission,
    Vaccination,
)

_MEAN = r"(?:poisson|geometric|\w+\.mean)"
_ANY_LAYER = r"contacts(?:\.layers\.[^.]+)?"
# Each row has a pattern of keys, their label, and whether their values are shares.
_KEYS = [
    (r"disease\.transmission", "Chance of infecting a contact, each {per}", True),
    (rf"disease\.latent\.{_MEAN}", "Average days from infection to being infectious", False),
    (
        r"disease\.latent\.(?:fixed|poisson_hazard)",
        "Days from infection to being infectious",
        False,
    ),
    (rf"disease\.infectious\.{_MEAN}", "Average days of being infectious", False),
    (r"disease\.infectious\.(?:fixed|poisson_hazard)", "Days of being infectious", False),
    (rf"disease\.immune\.{_MEAN}", "Average days that immunity lasts", False),
    (r"disease\.immune\.(?:fixed|poisson_hazard)", "Days that immunity lasts", False),
    (rf"disease\.states\.(\w+)\.duration\.{_MEAN}", "{0}: average days", False),
    (r"disease\.states\.(\w+)\.duration\.(?:fixed|poisson_hazard)", "{0}: days", False),
    (r"disease\.states\.(\w+)\.(?:next|on_infection)\.(\w+)", "Share from {0} to {1}", True),
    (r"disease\.states\.(\w+)\.infectiousness", "{0}: relative infectiousness", False),
    (r"disease\.states\.(\w+)\.susceptibility", "{0}: relative chance of infection", True),
    (r"disease\.drift\.sd", "Random change in the spread within a week", True),
    (r"disease\.drift\.half_life", "Days in which half of a random change wears off", False),
    (r"disease\.model", "Course of the disease", False),
    (r"initial\.(\w+)(?:\.count)?", "People at the start: {0}", False),
    (r"population\.size", "People in the population", False),
    (r"population\.birth_rate", "Births a year, per 1,000 people", False),
    (r"population\.death_rate", "Deaths from other causes a year, per 1,000 people", False),
    (rf"{_ANY_LAYER}\.mean_degree", "Average contacts of each person", False),
    (rf"{_ANY_LAYER}\.weight", "Closeness of contacts", False),
    (rf"{_ANY_LAYER}(?:\.path)?", "Who meets whom", False),
    (r"days", "Days simulated", False),
    (r"start", "Date of the first day", False),
    (r"fit(?:\.series\.[^.]+)?\.scale", "Share of cases that are reported", True),
    (r"fit\.offset", "Days from the start of the outbreak to the first report", False),
    (r"interventions\.[^.]+\.start", "Starts on day", False),
    (r"interventions\.[^.]+\.end", "Ends on day", False),
    (r"interventions\.[^.]+\.days", "Days that it lasts", False),
    (r"interventions\.[^.]+\.when\.(?:above|below)", "Count that sets it off", False),
    (r"interventions\.[^.]+\.until\.(?:above|below)", "Count that ends it", False),
    (r"interventions\.[^.]+\.factor", "Level while it is on, where 100% is normal", True),
    (r"interventions\.[^.]+\.factor\.between", "How the level goes from point to point", False),
    (r"interventions\.[^.]+\.amplitude", "Rise at the height of the season", True),
    (r"interventions\.[^.]+\.peak", "Day of the height of the season", False),
    (r"interventions\.[^.]+\.coverage", "Share of the eligible who get a dose", True),
    (r"interventions\.[^.]+\.doses_per_day", "Doses a day", False),
    (r"interventions\.[^.]+\.efficacy", "Protection from a dose", True),
    (r"interventions\.[^.]+\.delay", "Days until it takes effect", False),
    (r"interventions\.[^.]+\.chance", "Share of cases that are found", True),
    (r"interventions\.[^.]+\.adherence", "Share of people who comply", True),
    (r"interventions\.[^.]+\.effect", "Transmission that isolation prevents", True),
    (r"interventions\.[^.]+\.tracing", "Share of contacts who are traced", True),
    (r"interventions\.[^.]+\.count", "Cases that arrive when it starts", False),
    (r"interventions\.[^.]+\.per_day", "Cases that arrive each day", False),
]
_KINDS: dict[type[Intervention], str] = {
    Transmission: "Changes how easily the disease spreads",
    Seasonal: "Makes the spread rise and fall with the seasons",
    Vaccination: "Gives people a vaccine",
    Testing: "Finds cases and isolates them",
    Movement: "Changes how much people move about",
    Imports: "Brings in cases from elsewhere",
}


def spoken(name: str) -> str:
    """A name from the scenario, such as school_closure, as the start of a sentence."""
    return name[:1].upper() + name[1:].replace("_", " ")


def state_label(given: Settings, name: str) -> str:
    """A state's own name, unless that is an abbreviation whose meaning its role shows."""
    disease = given.disease
    if len(name) > 2:
        return spoken(name)
    state = (disease.states or {}).get(name)
    admissions = given.compare.admissions if given.compare else None
    roles = {
        "Dead": state and state.dead,
        "In hospital": name in (admissions or ["H"]),
        "Infectious": name in disease.infectious_states,
        "Infected, not yet infectious": name in disease.active_states,
        "Recovered": name == "R",
        "Susceptible": name in disease.susceptible_states,
        "Protected from birth": name == "M" and disease.maternal,
    }
    return next((f"{role} ({name})" for role, has in roles.items() if has), f"In state {name}")


def key_label(given: Settings, key: str) -> tuple[str, bool]:
    """A key's label, and whether its values are shares, which read best as percentages."""
    path = keys.split(key)
    if match := re.fullmatch(r"interventions\.[^.]+\.factor\.(days|values)\.(\d+)", key):
        if match[1] == "days":
            return f"Day of the curve's point {match[2]}", False
        return f"Level at the curve's point {match[2]}, where 100% is normal", True
    for pattern, label, is_share in _KEYS:
        if match := re.fullmatch(pattern, key):
            states = (state_label(given, name) for name in match.groups())
            per = "day" if given.disease.transmission_per == "day" else "illness"
            text = label.format(*states, per=per)
            if path[1:2] in (["layers"], ["series"]):
                text += f" ({path[2].replace('_', ' ')})"
            # The true mean of this law is below its parameter.
            return text + " (roughly)" * key.endswith("poisson_hazard"), is_share
    own = path[2:] if path[0] == "interventions" else path[1:]
    return spoken(", ".join(own or path)), False


def value_label(given: Settings, key: str, value: Any) -> str:
    if isinstance(value, bool):
        return "Yes" if value else "No"
    if isinstance(value, dict):
        parts = (f"{spoken(k).lower()} {value_label(given, '', v)}" for k, v in value.items())
        return str(value.get("name") or ", ".join(parts))
    if isinstance(value, list):
        return ", ".join(value_label(given, "", one) for one in value)
    if not isinstance(value, int | float):
        return str(value)
    if key and key_label(given, key)[1]:
        return f"{100 * value:,.10g}%"
    is_day = re.fullmatch(r"interventions\.[^.]+\.(start|end|peak|factor\.days\.\d+)", key)
    if is_day and given.day_zero and 200 < given.day_zero.year < 9000 and abs(value) < 50_000:
        date = given.day_zero + datetime.timedelta(value)
        return f"{value:,.10g} ({_date_in_words(date)})"
    return f"{value:,.10g}"


def intervention_note(intervention: Intervention, *, is_fixed: bool) -> str:
    """A sentence that says what an intervention does. It has numbers only if none can be moved."""
    note = _KINDS.get(type(intervention), "Changes the course of the outbreak")
    if isinstance(intervention, Transmission):
        if not isinstance(intervention.factor, float):
            note = "Changes the spread from day to day"
        elif is_fixed and (change := intervention.factor - 1):
            by = f"{'Raises' if change > 0 else 'Cuts'} the spread by {100 * abs(change):,.4g}%"
            note = by if intervention.factor else "Stops the spread"
        if intervention.layers:
            note += f" among {' and '.join(intervention.layers).replace('_', ' ')} contacts"
    if isinstance(intervention, Vaccination) and is_fixed:
        whom = "eligible people" if intervention.ages or intervention.where else "people"
        note = f"Gives a vaccine to {100 * intervention.coverage:.4g}% of {whom}"
    if isinstance(intervention, Testing) and is_fixed:
        note = f"Finds {100 * intervention.chance:.4g}% of cases and asks them to isolate"
        note += ", and traces contacts" * bool(intervention.tracing)
    if intervention.when:
        return f"{note}, once a set level is passed."
    if isinstance(start := intervention.start, datetime.date):
        return note + f", from {_date_in_words(start)}" * is_fixed + "."
    return note + f", from day {start:,}" * (is_fixed and start > 0) + "."


def _date_in_words(date: datetime.date) -> str:
    return f"{date.day} {date:%b %Y}"
