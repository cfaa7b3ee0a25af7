"""A plain twin of the model: every network is built, and one coin is tossed per contact per step.

It shares no code with epi, and reads a scenario as the manual describes it. All runs advance
together: each array has a row for each.
"""

from functools import cache
from itertools import pairwise

import numpy as np
from scipy import optimize, stats

from twin_contacts import Layer, rows

ABSENT = -1
FOR_EVER = 10**9


def table_of_states(disease):
    if "states" in disease:
        return disease["states"]
    keys = {"E": "latent", "I": "infectious", "R": "immune"}
    states = {name: {} for name in disease["model"]}
    for name, after in pairwise(disease["model"]):
        if name == "S":
            states[name] = {"on_infection": after}
        else:
            states[name] = {"duration": disease[keys[name]], "next": after}
    states["I"]["infectiousness"] = 1
    if "maternal" in disease:
        states["M"] = {"duration": disease["maternal"], "next": "S"}
    return states


def durations(law, count, rng, per_day=1):
    """In steps. Only the geometric and the continuous laws can end within a day."""
    ((name, value),) = law.items()
    if name == "fixed":
        return np.full(count, value) * per_day
    if name == "poisson":
        return (1 + rng.poisson(value - 1, count)) * per_day
    if name == "table":
        return (1 + rng.choice(len(value), count, p=np.divide(value, sum(value)))) * per_day
    if name in ("geometric", "poisson_hazard"):
        days, day = np.zeros(count, int), 0
        while not days.all():
            day += 1
            leaving = 1 / value / per_day if name == "geometric" else stats.poisson.cdf(day, value)
            days[(days == 0) & (rng.random(count) < leaving)] = day
        return days if name == "geometric" else days * per_day
    times, shift = shifted(name, *((key, number * per_day) for key, number in value.items()))
    drawn = np.maximum(times.rvs(count, random_state=rng) - shift, 1)
    return np.floor(drawn + rng.random(count)).astype(int)


@cache
def shifted(name, *items):
    """The law, and how far down it must go to keep its mean when no stay is below a step."""
    times = continuous(name, dict(items))
    sample = times.ppf((np.arange(20_000) + 0.5) / 20_000)
    return times, optimize.brentq(
        lambda s: np.maximum(sample - s, 1).mean() - times.mean(), -1, 100
    )


def continuous(name, value):
    if name == "uniform":
        return stats.uniform(value["min"], value["max"] - value["min"])
    mean, sd = value["mean"], value["sd"]
    if name == "normal":
        return stats.norm(mean, sd)
    if name == "gamma":
        return stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)
    spread = 1 + (sd / mean) ** 2
    return stats.lognorm(np.sqrt(np.log(spread)), scale=mean / np.sqrt(spread))


def vital_events(population, size, days):
    """The births and deaths of each day, by the two accumulators."""
    due, living = [0.0, 0.0], size
    for _ in range(days):
        for which, key in enumerate(("birth_rate", "death_rate")):
            due[which] += population.get(key, 0) / 1000 * living / 365
        births, deaths = int(due[0]), int(due[1])
        due = [due[0] - births, due[1] - deaths]
        living += births - deaths
        yield births, deaths


