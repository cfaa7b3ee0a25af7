// The headline figures, each with its interval and the original setting's value.

import { spreadOf } from "./bands.js";
import { countOn, daysOf, finished } from "./data.js";
import { capitalised, dayInWords, whole } from "./words.js";

/** @typedef {{median: string, range: string}} Figure */

/** @type {(setting?: import("./data.js").Setting) => Record<string, Figure | undefined>} */
function figuresOf(setting) {
  const runs = setting ? finished(setting) : [];
  if (!setting?.variant || !runs.length) return {};
  const { dead, dayZero } = setting.variant;
  const days = daysOf(setting.variant, runs);
  /** @type {(measure: (run: import("./data.js").Run) => number, inWords?: typeof whole) => Figure} */
  const figure = (measure, inWords = whole) => {
    const { low, median, high } = spreadOf(runs.map(measure));
    return { median: inWords(median), range: `${inWords(low)} to ${inWords(high)}` };
  };
  return {
    total: figure((run) => run.total),
    peak: figure((run) => run.peak),
    "peak-day": figure(
      (run) => run.peakDay,
      (day) => dayInWords(dayZero, day),
    ),
    deaths: dead.length
      ? figure((run) => dead.reduce((sum, name) => sum + countOn(run, name, days), 0))
      : undefined,
  };
}

/**
 * Fills in the list, and returns its figures as sentences for a screen reader.
 * @type {(list: HTMLElement, setting: import("./data.js").Setting, original?: import("./data.js").Setting) => string}
 */
export function showFigures(list, setting, original) {
  const [now, before, sentences] = [
    figuresOf(setting),
    figuresOf(original),
    /** @type {string[]} */ ([]),
  ];
  for (const item of list.querySelectorAll("div")) {
    const [figure, earlier] = [now[item.id], before[item.id]];
    const [label, middle, range, compared] = item.children;
    item.hidden = !figure;
    if (!figure) continue;
    middle.textContent = capitalised(figure.median);
    range.textContent = finished(setting).length > 1 ? `9 in 10 runs:\n${figure.range}` : "";
    compared.textContent = earlier ? `Originally ${earlier.median}` : "";
    sentences.push(`${label.textContent}: ${figure.median}.`);
  }
  return sentences.join(" ");
}
