// Where an axis has its marks, and what they say.

import { dateOf, dayOf, monthOf, whole } from "./words.js";

/**
 * A whole step of 1, 2 or 5 times a power of ten, which cuts a span into at most that many parts.
 * @type {(span: number, parts: number) => number}
 */
export function roundStep(span, parts) {
  const least = Math.max(span / parts, 1);
  const unit = 10 ** Math.floor(Math.log10(least));
  return unit * ([1, 2, 5].find((times) => unit * times >= least) ?? 10);
}

/** @type {(dayZero: string | null, first: number, last: number, most: number) => [number, string][]} */
export function dayTicks(dayZero, first, last, most) {
  /** @type {[number, string][]} */
  const ticks = [];
  const step = roundStep(last - first, most);
  if (!dayZero || last - first < 75) {
    for (let day = Math.ceil(first / step) * step; day <= last; day += step) {
      const date = dayZero && dateOf(dayZero, day);
      ticks.push([day, date ? `${date.getUTCDate()} ${monthOf(date)}` : `Day ${whole(day + 0)}`]);
    }
    return ticks;
  }
  const least = (last - first) / 30.4 / most;
  const months = [1, 2, 3, 6].find((one) => one >= least) ?? 12 * roundStep(least / 12, 1);
  const date = new Date(dateOf(dayZero, first).setUTCMonth(0, 1));
  for (; dayOf(dayZero, +date) <= last; date.setUTCMonth(date.getUTCMonth() + months)) {
    const [day, year] = [dayOf(dayZero, +date), date.getUTCFullYear()];
    const hasYear = !ticks.length || date.getUTCMonth() === 0;
    const text = months >= 12 ? `${year}` : monthOf(date) + (hasYear ? ` ${year}` : "");
    if (day >= first) ticks.push([day, text]);
  }
  return ticks;
}
