"""The posterior of `method = "filter"` beside answers that need no filter, in large populations.

    python benchmarks/exact_posteriors.py

Each case draws its counts with numpy, and gives its own likelihood, which is summed on a grid.
"""

import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special, stats

import epi
from epi.batch import Floats


@dataclass(frozen=True)
class Case:
    model: dict[str, Any]
    reports: dict[str, Any]
    counts: list[int]
    #: For each key: the bounds of its log-uniform prior, and a range that holds the posterior.
    parameters: dict[str, tuple[tuple[float, float], tuple[float, float]]]
    log_likelihood: Callable[..., Floats]

    def scenario(self, folder: Path, changes: dict[str, Any]) -> epi.Scenario:
        rows = (f"{day},{count}\n" for day, count in enumerate(self.counts, start=1))
        (path := folder / "cases.csv").write_text("day,cases\n" + "".join(rows))
        priors = {
            key: {"min": low, "max": high, "prior": "loguniform"}
            for key, ((low, high), _) in self.parameters.items()
        }
        fit = {"data": path, "column": "cases", "offset": 1, "method": "filter"}
        fit |= self.reports | {"parameters": priors}
        shared = {"days": len(self.counts), "seed": 1, "contacts": {"kind": "complete"}}
        return epi.Scenario(shared | self.model | {"fit": fit}).set(changes)

    def exact(self) -> tuple[dict[str, Floats], float]:
        """Each key's 5%, 50% and 95% quantiles, and the logarithm of the marginal likelihood."""
        spans = [np.log(span) for _, span in self.parameters.values()]
        others = [tuple(b for b in range(len(spans)) if b != a) for a in range(len(spans))]
        for _ in range(4):
            axes = [np.linspace(low, high, 301) for low, high in spans]
            logs = self.log_likelihood(*np.exp(np.meshgrid(*axes, indexing="ij")))
            held = [np.flatnonzero((logs > logs.max() - 30).any(axis=rest)) for rest in others]
            spans = [
                x[np.clip(at[[0, -1]] + [-3, 3], 0, 300)] for x, at in zip(axes, held, strict=True)
            ]
        quantiles, log_total = {}, special.logsumexp(logs)
        for key, axis, rest in zip(self.parameters, axes, others, strict=True):
            masses = np.exp(logs - special.logsumexp(logs)).sum(axis=rest)
            below = np.cumsum(masses) - masses / 2
            quantiles[key] = np.exp(np.interp([0.05, 0.5, 0.95], below, axis))
            log_total += np.log((axis[1] - axis[0]) / np.ptp(np.log(self.parameters[key][0])))
        return quantiles, float(log_total)


def _reed_frost(size: int, first: int, generations: int) -> tuple[dict[str, Any], list[int]]:
    """A generation a day, with R0 = 1.5. The counts begin with the first cases."""
    rng, cases = np.random.default_rng(size), [first]
    for _ in range(generations):
        cases.append(int(rng.binomial(size - sum(cases), 1 - (1 - 1.5 / size) ** cases[-1])))
    disease = {"model": "SIR", "transmission": 1 / size, "infectious": {"fixed": 1}}
    return {"population": {"size": size}, "disease": disease, "initial": {"I": first}}, cases


def every_case(size: int) -> Case:
    """Every case of five generations is reported. Most filters lose all their particles."""
    model, cases = _reed_frost(size, 10, 5)

    def log_likelihood(chance: Floats) -> Floats:
        terms = zip(cases[1:], size - np.cumsum(cases), cases, strict=False)
        logs = (stats.binom.logpmf(y, s, 1 - (1 - chance) ** i) for y, s, i in terms)
        return sum(logs, np.zeros_like(chance))

    spans = {"disease.transmission": ((0.01 / size, 100 / size), (0.5 / size, 4 / size))}
    return Case(model, {"noise": "binomial"}, cases[1:], spans, log_likelihood)


