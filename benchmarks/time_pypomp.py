"""Consett's measles in pypomp, for `filter_speed.py`. It prints one line of JSON.

python benchmarks/time_pypomp.py Measles_Consett_1948.csv FILTERS PARTICLES
"""

import json
import sys
import time
from typing import Any

import jax
import jax.numpy as jnp
import pandas as pd
import pypomp
from pypomp.types import (
    CovarDict,
    InitialTimeFloat,
    ObservationDict,
    ParamDict,
    RNGKey,
    StateDict,
    StepSizeFloat,
    TimeFloat,
)

PEOPLE, WEEKS = 38_000, 42


# pypomp finds each function's arguments by their types, and wants all of them.
def start(values: ParamDict, key: RNGKey, _: CovarDict, __: InitialTimeFloat) -> dict[str, Any]:
    return {"S": jnp.round(values["susceptible"] * PEOPLE), "I": 1.0, "recovered": 0.0}


def step(
    now: StateDict,
    values: ParamDict,
    key: RNGKey,
    length: StepSizeFloat,
    _: CovarDict,
    __: TimeFloat,
) -> dict[str, Any]:
    rates = jnp.array([values["infection"] * now["I"] / PEOPLE, values["recovery"]])
    people = jnp.array([now["S"], now["I"]])
    infected, recovered = pypomp.random.fast_binomial(key, people, -jnp.expm1(-rates * length))
    infectious = now["I"] + infected - recovered
    return {"S": now["S"] - infected, "I": infectious, "recovered": now["recovered"] + recovered}


def log_chance(
    seen: ObservationDict, now: StateDict, values: ParamDict, _: CovarDict, __: TimeFloat
) -> float:
    size, mean = values["dispersion"], values["reported"] * now["recovered"]
    chance: float = jax.scipy.stats.nbinom.logpmf(seen["cases"], size, size / (size + mean))
    return chance


def main() -> None:
    path, filters, particles = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
    values = {"susceptible": 0.612564, "infection": 3.62925, "recovery": 2.0}
    model = pypomp.Pomp(
        ys=pd.read_csv(path, index_col="week").head(WEEKS).astype(float),
        theta=pypomp.PompParameters(values | {"reported": 0.055694, "dispersion": 10.0}),
        statenames=["S", "I", "recovered"],
        t0=0.0,
        rinit=start,
        rproc=step,
        dmeas=log_chance,
        nstep=7,
        accumvars=["recovered"],
    )
    # The first call compiles.
    for seed in range(2):
        began = time.process_time()
        model.pfilter(J=particles, reps=filters, key=jax.random.key(seed))
        found = model.results_history[-1].logLiks.to_numpy().ravel().tolist()
    print(json.dumps({"seconds": time.process_time() - began, "log_likelihoods": found}))


if __name__ == "__main__":
    main()
