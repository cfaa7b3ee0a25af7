import warnings
from dataclasses import replace

import numpy as np
import pytest

import epi
from epi.delays import estimate, estimate_together
from epi.readers.versions import read_versions
from scenarios import real_file
from triangles import day, reports, versions_of

SHARES = [0.4, 0.7, 0.9, 1]


def test_exact_revisions_give_exact_shares_also_above_one():
    found = estimate(versions_of(np.tile([120_000, -10_000, -10_000], (20, 1))))
    assert found.share[-3:] == pytest.approx([1, 1.1, 1.2], rel=1e-5)
    assert (found.share[:-3] == 1).all()
    assert found.variance.max() < 1e-9
    assert found.quantiles([0.5])[0, -1] == pytest.approx(100_000, abs=2)


def test_each_weekday_has_its_own_share():
    shares = np.array([[0.1 if number % 7 == 6 else 0.4, 0.7, 1] for number in range(100)])
    versions = versions_of(reports(1, [5000] * 100, shares), days=1)
    for today in range(93, 100):
        found = estimate(versions.as_of(day(today)))
        assert found.share[-2:] == pytest.approx([0.7, shares[today, 0]], rel=0.06)


@pytest.mark.parametrize(("mean", "wobble"), [(30, 0), (3000, 0), (3000, 0.15)])
def test_shares_variances_and_bands_follow_a_known_law(mean, wobble):
    found, truths = [], []
    for seed in range(150):
        cells = reports(seed, mean * 1.05 ** np.arange(-29, 1), SHARES, wobble)
        found.append(estimate(versions_of(cells), max_delay=3))
        truths.append(cells[-1].sum())
    assert np.mean([one.share[-4:] for one in found], 0) == pytest.approx(SHARES[::-1], rel=0.04)
    # The estimate's own error adds to the law's, and is larger for small counts.
    assert (
        0.9 * wobble**2 < np.mean([one.variance[-1] for one in found]) < 1.7 * wobble**2 + 1 / mean
    )
    low, lower, upper, high = np.array(
        [one.quantiles([0.025, 0.25, 0.75, 0.975])[:, -1] for one in found]
    ).T
    # The limits allow three standard errors. A share that wobbles by a normal law falls low more
    # often than the bands' lognormal one, so those bands hold about 93% and not 95%.
    assert np.mean((low <= truths) & (truths <= high)) > (0.865 if wobble else 0.896)
    assert 0.38 < np.mean((lower <= truths) & (truths <= upper)) < 0.66


def test_pooling_helps_small_series_and_leaves_a_slow_one_its_own_share():
    series = {str(n): versions_of(reports(n, [15] * 8, SHARES)) for n in range(40)}
    pooled = [one.share[-1] - 0.4 for one in estimate_together(series, 3).values()]
    alone = [estimate(one, 3).share[-1] - 0.4 for one in series.values()]
    assert np.mean(np.square(pooled)) < np.mean(np.square(alone)) / 2
    series = {str(n): versions_of(reports(n, [2000] * 14, [0.9, 1])) for n in range(20)}
    series["slow"] = versions_of(reports(20, [2000] * 14, [0.5, 1]))
    found = estimate_together(series)
    assert 0.5 < found["slow"].share[-1] < 0.6
    assert found["0"].share[-1] == pytest.approx(0.9, abs=0.02)


def test_one_mistyped_count_widens_the_bands_and_does_not_move_the_shares():
    series = {str(n): versions_of(reports(n, [500] * 14, [0.9, 1])) for n in range(10)}
    series["0"].counts[-3, -3] *= 10
    found = estimate_together(series)
    assert found["1"].share[-1] == pytest.approx(0.9, abs=0.03)
    assert found["0"].share[-1] == pytest.approx(0.9, abs=0.04)
    assert found["0"].variance[-1] > 5 * found["1"].variance[-1]


def test_versions_may_be_missing_or_a_day_late():
    versions = versions_of(reports(1, [5000] * 20, SHARES))
    kept = np.arange(20) != 15
    known_on = (versions.known_on + 3 + np.arange(20) % 2)[kept]
    versions = replace(
        versions, known_on=known_on, counts=versions.counts[kept], spans=versions.spans[kept]
    )
    assert estimate(versions).share[-4:] == pytest.approx(SHARES[::-1], rel=0.03)


def test_too_little_history_is_warned_of():
    versions = versions_of(reports(1, [500] * 20, SHARES))
    with pytest.warns(epi.InputWarning, match="taken as complete"):
        found = estimate(versions.as_of(day(6)))
    assert (found.share.tolist(), found.variance.tolist()) == ([1], [0])
    with pytest.warns(epi.InputWarning, match="too short to show the longest delays"):
        assert estimate(versions.as_of(day(13))).variance[-1] > 0.1
    with pytest.warns(epi.InputWarning, match="longer --max-delay"):
        estimate(versions_of(reports(1, [500] * 30, np.arange(1, 11) / 10)))


def test_counts_of_zero_give_finite_bands():
    assert (estimate(versions_of(np.zeros((20, 3)))).quantiles([0.025, 0.975]) == 0).all()
    found = estimate(versions_of(np.tile([0, 50], (20, 1))))
    low, high = found.quantiles([0.025, 0.975])[:, -1]
    assert found.share[-1] > 0
    assert low < 50 < high < np.inf


def test_german_nowcasts_beat_the_reported_counts_and_cover_the_truth():
    versions = read_versions(real_file("delays/germany_hospitalisations.csv"))
    rows = []
    for today in range(60, 184, 3):
        with warnings.catch_warnings(action="ignore", category=epi.InputWarning):
            found = estimate(versions.as_of(versions.dates[today]))
        truth = versions.counts[-1, today - 6 : today + 1]
        rows.append([truth, found.cases.counts[-7:], *found.quantiles([0.025, 0.5, 0.975])[:, -7:]])
    truth, reported, low, median, high = np.concatenate(rows, axis=1)
    assert np.abs(median - truth).sum() < np.abs(reported - truth).sum() / 4
    assert 0.88 < np.mean((low <= truth) & (truth <= high)) < 0.99
