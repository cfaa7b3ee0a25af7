// The chart of bands, and the cursor that reads it out by pointer or by arrow keys.

import { dayTicks, roundStep } from "./ticks.js";
import { capitalised, dayInWords, whole } from "./words.js";

/**
 * @typedef {import("./bands.js").Step} Step
 *
 * @typedef {object} Picture
 * @property {Step[]} steps
 * @property {Step[]} original The bands of the scenario's own setting, if another is shown.
 * @property {string | null} dayZero
 * @property {string} unit
 */

export class Chart {
  /** @type {Picture | undefined} */
  #picture;
  /** @type {number | undefined} The day under the cursor. */
  #day;
  #dayAt = (/** @type {number} */ pixel) => pixel;
  #svg;
  #readout;

  /** @param {HTMLElement} svg @param {HTMLElement} readout */
  constructor(svg, readout) {
    this.#svg = svg;
    this.#readout = readout;
    new ResizeObserver(() => this.#draw()).observe(svg);
    svg.onpointermove = svg.onpointerdown = (event) =>
      this.#point(this.#dayAt(event.clientX - svg.getBoundingClientRect().left));
    svg.onpointerleave = (event) => event.pointerType === "mouse" && this.#point(undefined);
    svg.onblur = () => this.#point(undefined);
    svg.onkeydown = (event) => {
      const move = {
        ArrowLeft: -1,
        ArrowRight: 1,
        PageUp: 10,
        PageDown: -10,
        Home: -1e9,
        End: 1e9,
      }[event.key];
      const steps = this.#picture?.steps;
      if (!move || !steps?.length) return;
      event.preventDefault();
      const now = this.#nearest(steps);
      const place = (now ? steps.indexOf(now) : -1) + move;
      this.#point(steps[Math.min(Math.max(place, 0), steps.length - 1)].day);
    };
  }

  /** @param {Picture} picture */
  show(picture) {
    this.#picture = picture;
    this.#draw();
  }

  /** @param {number | undefined} day */
  #point(day) {
    this.#day = day;
    this.#draw();
  }

  /** @param {Step[]} steps */
  #nearest(steps) {
    const day = this.#day;
    if (day === undefined || !steps.length) return undefined;
    return steps.reduce((a, b) => (Math.abs(b.day - day) < Math.abs(a.day - day) ? b : a));
  }

  /** @type {(tag: string, attributes: Record<string, string | number>, text?: string) => void} */
  #add(tag, attributes, text = "") {
    const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, `${value}`);
    element.textContent = text;
    this.#svg.append(element);
  }

  #draw() {
    const { width, height } = this.#svg.getBoundingClientRect();
    this.#svg.replaceChildren();
    if (!this.#picture?.steps.length) return;
    const { steps, original, dayZero, unit } = this.#picture;
    // The axes cover the original's bands too, so that a smaller outbreak looks smaller.
    const all = [...steps, ...original];
    const days = all.map((step) => step.day);
    const first = Math.min(...days);
    const last = Math.max(first + 1, ...days);
    const most = Math.max(1, ...all.map((step) => Math.max(step.high, step.reported ?? 0)));
    const gap = roundStep(most, height < 250 ? 4 : 6);
    const top = Math.ceil(most / gap) * gap;
    const [left, right, bottom] = [12 + 7.5 * whole(top).length, width - 10, height - 24];
    const x = (/** @type {number} */ day) =>
      left + ((right - left) * (day - first)) / (last - first);
    const y = (/** @type {number} */ count) => bottom - ((bottom - 28) * count) / top;
    this.#dayAt = (pixel) => first + ((pixel - left) * (last - first)) / (right - left);

    this.#add("text", { x: 0, y: 13 }, unit);
    for (let count = 0; count <= top; count += gap) {
      this.#add("path", { class: "grid", d: `M${left},${y(count)}H${right}` });
      this.#add("text", { x: left - 6, y: y(count) + 4, "text-anchor": "end" }, whole(count));
    }
    for (const [day, text] of dayTicks(dayZero, first, last, Math.max((right - left) / 70, 2))) {
      const middle = Math.min(x(day), width - 3.8 * text.length);
      this.#add("path", { class: "grid", d: `M${x(day)},${bottom}v5` });
      this.#add("text", { x: middle, y: height - 5, "text-anchor": "middle" }, text);
    }
    /** @type {(some: Step[], level: keyof import("./bands.js").Spread) => string[]} */
    const line = (some, level) =>
      some.map((step) => `${x(step.day).toFixed(1)},${y(step[level]).toFixed(1)}`);
    const outer = [...line(steps, "low"), ...line(steps, "high").reverse()];
    const inner = [...line(steps, "lower"), ...line(steps, "upper").reverse()];
    this.#add("polygon", { class: "outer", points: outer.join(" ") });
    this.#add("polygon", { class: "inner", points: inner.join(" ") });
    this.#add("polyline", { class: "original", points: line(original, "median").join(" ") });
    this.#add("polyline", { class: "median", points: line(steps, "median").join(" ") });
    const r = steps.length > width / 8 ? 2.5 : 4;
    for (const { day, reported } of steps) {
      if (typeof reported === "number")
        this.#add("circle", { class: "reported", cx: x(day), cy: y(reported), r });
    }
    const step = this.#nearest(steps);
    if (step) this.#add("path", { class: "cursor", d: `M${x(step.day)},${y(top)}V${bottom}` });
    const text = step ? reading(step, this.#picture) : "";
    if (this.#readout.textContent !== text) this.#readout.textContent = text;
  }
}

/** @type {(step: Step, picture: Picture) => string} */
function reading({ day, median, low, high, reported }, { original, dayZero }) {
  const before = original.find((step) => step.day === day);
  return [
    `${capitalised(dayInWords(dayZero, day))}: ${whole(median)} (${whole(low)} to ${whole(high)})`,
    ...(before ? [`originally ${whole(before.median)}`] : []),
    ...(typeof reported === "number" ? [`reported ${whole(reported)}`] : []),
  ].join("; ");
}
