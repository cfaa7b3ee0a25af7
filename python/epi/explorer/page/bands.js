// From runs to the bands of a column, or of a reported series.

import { countOn, daysOf } from "./data.js";

/**
 * @typedef {import("./data.js").Run} Run
 * @typedef {import("./data.js").Variant} Variant
 *
 * @typedef {object} Spread The 5th, 25th, 50th, 75th and 95th percentiles.
 * @property {number} low
 * @property {number} lower
 * @property {number} median
 * @property {number} upper
 * @property {number} high
 *
 * @typedef {Spread & {day: number, reported?: number | null}} Step
 */

/** No screen shows more days than this apart. */
const MOST_STEPS = 1500;

/**
 * Between two runs it interpolates, as the summaries of `epi run` do.
 * @type {(values: number[]) => Spread}
 */
export function spreadOf(values) {
  const sorted = Float64Array.from(values).sort();
  const [low, lower, median, upper, high] = [0.05, 0.25, 0.5, 0.75, 0.95].map((level) => {
    const place = level * (sorted.length - 1);
    const below = sorted[Math.floor(place)];
    return below + (sorted[Math.ceil(place)] - below) * (place % 1);
  });
  return { low, lower, median, upper, high };
}

/** @type {(variant: Variant, runs: Run[], column: string) => Step[]} */
export function dailyBands(variant, runs, column) {
  const days = daysOf(variant, runs);
  const stride = Math.ceil((days + 1) / MOST_STEPS);
  return Array.from({ length: Math.ceil(days / stride) + 1 }, (_, step) => {
    const day = Math.min(step * stride, days);
    return { day, ...spreadOf(runs.map((run) => countOn(run, column, day))) };
  });
}

/**
 * What the runs would report in each period, as `rust/kernel/src/run/record/loss/series.rs` works
 * it out for a fit. Each period is drawn at its first day.
 * @type {(variant: Variant, runs: Run[], series: import("./data.js").Series) => Step[]}
 */
export function reportedBands(variant, runs, series) {
  const { bounds, offset, delay, observe, averaged, scale } = series;
  const [steps, sums] = [/** @type {Step[]} */ ([]), runs.map(() => 0)];
  for (const [period, reported] of series.counts.entries()) {
    const [first, end] = [offset + bounds[period], offset + bounds[period + 1]];
    if (end - 1 > variant.days) break;
    runs.forEach((run, at) => {
      let sum = 0;
      for (let day = Math.max(first - delay, 0); day < end - delay; day++)
        sum += countOn(run, observe, day);
      sums[at] += (scale * sum) / (averaged ? end - first : 1);
    });
    if (series.pooled.includes(period)) continue;
    steps.push({ day: first, reported, ...spreadOf(sums) });
    sums.fill(0);
  }
  return steps;
}
