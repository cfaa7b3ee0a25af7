"""The plain twin with ages, groups and interventions: everyone is looked at on every day."""

import numpy as np

from twin import FOR_EVER, Twin, durations, rows

COUNTS = ("doses", "detected", "traced", "imports")


class ActingTwin(Twin):
    def __init__(self, scenario, runs, seed):
        self.acts = scenario.get("interventions", {})
        self.ages, self.groups = scenario.get("ages"), scenario["disease"].get("groups", {})
        # By intervention: whether it is on in each run, its first step, and its total so far.
        self.on = {name: np.zeros(runs, bool) for name in self.acts}
        self.since = {name: np.full(runs, -1) for name in self.acts}
        self.totals, self.queues, self.pending = dict.fromkeys(self.acts, 0), {}, []
        super().__init__(scenario, runs, seed)
        self.act()

    def populate(self):
        shape = self.state.shape
        self.shields = {name: np.zeros(shape) for name in self.acts}
        self.isolated_until, self.age = np.zeros(shape, int), np.zeros(shape, int)
        self.counts, self.dying = (
            dict.fromkeys(COUNTS, np.zeros(self.runs, int)),
            np.zeros(shape, bool),
        )
        if self.ages is not None:
            # Each table has a header, and a row for each of the years 0, 1, 2, ...
            pyramid, self.deaths = (
                np.array([float(row[1]) for row in rows(self.ages[key])[1:]])
                for key in ("pyramid", "life_table")
            )
            years = self.rng.choice(len(pyramid), shape, p=pyramid / pyramid.sum())
            self.age = 365 * years + self.rng.integers(365, size=shape)
        self.decide(None)

    def among(self, table):
        low, high = [*table.get("ages", [0]), 1000][:2]
        return (self.age >= round(365 * low)) & (self.age < round(365 * high))

    def wait(self, given, count):
        return (
            durations(given, count, self.rng) if isinstance(given, dict) else np.full(count, given)
        )

    def later(self, who, given, deed, name):
        days = self.wait(given, who.sum())
        for delay in np.unique(days):
            these = who.copy()
            these[who] = days == delay
            self.pending.append([self.day + delay, deed, name, these])

    def chance(self, chance):
        return self.rng.random(self.state.shape) < chance

    def decide(self, last):
        for name, table in self.acts.items():
            on, since, holds = (
                self.on[name],
                self.since[name],
                {"when": "when" not in table, "until": False},
            )
            for key in set(holds) & set(table) if last else ():
                count = last[table[key]["count"]]
                if table[key].get("cumulative"):
                    count = self.totals[name] = self.totals[name] + count
                holds[key] = (count > table[key].get("above", np.inf)) | (
                    count < table[key].get("below", 0)
                )
            starts = ~on & holds["when"] & ((since < 0) | ("until" in table and "when" in table))
            stays = (
                on & ~np.array(holds["until"]) & (self.day - since < table.get("days", FOR_EVER))
            )
            within = table.get("start", 0) <= self.day <= table.get("end", FOR_EVER)
            since[starts & within] = max(self.day, table["kind"] not in ("vaccination", "testing"))
            self.on[name] = (starts | stays) & within

    def begin_step(self):
        self.decide(self.row(self.infections))
        if self.ages is not None and self.ages.get("aging", True):
            rate = self.deaths[np.minimum(self.age // 365, len(self.deaths) - 1)]
            # Death comes before anything else that would happen to someone in this step.
            self.dying = self.chance(-np.expm1(-rate / 365))
        self.counts = dict.fromkeys(COUNTS, np.zeros(self.runs, int))

    def relative(self, key):
        factors = np.ones(self.state.shape)
        for group in self.groups.values():
            factors[self.among(group)] *= group.get(key, 1)
        for shield in self.shields.values() if key == "susceptibility" else ():
            factors *= 1 - shield
        return factors * ~self.dying if key == "susceptibility" else factors

    def factor(self, name, run, source, target):
        factors = (
            self.relative("infectiousness")[run, source]
            * self.relative("susceptibility")[run, target]
        )
        for key, table in self.acts.items():
            if table["kind"] == "testing" and name not in table.get("except_layers", ()):
                left = np.where(self.isolated_until >= self.day, 1 - table.get("effect", 1), 1)
                factors *= left[run, source] * left[run, target]
            elif table["kind"] in ("transmission", "seasonal") and name in table.get(
                "layers", [name]
            ):
                angle = 2 * np.pi * (self.day - table.get("peak", 0)) / table.get("period", 365)
                forcing = table.get("factor", 1) * (1 + table.get("amplitude", 0) * np.cos(angle))
                factors *= np.where(self.on[key], forcing, 1)[run]
        return factors

    def imported(self, infected):
        for name, table in self.acts.items():
            if table["kind"] == "imports":
                first = table.get("count", 0) * (self.since[name] == self.day)
                wanted = self.on[name] * (
                    self.rng.poisson(table.get("per_day", 0), self.runs) + first
                )
                free = (self.state == 0) & ~infected
                places = np.where(free, self.rng.random(free.shape), 2).argsort().argsort()
                new = free & (places < wanted[:, None])
                infected |= new
                self.counts["imports"] = new.sum(axis=1)

    def ways(self, who, name, key):
        for group in self.groups.values():
            if name in group.get(key, {}):
                yield who & self.among(group), group[key][name]
                who = who & ~self.among(group)
        yield from super().ways(who, name, key)

    def enter(self, who, branches):
        before = self.by_person(lambda state: state.get("infectiousness", 0)) > 0
        super().enter(who, branches)
        fell_ill = (
            who & ~before & (self.by_person(lambda state: state.get("infectiousness", 0)) > 0)
        )
        for name, table in self.acts.items():
            if table["kind"] == "testing":
                found = fell_ill & self.on[name][:, None] & self.chance(table["chance"])
                self.later(found, table.get("delay", 0), self.detect, name)

    def end_step(self):
        aging, dying = self.ages is not None and self.ages.get("aging", True), self.dying
        self.age += aging
        self.act()
        if aging:
            self.age[dying] = self.isolated_until[dying] = 0
            for gone in (*self.shields.values(), *(deed[3] for deed in self.pending)):
                gone[dying] = 0
            self.enter(dying, self.ages.get("newborns", "M" if "M" in self.names else "S"))

    def act(self):
        for name, table in self.acts.items():
            if table["kind"] == "vaccination" and self.on[name].all():
                self.vaccinate(name, table)
        while due := [deed for deed in self.pending if deed[0] == self.day]:
            self.pending = [deed for deed in self.pending if deed[0] > self.day]
            for _, deed, name, who in due:
                deed(name, self.acts[name], who & self.alive())

    def alive(self):
        return (
            (self.state >= 0)
            & ~self.dying
            & ~self.by_person(lambda state: state.get("dead", False)).astype(bool)
        )

    def vaccinate(self, name, table):
        if name not in self.queues:
            degrees = sum(layer.linked.sum(axis=2) for layer in self.layers)
            order = {"random": 0, "highest_degree": -degrees, "oldest": -self.age}[
                table.get("by", "random")
            ]
            eligible = self.among(table) & self.alive()
            places = (
                np.where(eligible, order + self.rng.random(eligible.shape), np.inf)
                .argsort()
                .argsort()
            )
            wanted = np.floor(table.get("coverage", 1) * eligible.sum(axis=1) + 0.5)
            self.queues[name] = np.where(places < wanted[:, None], places, FOR_EVER), self.day
        (places, first), rate = self.queues[name], table.get("doses_per_day", 10**4)
        dosed = (places >= int(rate * (self.day - first))) & (
            places < int(rate * (self.day - first + 1))
        )
        self.counts["doses"] = self.counts["doses"] + dosed.sum(axis=1)
        self.later(dosed, table.get("delay", 0), self.protect, name)

    def protect(self, name, table, who):
        given = table.get("efficacy", 1)
        by_state = [
            given.get(state, 0) if isinstance(given, dict) else given for state in self.names
        ]
        efficacy = np.array(by_state)[self.state]
        if table.get("mode") != "leaky":
            who, efficacy = who & self.chance(efficacy), np.ones(who.shape)
        if "moves_to" in table:
            return self.enter(who, table["moves_to"])
        self.shields[name][who] = efficacy[who]
        return self.later(who, table.get("waning", FOR_EVER), self.wane, name)

    def wane(self, name, _, who):
        self.shields[name][who] = 0

    def detect(self, name, table, who):
        self.counts["detected"] = self.counts["detected"] + who.sum(axis=1)
        self.isolate(who & self.chance(table.get("adherence", 1)), table.get("isolation_days", 10))
        if "tracing" in table:
            linked = np.any([layer.linked for layer in self.layers if not layer.complete], axis=0)
            finders = (linked & who[:, :, None]).sum(axis=1) * self.alive()
            found = self.rng.binomial(finders, table["tracing"])
            self.counts["traced"] = self.counts["traced"] + found.sum(axis=1)
            willing = self.rng.binomial(found, table.get("adherence", 1)) > 0
            self.later(willing, table.get("tracing_delay", 0), self.quarantine, name)

    def quarantine(self, _, table, who):
        self.isolate(who, table.get("quarantine_days", 10))

    def isolate(self, who, days):
        self.isolated_until[who] = np.maximum(self.isolated_until[who], self.day + days)

    def row(self, infections):
        row = super().row(infections)
        if self.acts:
            row |= self.counts | {"isolated": (self.isolated_until > self.day).sum(axis=1)}
            row |= {f"on_{name}": on.astype(int) for name, on in self.on.items()}
        bounds = [*(self.ages or {}).get("groups", ()), 1000]
        for group in range(len(bounds) - 1):
            within = self.among({"ages": bounds[group : group + 2]})
            row |= {
                (name, group): (within & (self.state == at)).sum(axis=1)
                for at, name in enumerate(self.names)
            }
        return row
