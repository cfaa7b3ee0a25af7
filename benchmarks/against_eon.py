"""epi against EoN's discrete SIR on a network file, by their laws. Needs `pip install EoN`."""

import argparse
import random
import time

import EoN
import numpy as np
from scipy import stats

import epi


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--transmission", type=float, default=0.2)
    options = parser.parse_args()
    graph, choose = epi.Network(options.file).to_networkx(), random.Random(1).sample
    random.seed(1)
    np.random.seed(1)  # noqa: NPY002 (EoN draws from the global generators)
    theirs, began = [], time.perf_counter()
    for _ in range(options.runs):
        first = choose(list(graph), 5)
        _, _, ill, recovered = EoN.basic_discrete_SIR(
            graph, options.transmission, initial_infecteds=first
        )
        theirs.append((recovered[-1] - 5, ill.max(), ill.argmax(), np.flatnonzero(ill)[-1]))
    seconds, began = time.perf_counter() - began, time.perf_counter()
    disease = {"model": "SIR", "transmission": options.transmission, "infectious": {"fixed": 1}}
    data = {"until": "extinction", "contacts": {"kind": "file", "path": options.file}}
    data |= {"disease": disease, "initial": {"I": 5}, "sweep": {"initial.I": [5]}}
    ours = epi.sweep(epi.Scenario(data), runs=10 * options.runs, seed=1, jobs=1).runs[:, -4:]
    print(f"A run takes EoN {seconds / options.runs * 1e3:.2f} ms, ", end="")
    print(f"and epi {(time.perf_counter() - began) / len(ours) * 1e3:.3f} ms")
    for own, other in zip(ours, np.array(theirs).T, strict=True):
        same = stats.ks_2samp(own, other).pvalue
        means = f"{np.mean(own.to_numpy()):.1f} against {other.mean():.1f}"
        print(f"{own.name}: mean {means}; p = {same:.2f}")


if __name__ == "__main__":
    main()