def onsets(size: int) -> Case:
    """All are exposed at once, and a share of the onsets is reported: a multinomial law."""
    days = np.arange(12)

    def chances(stay: Any, share: Any) -> Any:
        daily = [share / stay * (1 - 1 / stay) ** day for day in days]
        return [*daily, 1 - sum(daily)]

    counts = np.random.default_rng(size).multinomial(size, chances(5, 0.05))

    def log_likelihood(stay: Floats, share: Floats) -> Floats:
        logs: Floats = special.gammaln(size + 1) - special.gammaln(counts + 1).sum()
        return logs + sum(y * np.log(p) for y, p in zip(counts, chances(stay, share), strict=True))

    disease = {"model": "SEIR", "transmission": 0, "latent": {"geometric": 3}}
    model: dict[str, Any] = {"population": {"size": size}, "initial": {"E": size}}
    model["disease"] = disease | {"infectious": {"fixed": 1}}
    spans = {"disease.latent.geometric": ((1.01, 1000.0), (3.0, 8.0))}
    spans["fit.scale"] = (1e-4, 1), (0.03, 0.08)
    reports = {"observe": "new_I", "noise": "binomial"}
    return Case(model, reports, counts[:-1].tolist(), spans, log_likelihood)


def whole_epidemic(size: int) -> Case:
    """A share of a whole epidemic is reported. Its likelihood is an extended Kalman filter's, which
    is all but exact with counts in the thousands."""
    model, cases = _reed_frost(size, size // 500, 16)
    counts = np.random.default_rng(size + 1).binomial(cases[1:], 0.05)

    def log_likelihood(chance: Floats, share: Floats) -> Floats:
        # These are the means of S and I, their variances and their covariance.
        s, i, vs, vi, cov = size - cases[0], cases[0], 0.0, 0.0, 0.0
        logs, rate = np.zeros_like(chance), -np.log1p(-chance)
        for count in counts:
            p = -np.expm1(-rate * i)
            slope, noise = s * (1 - p) * rate, s * p * (1 - p)
            new_vi = p * p * vs + 2 * p * slope * cov + slope * slope * vi + noise
            shared = p * vs + slope * cov
            s, i, vs, vi, cov = (
                s * (1 - p),
                s * p,
                vs - 2 * shared + new_vi,
                new_vi,
                shared - new_vi,
            )
            variance, error = share * share * vi + share * (1 - share) * i, count - share * i
            logs += stats.norm.logpdf(error, scale=np.sqrt(variance))
            gain = share / variance
            s, i = s + gain * cov * error, i + gain * vi * error
            vs, cov = vs - gain * share * cov * cov, cov - gain * share * cov * vi
            vi = vi - gain * share * vi * vi
        return logs

    spans = {"disease.transmission": ((0.01 / size, 100 / size), (1.35 / size, 1.65 / size))}
    spans["fit.scale"] = (1e-4, 1), (0.04, 0.06)
    return Case(model, {"noise": "binomial"}, counts.tolist(), spans, log_likelihood)


def compared(case: Case, changes: dict[str, Any]) -> tuple[epi.PosteriorResult, dict[str, Floats]]:
    """By key: the 90% interval's width over the exact one's, the error of the median as a share of
    that width, and how many times wider the prior is, in logarithms."""
    with tempfile.TemporaryDirectory() as folder:
        result = epi.fit(case.scenario(Path(folder), changes), jobs=1)
    assert isinstance(result, epi.PosteriorResult)
    found = {}
    for key, (low, median, high) in case.exact()[0].items():
        own = result.intervals.filter(parameter=key).row(0, named=True)
        widths = np.array([own["high_90"] - own["low_90"], own["median"] - median]) / (high - low)
        narrowing = 0.9 * np.ptp(np.log(case.parameters[key][0])) / np.log(high / low)
        found[key] = np.append(widths, narrowing)
    return result, found


def main() -> None:
    for make, particles in ((every_case, 1000), (onsets, 100), (whole_epidemic, 100)):
        for size in (100_000, 10_000_000):
            began = time.process_time()
            result, found = compared(make(size), {"fit.filter.particles": particles})
            seconds, draws = time.process_time() - began, result.effective_sample_size
            print(f"{make.__name__}, {size:,} people: {draws:,.0f} effective, {seconds:.0f} s")
            for key, (width, error, narrowing) in found.items():
                print(f"  {key}: width {width:.3f}, median {error:+.3f}, prior {narrowing:,.0f}")
            print("".join(f"  {note}\n" for note in result.notes), end="")


if __name__ == "__main__":
    main()
