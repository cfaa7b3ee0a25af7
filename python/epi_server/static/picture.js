// The live picture: the daily infections of the latest run, over those of the runs before it.

/** @import { Course } from "./kernel.js" */

const MOST_RUNS = 20;
const MOST_POINTS = 400;

/** @param {number} value */
export const count = (value) => Math.round(value).toLocaleString("en");

export class Picture {
  /** @type {number[][]} */
  #runs = [];
  #days = 0;
  #figure;

  /** @param {HTMLElement} figure */
  constructor(figure) {
    this.#figure = figure;
  }

  /** @param {Course} course */
  add({ people, infections }) {
    if (infections.length < 2) return;
    // Runs of another length are of another study.
    const earlier = infections.length === this.#days ? this.#runs : [];
    [this.#runs, this.#days] = [
      [...earlier, means(infections)].slice(-MOST_RUNS),
      infections.length,
    ];
    const top = roundedUp(Math.max(1, ...this.#runs.flat()));
    const paths = this.#runs.map((run) => {
      const points = run.map(
        (value, at) => `${(100 * at) / (run.length - 1)},${100 - (100 * value) / top}`,
      );
      const path = document.createElementNS("http://www.w3.org/2000/svg", "path");
      path.setAttribute("d", `M${points.join("L")}`);
      return path;
    });
    this.#figure.querySelector("svg")?.replaceChildren(...paths);
    const total = infections.reduce((sum, value) => sum + value, 0);
    const texts = {
      ".top": count(top),
      ".last": `day ${count(this.#days)}`,
      figcaption:
        `The latest epidemic on your computer had ${count(total)} infections among ` +
        `${count(people)} simulated people. The pale lines are the ones before it.`,
    };
    for (const [selector, text] of Object.entries(texts)) {
      this.#figure.querySelector(selector)?.replaceChildren(text);
    }
    this.#figure.hidden = false;
  }
}

/**
 * The means over equal stretches of days, which are few enough to draw.
 * @param {number[]} values
 */
function means(values) {
  const width = Math.ceil(values.length / MOST_POINTS);
  return Array.from({ length: Math.ceil(values.length / width) }, (_, at) => {
    const stretch = values.slice(at * width, (at + 1) * width);
    return stretch.reduce((sum, value) => sum + value, 0) / stretch.length;
  });
}

/** @param {number} value */
function roundedUp(value) {
  const unit = 10 ** Math.floor(Math.log10(value));
  return Math.ceil(value / unit) * unit;
}
