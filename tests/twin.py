"""A plain twin of the model: every network is built, and one coin is tossed per contact per day.

It shares no code with epi, and reads a scenario as the manual describes it. All runs advance
together: each array has a row for each.
"""

from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy import optimize, stats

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


def durations(law, count, rng):
    ((name, value),) = law.items()
    if name == "fixed":
        return np.full(count, value)
    if name == "poisson":
        return 1 + rng.poisson(value - 1, count)
    if name == "table":
        return 1 + rng.choice(len(value), count, p=np.divide(value, sum(value)))
    if name in ("geometric", "poisson_hazard"):
        days, day = np.zeros(count, int), 0
        while not days.all():
            day += 1
            leaving = 1 / value if name == "geometric" else stats.poisson.cdf(day, value)
            days[(days == 0) & (rng.random(count) < leaving)] = day
        return days
    times, shift = shifted(name, *value.items())
    drawn = np.maximum(times.rvs(count, random_state=rng) - shift, 1)
    return np.floor(drawn + rng.random(count)).astype(int)


@cache
def shifted(name, *items):
    """The law, and how far down it must go to keep its mean when no stay is below a day."""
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


def rows(path):
    """Source, target, and perhaps a weight and a day."""
    return [line.split() for line in Path(path).read_text().splitlines()]


class Layer:
    def __init__(self, table, twin, size):
        self.table, self.complete = table, table["kind"] == "complete"
        self.linked = np.zeros((twin.runs, twin.room, twin.room), bool)
        # By day of a replay, source and target.
        self.weights = np.ones((1, twin.room, twin.room))
        if table["kind"] != "file":
            self.degree = table.get("mean_degree", size - 1)
            a, b = np.triu_indices(size, 1)
            run, pair = np.nonzero(twin.rng.random((twin.runs, len(a))) < self.degree / (size - 1))
            self.link(run, a[pair], b[pair])
            return
        listed = rows(table["path"])
        days = [int(row[3]) if table.get("replay") else 0 for row in listed]
        self.weights = np.ones((max(days) + 1, twin.room, twin.room))
        self.weights[:, :size, :size] = 0
        for row, day in zip(listed, days, strict=True):
            ends = tuple(map(twin.labels.index, row[:2]))
            for a, b in [ends] if table.get("directed") else [ends, ends[::-1]]:
                self.linked[:, a, b] = True
                self.weights[day, a, b] = float(row[2]) if table.get("weights") else 1
        self.degree = self.linked[0].sum() / size

    def link(self, run, a, b):
        self.linked[run, a, b] = self.linked[run, b, a] = True

    def contacts(self, day, sources, targets):
        """Today's, between those people: the run, the two ends, and the weight of each."""
        table, (first, last) = self.table, self.table.get("dates", [0, day])
        weekday = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"][day % 7]
        is_open = first <= day <= last and weekday in table.get("weekdays", [weekday])
        is_open &= day <= len(self.weights) or not table.get("replay") or "repeat" in table
        start, end = table.get("hours", [0, 24])
        share = table.get("weight", 1) * ((end - start) % 24 or 24) / 24
        run, source = np.nonzero(sources & is_open)
        pair, target = np.nonzero(self.linked[run, source] & targets[run])
        weights = self.weights[(day - 1) % len(self.weights), source[pair], target]
        return run[pair], source[pair], target, share * weights


