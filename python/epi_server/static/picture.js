// The live picture: how infections added up in the latest run, over the runs before it.

/** @import { Course } from "./kernel.js" */

const MOST_RUNS = 20;
const POINTS = 200;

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
    let total = 0;
    const totals = [0, ...infections].map((today) => {
      total += today;
      return total;
    });
    // Runs of another length are of another study.
    const earlier = infections.length === this.#days ? this.#runs : [];
    this.#runs = [...earlier, sampled(totals)].slice(-MOST_RUNS);
    this.#days = infections.length;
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
 * Evenly spaced values from the first to the last.
 * @param {number[]} values
 */
const sampled = (values) =>
  Array.from(
    { length: POINTS },
    (_, at) => values[Math.round((at * (values.length - 1)) / (POINTS - 1))],
  );

/** @param {number} value */
function roundedUp(value) {
  const unit = 10 ** Math.floor(Math.log10(value));
  return Math.ceil(value / unit) * unit;
}
