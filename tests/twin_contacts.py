"""The plain twin's contacts: a full matrix of who meets whom, for each run and layer."""

from pathlib import Path

import numpy as np

WEEKDAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]


def rows(path):
    return [line.split() for line in Path(path).read_text().splitlines()]


class Layer:
    """Besides the manual's kinds there is "listed", with `edges` of (a, b, the share kept)."""

    def __init__(self, table, twin, size):
        self.table, kind = table, table["kind"]
        self.complete, self.degree = kind == "complete", table.get("mean_degree", size - 1)
        self.has_edges = kind not in ("complete", "space")
        self.linked = np.zeros((twin.runs, twin.room, twin.room), bool)
        # The weights are by day of a replay, source and target.
        self.weights, self.risks = (
            np.ones((1, twin.room, twin.room)),
            np.ones(self.linked.shape[1:]),
        )
        if kind == "file":
            self.read(twin.labels, size)
        elif kind == "listed":
            for a, b, kept in table["edges"]:
                self.link(slice(None), a, b)
                self.risks[a, b] = self.risks[b, a] = kept
        elif kind == "space":
            assert table["speed"] == 0
            x, y = (twin.attributes[name].astype(float) for name in table["positions"])
            near = np.hypot(x - x[:, None], y - y[:, None]) <= table["radius"]
            self.link(slice(None), *np.nonzero(np.triu(near, 1)))
        else:
            a, b = np.triu_indices(size, 1)
            run, pair = np.nonzero(twin.rng.random((twin.runs, len(a))) < self.degree / (size - 1))
            self.link(run, a[pair], b[pair])
        if kind in ("file", "listed"):
            self.degree = self.linked[0].sum() / size
        self.degrees = self.linked.sum(axis=2) * self.has_edges
        start, end = table.get("hours", [0, 24])
        hours = (end - start) % 24 or 24
        self.is_open = (np.arange(twin.per_day) * 24 / twin.per_day - start) % 24 < hours
        self.is_open |= twin.per_day == 1
        self.open_steps = self.is_open.sum()
        # A chance that is spread over a stay goes by the step, and not by the day.
        by_step = twin.per_stay and twin.per_day > 1
        self.weight = table.get("weight", 1) * (1 if by_step else hours / 24)

    def read(self, labels, size):
        """A file's lines have a source, a target, and perhaps a weight and a day."""
        table, listed = self.table, rows(self.table["path"])
        days = [int(row[3]) if table.get("replay") else 0 for row in listed]
        self.weights = np.ones((max(days) + 1, *self.risks.shape))
        self.weights[:, :size, :size] = 0
        for row, day in zip(listed, days, strict=True):
            ends = tuple(map(labels.index, row[:2]))
            for a, b in [ends] if table.get("directed") else [ends, ends[::-1]]:
                self.linked[:, a, b] = True
                self.weights[day, a, b] = float(row[2]) if table.get("weights") else 1

    def link(self, run, a, b):
        self.linked[run, a, b] = self.linked[run, b, a] = True

    def can_be_traced(self, day):
        has_begun = self.table.get("dates", [0])[0] <= day and self.weight > 0
        return self.has_edges and has_begun and not self.table.get("replay")

    def contacts(self, twin, sources, targets):
        """This step's, between those people: the run, the two ends, and each one's daily weight."""
        table, day = self.table, twin.day
        (first, last), weekday = table.get("dates", [0, day]), WEEKDAYS[day % 7]
        is_open = first <= day <= last and weekday in table.get("weekdays", [weekday])
        is_open &= day <= len(self.weights) or not table.get("replay") or "repeat" in table
        run, source = np.nonzero(sources & is_open & self.is_open[(twin.now - 1) % twin.per_day])
        pair, target = np.nonzero(self.linked[run, source] & targets[run])
        weights = self.weights[(day - 1) % len(self.weights), source[pair], target]
        return run[pair], source[pair], target, self.weight * weights