class Twin:
    def __init__(self, scenario, runs, seed):
        self.rng, self.runs, self.scenario = np.random.default_rng(seed), runs, scenario
        self.states = table_of_states(scenario["disease"])
        self.names, self.day, self.now = list(self.states), 0, 0
        self.per_day = 1440 // scenario.get("step_minutes", 1440)
        self.per_stay = scenario["disease"].get("transmission_per") == "stay"
        population, contacts = scenario.get("population", {}), scenario["contacts"]
        named = contacts.get("layers", {"contacts": contacts})
        paths = [table["path"] for table in named.values() if table["kind"] == "file"]
        self.labels = sorted({row[end] for path in paths for row in rows(path) for end in (0, 1)})
        self.attributes = {}
        if "people" in population:
            # Its rows are in the order of the people.
            header, *people = rows(population["people"])
            self.attributes = dict(zip(header, np.array(people).T, strict=True))
        size = len(self.labels) or len(self.attributes.get("id", ())) or population["size"]
        self.events = list(vital_events(population, size, scenario["days"]))
        self.born, self.room = size, size + sum(births for births, _ in self.events)
        self.state = np.full((runs, self.room), ABSENT)
        self.heading = np.zeros(self.state.shape, int)
        # The steps that are left of each person's stay, and those that it had at first.
        self.left, self.stay = np.full(self.state.shape, FOR_EVER), np.ones(self.state.shape)
        # Those who would be alive without the disease, among whom deaths of other causes fall.
        self.listed = np.zeros(self.state.shape, bool)
        self.state[:, :size], self.listed[:, :size] = 0, True
        self.layers = {name: Layer(table, self, size) for name, table in named.items()}
        self.infections = np.zeros(runs, int)
        self.populate()
        order, placed = self.rng.random((runs, size)).argsort(axis=1), 0
        for name, count in scenario["initial"].items():
            chosen = np.zeros(self.state.shape, bool)
            np.put_along_axis(chosen, order[:, placed : placed + count], True, axis=1)
            self.enter(chosen, name)
            placed += count

    def enter(self, who, branches):
        if not who.any():
            return
        self.state[who] = self.draw(branches, who.sum())
        for name in [branches] if isinstance(branches, str) else branches:
            these = who & (self.state == self.names.index(name))
            law = self.states[name].get("duration")
            steps = durations(law, these.sum(), self.rng, self.per_day) if law else FOR_EVER
            self.left[these] = self.stay[these] = steps
            for some, onward in self.ways(these, name, "next"):
                self.heading[some] = self.draw(onward, some.sum())

    def draw(self, branches, count):
        chances = {branches: 1} if isinstance(branches, str) else branches
        rest = 1 - sum(chance for chance in chances.values() if chance != "rest")
        weights = [rest if chance == "rest" else chance for chance in chances.values()]
        return self.rng.choice(list(map(self.names.index, chances)), count, p=weights)

    # What `ActingTwin` adds to.

    def populate(self): ...
    def begin_day(self): ...
    def imported(self, infected): ...
    def end_step(self): ...

    def factors(self, layer, run, source, target):
        """For each contact: the day's factor of its layer, and what its two people leave of it."""
        return 1, 1

    def ways(self, who, name, key):
        if key in self.states[name]:
            yield who, self.states[name][key]

    def by_person(self, value):
        """The last entry serves `ABSENT`."""
        return np.array([*map(value, self.states.values()), 0])[self.state]

    def susceptibility(self):
        return self.by_person(lambda state: state.get("susceptibility", "on_infection" in state))

    def dead(self):
        return self.by_person(lambda state: state.get("dead", False)).astype(bool)

    def transmit(self):
        infectious = self.by_person(lambda state: state.get("infectiousness", 0))
        susceptible, infected = self.susceptibility(), np.zeros(self.state.shape, bool)
        for name, layer in self.layers.items():
            run, source, target, weight = layer.contacts(self, infectious > 0, susceptible > 0)
            each = self.scenario["disease"]["transmission"] * infectious[run, source]
            factor, kept = self.factors(name, run, source, target)
            own, steps = susceptible[run, target], layer.open_steps
            if layer.complete:
                # Here factors multiply the hazard.
                chance = 1 - (1 - own * (1 - (1 - each) ** (weight / steps))) ** (factor * kept)
            else:
                raised = np.minimum(each * np.maximum(factor, 1), 1)
                kept = kept * own * np.minimum(factor, 1) * layer.risks[source, target]
                if self.per_stay:
                    chance = kept * (1 - (1 - raised / self.stay[run, source]) ** weight)
                else:
                    chance = 1 - (1 - kept * (1 - (1 - raised) ** weight)) ** (1 / steps)
            hit = self.rng.random(len(run)) < chance
            infected[run[hit], target[hit]] = True
        return infected

    def progress(self, infected):
        before, heading = self.state.copy(), self.heading.copy()
        self.left -= 1
        ending = (self.left == 0) & ~infected & (before != ABSENT)
        for number, name in enumerate(self.names):
            for who, branches in self.ways(infected & (before == number), name, "on_infection"):
                self.enter(who, branches)
            self.enter(ending & (heading == number), name)

    def live_a_day(self, births, deaths):
        dead = self.dead()
        alive = ((self.state != ABSENT) & ~dead).sum(axis=1) / self.listed.sum(axis=1)
        self.day += 1
        self.begin_day()
        self.infections = np.zeros(self.runs, int)
        while self.now < self.day * self.per_day:
            self.now += 1
            infected = self.transmit()
            for _ in range(deaths):
                chosen = (self.rng.random(dead.shape) * self.listed).argmax(axis=1)
                victim = (np.arange(self.runs), chosen)
                self.listed[victim], infected[victim] = False, False
                self.state[victim] = np.where(dead[victim], self.state[victim], ABSENT)
            self.infections = self.infections + infected.sum(axis=1)
            if self.now % self.per_day == 0:
                self.imported(infected)
            self.progress(infected)
            self.end_step()

        others = self.listed[0].sum() + births - 1
        for _ in range(births):
            for layer in self.layers.values():
                picks = self.rng.random(dead.shape) < stats.poisson.sf(0, layer.degree / others)
                layer.link(*np.nonzero(self.listed & (picks | layer.complete)), self.born)
            self.listed[:, self.born] = True
            self.state[self.rng.random(self.runs) < alive, self.born] = 0
            self.born += 1
        return self.row()

    def row(self):
        counts = {name: (self.state == at).sum(axis=1) for at, name in enumerate(self.names)}
        return counts | {"infections": self.infections}

    def finish(self):
        """Arrays of runs x (days + 1), by column."""
        days = [self.row()] + [self.live_a_day(*day) for day in self.events]
        return {name: np.column_stack([day[name] for day in days]) for name in days[0]}
