"""How far the kernel's runs are from the plain twin's."""

import json
from functools import cache

import numpy as np
from scipy import stats

import epi
from twin import Twin
from twin_policy import ActingTwin

KERNEL_RUNS, TWIN_RUNS = 10_000, 2000
# In standard errors. With some 3,000 comparisons in all, chance passes this once in 500 seeds.
LIMIT = 5


@cache
def twin_runs(scenario_json):
    scenario = json.loads(scenario_json)
    acts = scenario.keys() & {"ages", "interventions"}
    return (ActingTwin if acts else Twin)(scenario, TWIN_RUNS, seed=1).finish()


def distance(scenario, twins_scenario=None):
    """The largest gap in any count on every third day, and in the law of the total infected."""
    data = (twins_scenario or scenario).to_dict()
    data["contacts"].pop("storage", None)
    ours, theirs = epi.simulate(scenario, runs=KERNEL_RUNS), twin_runs(json.dumps(data))
    totals = [runs["infections"].sum(axis=1) for runs in (ours, theirs)]
    assert totals[1].mean() > 5, "too few infections for the comparison to mean anything"
    gaps = [stats.norm.isf(stats.ks_2samp(*totals, method="asymp").pvalue / 2)]
    for name in theirs:
        own = ours[name] if isinstance(name, str) else ours.by_age(name[0])[:, name[1]]
        a, b = own[:, ::3], theirs[name][:, ::3]
        error = np.sqrt(np.vstack([a, b]).var(axis=0) * (1 / len(a) + 1 / len(b)))
        gaps.append(np.max(abs(a.mean(axis=0) - b.mean(axis=0)) / np.maximum(error, 1e-9)))
    return max(gaps)
