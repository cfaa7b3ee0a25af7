// A worker gets the kernel and the blocks, and then makes one run for each message.

import { Kernel } from "../../web/kernel.js";

/**
 * @typedef {import("./data.js").Variant} Variant
 * @typedef {{module: WebAssembly.Module, blocks: ArrayBuffer[], memory: number}} Start
 * @typedef {{variant: Variant, seed: string, run: string, point: number[]}} Job
 */

/** @type {Start} */
let start;
/** @type {Promise<Kernel>} */
let instance;
/** @type {string | undefined} */
let prepared;

/** @type {(kernel: Kernel, inputs: number[]) => void} */
function prepare(kernel, inputs) {
  if (prepared === inputs.join()) return;
  const parts = inputs.map((number) => new Uint8Array(start.blocks[number]));
  const bytes = new Uint8Array(parts.reduce((size, part) => size + part.length, 0));
  let filled = 0;
  for (const part of parts) {
    bytes.set(part, filled);
    filled += part.length;
  }
  kernel.prepare(start.memory, bytes);
  prepared = inputs.join();
}

/**
 * A column without the days on which it no longer changes. A run until extinction has many.
 * @type {(words: Uint32Array, column: number, rows: number) => Uint32Array}
 */
function shortened(words, column, rows) {
  // Every count fits the low one of its two words.
  const first = 2 * column * rows;
  let last = rows - 1;
  while (last > 0 && words[first + 2 * last] === words[first + 2 * last - 2]) last--;
  return new Uint32Array(last + 1).map((_, day) => words[first + 2 * day]);
}

/** @type {(variant: Variant, cells: BigInt64Array) => import("./data.js").Run} */
function summarised({ columns, days, infectious, active }, cells) {
  const words = new Uint32Array(cells.buffer);
  const counts = Object.fromEntries(
    columns.map((name, at) => [name, shortened(words, at, days + 1)]),
  );
  /** @type {(names: string[], day: number) => number} */
  const sum = (names, day) =>
    names.reduce((all, name) => all + counts[name][Math.min(day, counts[name].length - 1)], 0);
  const rows = Math.max(...Object.values(counts).map((column) => column.length));
  const run = {
    counts,
    lastDay: 0,
    total: sum(["infections"], days) * (days + 1 - rows),
    peak: 0,
    peakDay: 0,
  };
  for (let day = 0; day < rows; day++) {
    const people = sum(infectious, day);
    if (people > run.peak) Object.assign(run, { peak: people, peakDay: day });
    if (sum(active, day)) run.lastDay = day === rows - 1 ? days : day + 1;
    run.total += sum(["infections"], day);
  }
  return run;
}

self.onmessage = async (/** @type {MessageEvent<Start | Job>} */ { data: message }) => {
  if ("module" in message) {
    start = message;
    instance = Kernel.of(message.module);
    return;
  }
  try {
    const [kernel, { variant, seed, run, point }] = [await instance, message];
    prepare(kernel, variant.inputs);
    postMessage(summarised(variant, kernel.trajectory(variant.spec, seed, run, point)));
  } catch (error) {
    postMessage(error instanceof Error ? error.message : String(error));
  }
};
