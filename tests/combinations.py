"""Small scenarios that draw on all of the model's features at once, which the twin can follow.

A new feature joins here, in the function for its table, and in the twin.
"""

import random
from itertools import combinations

import epi
from scenarios import BRANCHING, PRESETS

SIZE, DAYS = 24, 9
STAYS = [{"geometric": 3}, {"fixed": 2}, {"poisson": 3}, {"table": [1, 0, 2]}]
STAYS += [{"gamma": {"mean": 3, "sd": 1.5}}, {"poisson_hazard": 3}]
WAITS = [0, 1, 2, {"table": [1, 2]}, {"geometric": 3}]
HOURS = [[0, 16], [8, 16], [16, 8]]
GENERATED = [{"kind": "small_world", "mean_degree": 4}, {"kind": "scale_free", "mean_degree": 3}]
# With this many runs to a network, all of a test's runs have the same one.
SHARED = {"runs_per_network": 10**9}


class Combination:
    def __init__(self, number, folder):
        self.draw, self.folder = random.Random(number), folder
        self.lives = self.one("still", "still", "ages", "aging", "rates")
        minutes = self.one(1440, 480, 240) if self.lives in ("still", "ages") else 1440
        self.per_stay = self.sometimes(0.15)
        self.data = {"days": DAYS, "seed": number, "step_minutes": minutes}
        self.data["population"] = self.population()
        if self.lives in ("ages", "aging"):
            self.data["ages"] = self.ages()
        self.data |= {"contacts": self.contacts(), "disease": self.disease()}
        self.data["initial"] = {"I": 3} | self.perhaps(0.3 * ("R" in self.states), R=2)
        if self.lives == "aging" and "M" in self.states:
            self.data["ages"]["newborns"] = {"M": 0.6, "S": "rest"}
        kinds = [self.rise, self.forcing, self.fall, self.testing, self.imports]
        kinds += [self.vaccination] * 2
        made = {f"{kind.__name__}{at}": kind() for at, kind in enumerate(kinds)}
        self.data["interventions"] = {
            name: one for name, one in made.items() if self.sometimes(0.45)
        }

    def one(self, *options):
        return self.draw.choice(options)

    def sometimes(self, chance):
        return self.draw.random() < chance

    def perhaps(self, chance, **keys):
        return keys if self.sometimes(chance) else {}

    def write(self, name, lines):
        (path := self.folder / f"{self.data['seed']}-{name}.txt").write_text("\n".join(lines))
        return str(path)

    def population(self):
        lines = [
            f"p{person:02} {self.one('north', 'south')} {self.draw.random()} {self.draw.random()}"
            for person in range(SIZE)
        ]
        rates = {"birth_rate": 9000, "death_rate": 7000} if self.lives == "rates" else {}
        return {"people": self.write("people", ["id side x y", *lines])} | rates

    def ages(self):
        """Lives are short and a group is narrow, so that a few days see deaths and birthdays."""
        return {
            "pyramid": self.write("pyramid", ["age people", "0 3", "1 1", "2 2", "3 0"]),
            "life_table": self.write("deaths", ["age rate", "0 9", "1 3", "2 20", "3 20"]),
            "groups": [0, 0.02, 1],
            "aging": self.lives == "aging",
        }

    def contacts(self):
        if self.lives != "rates" and self.sometimes(0.08):
            people = {"all": {"share": 1, "members": [5, 9], "hours": [8, 16]}}
            self.layers = {"all": people["all"], "family": {"hours": [16, 8]}}
            self.layers["leisure"] = {"hours": [0, 16], "weak": {"chance": 0.5, "share": 0.5}}
            others = {name: self.layers[name] for name in ("family", "leisure")}
            risks = {"high_risk": 0.5, "low_risk_factor": 0.3}
            return {"kind": "town", "groups": people} | others | risks | SHARED
        names = self.one(["contacts"], ["a", "b"])
        self.layers = {name: self.layer(name) for name in names}
        return self.layers.get("contacts") or {"layers": self.layers}

    def layer(self, name):
        kinds = ["random", "random", "file", "file", "generated"]
        kinds += [] if self.per_stay else ["complete", *["space"] * (self.lives != "rates")]
        kind, weight = self.one(*kinds), self.perhaps(0.4, weight=self.one(0.3, 3))
        if kind == "file":
            table = self.edge_file(name)
        elif kind == "generated":
            table = self.one(*GENERATED) | SHARED
        elif kind == "space":
            table = {"kind": kind, "width": 1, "height": 1, "radius": 0.25, "speed": 0}
            table["positions"] = ["x", "y"]
        elif kind == "complete":
            table, weight = {"kind": kind}, {"weight": 0.2}
        else:
            table = {"kind": kind, "mean_degree": 4, "storage": self.one("auto", "auto", "stored")}
        schedule = self.perhaps(0.3, hours=self.one(*HOURS)) | self.perhaps(0.15, dates=[2, 7])
        return table | weight | schedule | self.perhaps(0.15, weekdays=["tue", "wed", "fri"])

    def edge_file(self, name):
        ring = {(person, person + 1) for person in range(SIZE - 1)}
        pairs = sorted(ring | set(self.draw.sample(list(combinations(range(SIZE), 2)), 40)))
        lines = [
            f"p{a:02} p{b:02} {self.one(0.25, 1, 4)} {day % 3}"
            for day, pair in enumerate(pairs)
            for a, b in [self.one(pair, pair[::-1])]
        ]
        table = {"kind": "file", "path": self.write(name, lines), "columns": [1, 2]}
        table |= {"weights": self.one(3, False)} | self.perhaps(0.25, directed=True)
        replay = {"time": 4, "time_unit": "days", "replay": True} | self.perhaps(0.7, repeat=True)
        return table | self.perhaps(0.25 * (self.lives != "rates"), **replay)

    def disease(self):
        model = self.one(
            *[name for name in PRESETS if name != "SI" or not self.per_stay], "", "", ""
        )
        disease = {"transmission": self.one(0.03, 0.06)}
        if model:
            self.states = list(model)
            disease |= {"model": model} | {key: self.one(*STAYS) for key in PRESETS[model]}
        else:
            self.states = list(BRANCHING)
            disease["states"] = BRANCHING | {"R": self.one({}, {"duration": STAYS[0], "next": "M"})}
        disease["transmission"] *= 1 + bool(model)
        disease |= {"transmission_per": "stay"} if self.per_stay else {}
        groups = {}
        for name, who in (("north", {"where": {"side": "north"}}), ("young", {"ages": [0, 1]})):
            if self.sometimes(0.4) and ("ages" in self.data or name == "north"):
                factors = {
                    key: self.one(1, 0.3, 0.7) for key in ("susceptibility", "infectiousness")
                }
                outcome = {"next": {"E": "A"}} if name == "north" else {"on_infection": {"S": "P"}}
                groups[name] = who | factors | self.perhaps(0.5 * (not model), **outcome)
        return disease | ({"groups": groups} if groups else {})

    def timing(self):
        level = {"count": self.one("I", "infections"), "above": self.one(0, 2)}
        total = {"count": "infections", "above": 3, "cumulative": True}
        low = {"count": "I", "below": self.one(2, 4)}
        keys = {"start": self.one(-4, -1, 0, 0, 1, 3)} | self.perhaps(0.3, end=self.one(3, 6))
        keys |= self.perhaps(0.4, days=self.one(1, 2, 6)) | self.perhaps(0.3, until=low)
        return keys | self.perhaps(0.4, when=self.one(level, total))

    def some_layers(self, key):
        return self.perhaps(0.4, **{key: [self.one(*self.layers)]})

    def forcing(self):
        season = {"kind": "seasonal", "amplitude": self.one(0.4, 1), "period": 6, "peak": 2}
        factors = ({"kind": "transmission", "factor": factor} for factor in (0, 0.4, 1.5, 2))
        return self.one(season, *factors) | self.timing() | self.some_layers("layers")

    def rise(self):
        """With the highest `forcing`, this takes the highest chance to 0.96."""
        return {"kind": "transmission", "factor": 4} | self.timing() | self.some_layers("layers")

    def fall(self):
        renewed = {"when": {"count": "I", "above": 1}, "until": {"count": "I", "below": 1}}
        timing = self.one(self.timing(), renewed | {"days": 2})
        return {"kind": "transmission", "factor": self.one(0.2, 0.6)} | timing

    def vaccination(self):
        effects = [{"efficacy": 0.7} | self.perhaps(0.5, waning=self.one(*WAITS[1:]))] * 2
        effects[0] = effects[0] | {"mode": "leaky"}
        effects += [{"moves_to": state, "efficacy": 0.8} for state in "MR" if state in self.states]
        has_degrees = any(
            one.get("kind") not in ("complete", "space") for one in self.layers.values()
        )
        orders = ["random", *["highest_degree"] * has_degrees, *["oldest"] * ("ages" in self.data)]
        table = {"kind": "vaccination", "coverage": self.one(0.3, 0.6), "by": self.one(*orders)}
        table |= self.perhaps(0.6, doses_per_day=self.one(0.7, 2.5)) | {"delay": self.one(*WAITS)}
        table |= self.perhaps(0.2, where={"side": "south"}) | self.perhaps(0.3, hour=8)
        table |= self.perhaps(0.3 * ("ages" in self.data), ages=[0, 1])
        return table | self.one(*effects) | self.timing()

    def testing(self):
        table = {"kind": "testing", "chance": 0.7, "delay": self.one(*WAITS), "adherence": 0.8}
        table |= {"effect": self.one(0.6, 1), "isolation_days": 3, "quarantine_days": 2}
        kinds = [one.get("replay") or one.get("kind") for one in self.layers.values()]
        if set(kinds) - {True, "complete", "space"}:
            table |= self.perhaps(0.6, tracing=0.5, tracing_delay=self.one(*WAITS))
        return table | self.some_layers("except_layers") | self.timing()

    def imports(self):
        timing = self.timing()
        count = self.one(0, 2) * (timing["start"] >= 0)
        return {"kind": "imports", "count": count, "per_day": self.one(0, 0.4)} | timing

    def reveal(self):
        """Set `population.revealed`, and take out what is refused with it."""
        data, self.lives = self.data, {"aging": "ages"}.get(self.lives, self.lives)
        data["population"] |= {"revealed": True, "birth_rate": 0}
        if "ages" in data:
            data["ages"]["aging"] = False
        if {"town", "space"} & {
            one.get("kind") for one in (data["contacts"], *self.layers.values())
        }:
            self.layers = {name: {"kind": "random", "mean_degree": 3} for name in self.layers}
            data["contacts"] = self.layers.get("contacts") or {"layers": self.layers}
        for name, table in list(data["interventions"].items()):
            if table["kind"] == "vaccination" and self.lives == "rates":
                del data["interventions"][name]
            elif table["kind"] == "vaccination":
                if table.pop("moves_to", None):
                    table["efficacy"] = {"S": 0.9, "I": 0.3} | dict.fromkeys(
                        {"R"} & {*self.states}, 0.5
                    )
                if table["by"] == "highest_degree":
                    table["by"] = "youngest" if "ages" in data else "random"
                if "ages" in table or table["by"] != "random":
                    table.pop("where", None)
        return self

    def change(self):
        """Have transmission follow a curve, drift, or both. The drift can take a chance past 1."""
        if drifts := not self.per_stay and self.sometimes(0.7):
            self.data["disease"]["drift"] = {"sd": self.one(0.7, 2.5), "half_life": self.one(2, 90)}
        if not drifts or self.sometimes(0.4):
            curve = {"days": [2, 5, 7], "values": self.one([1, 0.2, 0.8], [0.5, 2, 0])}
            curve["between"] = self.one("linear", "steps")
            table = {"kind": "transmission", "factor": curve} | self.some_layers("layers")
            self.data["interventions"]["forcing1"] = table | self.one({}, self.timing())
        return self

    def count(self):
        """Make the population a counted one, and take out what is refused with it."""
        data = self.data
        data["population"] |= {"birth_rate": 0, "death_rate": 0}
        if self.sometimes(0.5):
            data["population"] = {"size": SIZE}
            data["disease"].get("groups", {}).pop("north", None)
        if "ages" in data:
            data["ages"]["aging"] = False
        data["disease"].pop("transmission_per", None)
        self.per_stay, schedule = False, ("hours", "dates", "weekdays")
        self.layers = {
            name: {"kind": "complete", "weight": 0.3}
            | {k: table[k] for k in schedule if k in table}
            for name, table in self.layers.items()
        }
        data["contacts"] = self.layers.get("contacts") or {"layers": self.layers}
        data["contacts"] = data["contacts"] | {"storage": "counted"}
        kept = ("transmission", "seasonal", "imports")
        data["interventions"] = {
            k: x for k, x in data["interventions"].items() if x["kind"] in kept
        }
        return self.change() if self.sometimes(0.3) else self

    def for_the_twin(self):
        """The twin has no generators, so it gets the edges of the network that the runs share."""

        def listed(name, table):
            if table.get("kind") in ("random", "file", "complete", "space"):
                return table
            edges = epi.Network(epi.Scenario(self.data), layer=name).edges.rows()
            ends = [(int(a[1:]), int(b[1:]), *(kept or [1])) for a, b, *kept in edges]
            return table | {"kind": "listed", "edges": ends}

        layers = {name: listed(name, table) for name, table in self.layers.items()}
        data = self.data | {"contacts": {"layers": layers}}
        if "ages" in data and "runs_per_network" in self.data["contacts"]:
            # Runs that share their network share their ages too.
            years = epi.Simulation(epi.Scenario(self.data)).ages
            data["ages"] = data["ages"] | {"days": (365 * years).round()}
        return data
