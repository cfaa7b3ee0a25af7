"""The plain twin with ages, groups and interventions: everyone is looked at in every step."""

import numpy as np

from twin import ABSENT, FOR_EVER, Twin, durations
from twin_contacts import rows

COUNTS = ("doses", "detected", "traced", "imports")
# What falls due in one step is done in this order.
ACTIONS = ("wane", "protect", "detect", "quarantine")


def on_day(factor, day):
    if not isinstance(factor, dict):
        return factor
    if factor["between"] == "linear":
        return np.interp(day, factor["days"], factor["values"])
    begun = [
        value for first, value in zip(factor["days"], factor["values"], strict=True) if first <= day
    ]
    return (begun or factor["values"][:1])[-1]


class ActingTwin(Twin):
    def __init__(self, scenario, runs, seed):
        self.acts = dict(sorted(scenario.get("interventions", {}).items()))
        self.ages, self.groups = scenario.get("ages"), scenario["disease"].get("groups", {})
        self.aging = self.ages is not None and self.ages.get("aging", True)
        # By intervention: whether it is on in each run, and the first day of its latest turn.
        self.on = {name: np.zeros(runs, bool) for name in self.acts}
        self.since = {name: np.full(runs, -FOR_EVER) for name in self.acts}
        self.totals, self.rollouts, self.pending = {}, {}, []
        super().__init__(scenario, runs, seed)

    def populate(self):
        shape = self.state.shape
        self.shields = {name: np.zeros(shape) for name in self.acts}
        self.isolated_until, self.age = np.zeros(shape, int), np.zeros(shape, int)
        self.counts = dict.fromkeys(COUNTS, np.zeros(self.runs, int))
        self.dying, self.drift = np.zeros(shape, bool), np.zeros(self.runs)
        # The disease's dead whose places newborns have taken, by state.
        self.replaced = dict.fromkeys(self.names, 0)
        if self.ages is not None:
            # Each table has a header, and a row for each of the years 0, 1, 2, ...
            pyramid, self.deaths = (
                np.array([float(row[1]) for row in rows(self.ages[key])[1:]])
                for key in ("pyramid", "life_table")
            )
            years = self.rng.choice(len(pyramid), shape, p=pyramid / pyramid.sum())
            self.age = 365 * years + self.rng.integers(365, size=shape)
            self.age[:] = self.ages.get("days", self.age)
        # The switches need no people, so they are set for all the days up to day 0 at once.
        self.past = {}
        for day in range(min([0, *(table.get("start", 0) for table in self.acts.values())]), 1):
            self.decide(day, None)
            self.past[day] = dict(self.on)

    def finish(self):
        """First go through the time before row 0, in which only doses change anyone's state."""
        self.now = (min(self.past) - 1) * self.per_day
        self.left -= self.now
        self.age += self.aging * self.now
        for day, on in self.past.items():
            while self.now < day * self.per_day:
                self.now += 1
                self.progress(np.zeros(self.state.shape, bool))
                self.age += self.aging
                self.act(on)
        return super().finish()

    def among(self, table):
        low, high = [*table.get("ages", [0]), 1000][:2]
        within = (self.age >= round(365 * low)) & (self.age < round(365 * high))
        for name, value in table.get("where", {}).items():
            has = self.attributes[name] == value
            within &= np.pad(has, (0, self.room - len(has)))
        return within

    def later(self, who, given, action, name):
        days = given
        if isinstance(given, dict):
            days = np.zeros(who.shape, int)
            days[who] = durations(given, who.sum(), self.rng)
        for delay in np.unique(np.broadcast_to(days, who.shape)[who]):
            due = self.now + delay * self.per_day
            self.pending.append([due, ACTIONS.index(action), name, who & (days == delay)])

    def chance(self, chance):
        return self.rng.random(self.state.shape) < chance

    def holds(self, name, key, last):
        if not (last and (trigger := self.acts[name].get(key))):
            return np.array(key == "when" and key not in self.acts[name])
        count = last[trigger["count"]]
        if trigger.get("cumulative"):
            count = self.totals[name, key] = self.totals.get((name, key), 0) + count
        return (count > trigger.get("above", np.inf)) | (count < trigger.get("below", 0))

    def decide(self, day, last):
        for name, table in self.acts.items():
            on, since, days = self.on[name], self.since[name], table.get("days", 2 * FOR_EVER)
            when, until = (self.holds(name, key, last) for key in ("when", "until"))
            stays = on & ~until & (day - since < days)
            again = {"when", "until"} <= table.keys() and ~(on & until)
            within = table.get("start", 0) <= day <= table.get("end", FOR_EVER)
            starts = ~stays & when & ((since == -FOR_EVER) | again) & within & (days > 0)
            # Day 0 has only its end, which is when tests and doses without an hour come.
            is_at_end = table["kind"] in ("vaccination", "testing") and not self.early(table)
            since[starts] = day or int(not is_at_end)
            self.on[name] = (starts | stays) & within

    def early(self, table):
        """The steps of a day that follow a vaccination's."""
        return self.per_day - max(round(table.get("hour", 24) / 24 * self.per_day), 1)

    def begin_day(self):
        self.decide(self.day, self.row())
        if drift := self.scenario["disease"].get("drift"):
            kept = 0.5 ** (1 / drift["half_life"])
            daily = drift["sd"] / np.sqrt(sum(kept ** (2 * day) for day in range(7)))
            self.drift = kept * self.drift + self.rng.normal(0, daily, self.runs)
        if self.aging:
            rate = self.deaths[np.minimum(self.age // 365, len(self.deaths) - 1)]
            # Death comes before anything else that would happen to someone in this step.
            self.dying = self.chance(-np.expm1(-rate / 365))
        self.counts = dict.fromkeys(COUNTS, np.zeros(self.runs, int))

    def count(self, name, by_person):
        self.counts[name] = self.counts[name] + by_person.sum(axis=1)

    def relative(self, key):
        factors = np.ones(self.state.shape)
        for group in self.groups.values():
            factors[self.among(group)] *= group.get(key, 1)
        for shield in self.shields.values() if key == "susceptibility" else ():
            factors *= 1 - shield
        return factors * ~self.dying if key == "susceptibility" else factors

    def factors(self, name, run, source, target):
        factor, kept = np.exp(self.drift), self.relative("infectiousness")[run, source]
        kept *= self.relative("susceptibility")[run, target]
        for key, table in self.acts.items():
            kind = table["kind"]
            if kind == "testing" and name not in table.get("except_layers", ()):
                left = np.where(self.isolated_until >= self.now, 1 - table.get("effect", 1), 1)
                kept *= left[run, source] * left[run, target]
            elif kind in ("transmission", "seasonal") and name in table.get("layers", [name]):
                angle = 2 * np.pi * (self.day - table.get("peak", 0)) / table.get("period", 365)
                forcing = on_day(table.get("factor", 1), self.day)
                forcing *= 1 + table.get("amplitude", 0) * np.cos(angle)
                factor *= np.where(self.on[key], forcing, 1)
        return factor[run], kept

    def imported(self, infected):
        for name, table in self.acts.items():
            if table["kind"] == "imports":
                first = table.get("count", 0) * (np.maximum(self.since[name], 1) == self.day)
                daily = self.rng.poisson(table.get("per_day", 0), self.runs)
                rates = self.susceptibility() * self.relative("susceptibility") * ~infected
                waits = self.rng.exponential(size=rates.shape) / np.maximum(rates, 1e-99)
                new = (rates > 0) & lowest(waits, self.on[name] * (daily + first))
                infected |= new
                self.count("imports", new)

    def ways(self, who, name, key):
        for group in self.groups.values():
            if name in group.get(key, {}):
                yield who & self.among(group), group[key][name]
                who = who & ~self.among(group)
        yield from super().ways(who, name, key)

    def enter(self, who, branches):
        if not who.any():
            return
        before = self.state.copy()
        super().enter(who, branches)
        for name, table in self.acts.items():
            if table["kind"] == "testing":
                ill = [state for state, own in self.states.items() if own.get("infectiousness")]
                watched = list(map(self.names.index, table.get("states", ill)))
                entered = who & np.isin(self.state, watched) & ~np.isin(before, watched)
                found = entered & self.on[name][:, None] & self.chance(table["chance"])
                self.later(found, table.get("delay", 0), "detect", name)

    def end_step(self):
        self.age += self.aging
        self.act(self.on)
        if self.aging:
            dying, dead = self.dying, self.dead()
            for at, name in enumerate(self.names):
                self.replaced[name] += (dying & dead & (self.state == at)).sum(axis=1)
            self.age[dying] = self.isolated_until[dying] = 0
            for gone in (*self.shields.values(), *(action[3] for action in self.pending)):
                gone[dying] = 0
            for ranks, *_ in self.rollouts.values():
                ranks[dying] = np.inf
            usual = "M" if "maternal" in self.scenario["disease"] else "S"
            self.enter(dying, self.ages.get("newborns", usual))
        self.isolated_until[self.dead() | (self.state == ABSENT)] = 0

    def act(self, on):
        for name, table in self.acts.items():
            if table["kind"] == "vaccination" and -self.now % self.per_day == self.early(table):
                has_hours = self.now > 0 or not self.early(table) or table.get("start", 0) < 0
                self.vaccinate(name, table, on[name] & has_hours)
        while due := [action for action in self.pending if action[0] == self.now]:
            self.pending = [action for action in self.pending if action[0] > self.now]
            for _, action, name, who in sorted(due, key=lambda action: action[1:3]):
                getattr(self, ACTIONS[action])(name, self.acts[name], who & self.alive())

    def alive(self):
        return (self.state >= 0) & ~self.dying & ~self.dead()

    def vaccinate(self, name, table, on):
        shape = self.state.shape
        fresh = np.full(shape, np.inf), np.zeros(self.runs, bool), np.zeros(self.runs)
        ranks, has_begun, stock = self.rollouts.setdefault(name, fresh)
        if (begins := on & ~has_begun).any():
            degrees = sum(layer.degrees for layer in self.layers.values())
            orders = {"random": 0, "highest_degree": -degrees, "oldest": -self.age}
            orders["youngest"] = self.age
            eligible = self.among(table) & self.alive()
            drawn = np.where(
                eligible, orders[table.get("by", "random")] + self.rng.random(shape), np.inf
            )
            wanted = np.floor(table.get("coverage", 1) * eligible.sum(axis=1) + 0.5)
            ranks[begins] = np.where(lowest(drawn, wanted), drawn, np.inf)[begins]
            has_begun |= on
        stock += on * table.get("doses_per_day", 10**4)
        ranks[~self.alive()] = np.inf
        dosed = np.isfinite(ranks) & lowest(ranks, on * np.floor(stock + 1e-9))
        ranks[dosed] = np.inf
        stock -= dosed.sum(axis=1)
        self.count("doses", dosed)
        self.later(dosed, table.get("delay", 0), "protect", name)

    def protect(self, name, table, who):
        given = table.get("efficacy", 1)
        if not isinstance(given, dict):
            movable = [state for state, own in self.states.items() if "on_infection" in own]
            given = dict.fromkeys(movable if "moves_to" in table else self.names, given)
        efficacy = np.array([given.get(state, 0) for state in self.names])[self.state]
        if table.get("mode") != "leaky":
            who, efficacy = who & self.chance(efficacy), np.ones(who.shape)
        if "moves_to" in table:
            self.enter(who & (self.state != self.names.index(table["moves_to"])), table["moves_to"])
        else:
            self.shields[name][who] = efficacy[who]
            self.later(who, table.get("waning", FOR_EVER), "wane", name)

    def wane(self, name, _, who):
        self.shields[name][who] = 0

    def detect(self, name, table, who):
        self.count("detected", who)
        self.isolate(who & self.chance(table.get("adherence", 1)), table.get("isolation_days", 10))
        traced = [
            layer for key, layer in self.layers.items() if key in table.get("traced_layers", [key])
        ]
        linked = [layer.linked for layer in traced if layer.can_be_traced(self.day)]
        if "tracing" in table and linked:
            finders = (np.any(linked, axis=0) & who[:, :, None]).sum(axis=1) * self.alive()
            found = self.rng.binomial(finders, table["tracing"])
            self.count("traced", found)
            willing = self.rng.binomial(found, table.get("adherence", 1))
            for times in range(willing.max()):
                self.later(willing > times, table.get("tracing_delay", 0), "quarantine", name)

    def quarantine(self, _, table, who):
        self.isolate(who, table.get("quarantine_days", 10))

    def isolate(self, who, days):
        until = self.now + days * self.per_day
        self.isolated_until[who] = np.maximum(self.isolated_until[who], until)

    def row(self):
        row = super().row()
        row |= {name: row[name] + count for name, count in self.replaced.items()}
        if self.acts:
            row |= self.counts | {"isolated": (self.isolated_until > self.now).sum(axis=1)}
            row |= {f"on_{name}": on.astype(int) for name, on in self.on.items()}
        bounds = [*(self.ages or {}).get("groups", ()), 1000]
        for group in range(len(bounds) - 1):
            within = self.among({"ages": bounds[group : group + 2]})
            row |= {
                (name, group): (within & (self.state == at)).sum(axis=1)
                for at, name in enumerate(self.names)
                if not (self.aging and self.states[name].get("dead"))
            }
        return row


def lowest(values, counts):
    """In each run, whether each value is among that many lowest."""
    return values.argsort().argsort() < counts[:, None]
