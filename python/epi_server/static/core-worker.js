// The worker that computes units on one core. It makes a slice of runs for each request, so it
// stands still as soon as nobody asks, and needs no timer, which a hidden tab would slow.

import { Kernel } from "./kernel.js";

/**
 * @typedef {object} Request The first request of a unit has its batch.
 * @property {WebAssembly.Module} [module]
 * @property {{memory: number, content?: Blob, sha256?: string}} [inputs]
 * @property {string} [batch]
 * @property {boolean} wantsCourse
 *
 * @typedef {object} Answer
 * @property {number} finished
 * @property {number} memory
 * @property {{course: import("./kernel.js").Course | null, milliseconds: number}} [picture]
 * @property {{outcome: string, sha256: string, seconds: number}} [result]
 */

const SLICE_MILLISECONDS = 200;

/** @type {Kernel} */
let kernel;
let unit = { runs: 0, slice: 1, milliseconds: 0 };

/** @type {(request: Request) => Promise<Answer>} */
async function answer({ module, inputs, batch, wantsCourse }) {
  if (module) kernel = await Kernel.of(module);
  if (inputs) {
    const bytes = inputs.content && new Uint8Array(await inputs.content.arrayBuffer());
    kernel.prepare(inputs.memory, bytes, inputs.sha256);
  }
  if (batch) unit = { runs: kernel.begin(batch), slice: 1, milliseconds: 0 };
  const began = performance.now();
  const finished = kernel.advance(unit.slice);
  const taken = performance.now() - began;
  // A slice that spans the computer's sleep would make the server think that its units are slow.
  unit.milliseconds += unit.slice > 1 ? Math.min(taken, 100 * SLICE_MILLISECONDS) : taken;
  // Runs differ in cost, so slices grow with care.
  unit.slice = Math.ceil(unit.slice * Math.min(8, SLICE_MILLISECONDS / Math.max(taken, 1)));
  /** @type {Answer} */
  const found = { finished, memory: kernel.memory };
  if (finished === unit.runs) {
    found.result = { ...kernel.outcome(), seconds: unit.milliseconds / 1000 };
  }
  // A fit shows the closest run of the slice, and a unit's first slices have few to choose from.
  if (wantsCourse && (found.result || taken > SLICE_MILLISECONDS / 2)) {
    const course = tryCourse();
    found.picture = { course, milliseconds: performance.now() - began - taken };
  }
  return found;
}

/** A fit stops most runs early, so a whole one may need more memory than its unit does. */
function tryCourse() {
  try {
    return kernel.course();
  } catch (error) {
    if (error instanceof WebAssembly.RuntimeError) throw error;
    return null;
  }
}

self.onmessage = ({ data }) =>
  answer(data).then(
    (found) => self.postMessage(found),
    (error) => self.postMessage({ error: String(error?.message ?? error) }),
  );