class Twin:
    def __init__(self, scenario, runs, seed):
        self.rng, self.runs, self.scenario = np.random.default_rng(seed), runs, scenario
        self.states = table_of_states(scenario["disease"])
        self.names, self.day = list(self.states), 0
        population, contacts = scenario.get("population", {}), scenario["contacts"]
        named = contacts.get("layers", {"contacts": contacts})
        tables, self.layer_names = list(named.values()), list(named)
        paths = [table["path"] for table in tables if table["kind"] == "file"]
        self.labels = sorted({row[end] for path in paths for row in rows(path) for end in (0, 1)})
        size = len(self.labels) or population["size"]
        self.events = list(vital_events(population, size, scenario["days"]))
        self.born, self.room = size, size + sum(births for births, _ in self.events)
        self.state = np.full((runs, self.room), ABSENT)
        self.heading = np.zeros(self.state.shape, int)
        self.left = np.full(self.state.shape, FOR_EVER)
        # Those who would be alive without the disease, among whom deaths of other causes fall.
        self.listed = np.zeros(self.state.shape, bool)
        self.state[:, :size], self.listed[:, :size] = 0, True
        self.layers = [Layer(table, self, size) for table in tables]
        self.infections = np.zeros(runs, int)
        self.populate()
        order, placed = self.rng.random((runs, size)).argsort(axis=1), 0
        for name, count in scenario["initial"].items():
            chosen = np.zeros(self.state.shape, bool)
            np.put_along_axis(chosen, order[:, placed : placed + count], True, axis=1)
            self.enter(chosen, name)
            placed += count

    def enter(self, who, branches):
        self.state[who] = self.draw(branches, who.sum())
        for name in [branches] if isinstance(branches, str) else branches:
            these = who & (self.state == self.names.index(name))
            if law := self.states[name].get("duration"):
                self.left[these] = durations(law, these.sum(), self.rng)
            else:
                self.left[these] = FOR_EVER
            for some, onward in self.ways(these, name, "next"):
                self.heading[some] = self.draw(onward, some.sum())

    def draw(self, branches, count):
        chances = {branches: 1} if isinstance(branches, str) else branches
        rest = 1 - sum(chance for chance in chances.values() if chance != "rest")
        weights = [rest if chance == "rest" else chance for chance in chances.values()]
        return self.rng.choice(list(map(self.names.index, chances)), count, p=weights)

    # What `ActingTwin` adds to.

    def populate(self): ...
    def begin_step(self): ...
    def imported(self, infected): ...
    def end_step(self): ...

    def factor(self, layer, run, source, target):
        return 1

    def ways(self, who, name, key):
        if key in self.states[name]:
            yield who, self.states[name][key]

    def by_person(self, value):
        """The last entry serves `ABSENT`."""
        return np.array([*map(value, self.states.values()), 0])[self.state]

    def step(self, births, deaths):
        infectious = self.by_person(lambda s: s.get("infectiousness", 0))
        susceptible = self.by_person(lambda s: s.get("susceptibility", "on_infection" in s))
        dead = self.by_person(lambda s: s.get("dead", False)).astype(bool)
        alive = ((self.state != ABSENT) & ~dead).sum(axis=1) / self.listed.sum(axis=1)
        self.day += 1
        self.begin_step()
        infected = np.zeros(self.state.shape, bool)
        for name, layer in zip(self.layer_names, self.layers, strict=True):
            run, source, target, weight = layer.contacts(self.day, infectious > 0, susceptible > 0)
            each = self.scenario["disease"]["transmission"] * infectious[run, source]
            factor = self.factor(name, run, source, target)
            # Factors multiply a chance; or among complete contacts, a hazard.
            weight, factor = (weight * factor, 1) if layer.complete else (weight, factor)
            chance = (1 - (1 - each) ** weight) * susceptible[run, target] * factor
            hit = self.rng.random(len(run)) < chance
            infected[run[hit], target[hit]] = True

        for _ in range(deaths):
            victim = (
                np.arange(self.runs),
                (self.rng.random(dead.shape) * self.listed).argmax(axis=1),
            )
            self.listed[victim], infected[victim] = False, False
            self.state[victim] = np.where(dead[victim], self.state[victim], ABSENT)
        self.infections = infected.sum(axis=1)
        self.imported(infected)
        before, heading = self.state.copy(), self.heading.copy()
        self.left -= 1
        ending = (self.left == 0) & ~infected & (before != ABSENT)
        for number, name in enumerate(self.names):
            for who, branches in self.ways(infected & (before == number), name, "on_infection"):
                self.enter(who, branches)
            self.enter(ending & (heading == number), name)
        self.end_step()

        others = self.listed[0].sum() + births - 1
        for _ in range(births):
            for layer in self.layers:
                picks = self.rng.random(dead.shape) < stats.poisson.sf(0, layer.degree / others)
                layer.link(*np.nonzero(self.listed & (picks | layer.complete)), self.born)
            self.listed[:, self.born] = True
            self.state[self.rng.random(self.runs) < alive, self.born] = 0
            self.born += 1
        return self.infections

    def row(self, infections):
        counts = {name: (self.state == at).sum(axis=1) for at, name in enumerate(self.names)}
        return counts | {"infections": infections}

    def finish(self):
        """Arrays of runs x (days + 1), by column."""
        days = [self.row(self.infections)] + [self.row(self.step(*day)) for day in self.events]
        return {name: np.column_stack([day[name] for day in days]) for name in days[0]}
