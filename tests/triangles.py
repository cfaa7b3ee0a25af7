"""Reporting triangles with a known law of delays, and their files in each form."""

import datetime

import numpy as np

from epi.readers.cases import Cases
from epi.readers.versions import Versions

MONDAY = datetime.date(2024, 1, 1)


def day(number):
    return MONDAY + datetime.timedelta(int(number))


def reports(seed, means, shares, wobble=0.0):
    """Draw a row of reports by delay for each mean. `shares` has the shares reported by each delay,
    for all periods or for each. `wobble` is the coefficient of variation of the first share."""
    random = np.random.default_rng(seed)
    shares = np.broadcast_to(shares, (len(means), np.shape(shares)[-1])).copy()
    shares[:, 0] *= 1 + wobble * random.standard_normal(len(means))
    return random.poisson(np.diff(shares, prepend=0).clip(0) * np.asarray(means)[:, None])


def versions_of(cells, days=7):
    """The versions of a triangle at the end of each of its periods."""
    periods = np.arange(len(cells))
    ages = periods[:, None] - periods
    counts = np.cumsum(cells, axis=1)[periods, ages.clip(0, cells.shape[1] - 1)]
    return Versions(
        MONDAY.toordinal() + days * (periods + 1) - 1,
        np.where(ages >= 0, counts, np.nan),
        np.column_stack([0 * periods, periods + 1]),
        Cases([], days, MONDAY),
    )


def known(cells):
    """Each period, delay and count that is known when the last period ends."""
    return [(p, d, n) for (p, d), n in np.ndenumerate(cells) if p + d < len(cells)]


def wide(cells, days=1, heading="d{}"):
    lines = [["date", *map(heading.format, range(cells.shape[1]))]]
    for p, row in enumerate(cells):
        lines.append([day(days * p), *(n if p + d < len(cells) else "" for d, n in enumerate(row))])
    return "".join(",".join(map(str, line)) + "\n" for line in lines)


def long(cells, days=1):
    rows = (f"{day(days * p)},{day(days * (p + d))},{n}\n" for p, d, n in known(cells) if n)
    return "onset,report_date,n\n" + "".join(rows)


def table_of_versions(cells, days=1):
    counts = versions_of(cells, days).counts
    rows = (
        f"{day(days * (v + 1) - 1)},{day(days * p)},{n:g}\n"
        for (v, p), n in np.ndenumerate(counts)
        if p <= v
    )
    return "as_of,date,n\n" + "".join(rows)
