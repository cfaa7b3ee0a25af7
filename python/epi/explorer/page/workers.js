// The workers that make the runs, so that the page itself never waits for one.

/**
 * @typedef {import("./data.js").Setting} Setting
 * @typedef {{worker: Worker, setting?: Setting, index: number, timer?: number}} Slot
 */

const MOST_WORKERS = 6;
/** The memory that all the workers together should stay within. */
const SHARED_BYTES = 1e9;
/** A run that nobody wants may go on this long, because a new worker has a cost of its own. */
const GRACE_MILLISECONDS = 150;

export class Workers {
  /** @type {Slot[]} */
  #slots;
  /** @type {Setting[]} */
  #wanted = [];
  #data;
  #start;
  #address;
  #onChange;

  /**
   * @param {import("./data.js").Data} data
   * @param {ArrayBuffer[]} blocks
   * @param {WebAssembly.Module} module
   * @param {() => void} onChange Called whenever a run has come in or has failed.
   */
  constructor(data, blocks, module, onChange) {
    this.#data = data;
    this.#start = { module, blocks: blocks.slice(0, data.kernel), memory: data.memory };
    this.#address = URL.createObjectURL(new Blob([data.worker], { type: "text/javascript" }));
    this.#onChange = onChange;
    const cores = navigator.hardwareConcurrency || 2;
    const count = Math.min(MOST_WORKERS, cores, Math.floor(SHARED_BYTES / data.likelyBytes));
    this.#slots = Array.from({ length: Math.max(count, 1) }, () => this.#spawn());
  }

  /** @param {Setting[]} settings Those to work on, the most urgent first. All others are dropped. */
  want(settings) {
    this.#wanted = settings;
    for (const slot of this.#slots) {
      if (slot.setting && !settings.includes(slot.setting)) {
        slot.timer ??= setTimeout(() => this.#replace(slot), GRACE_MILLISECONDS);
      }
    }
    this.#deal();
  }

  /** @returns {Slot} */
  #spawn() {
    /** @type {Slot} */
    const slot = { worker: new Worker(this.#address), index: 0 };
    slot.worker.postMessage(this.#start);
    slot.worker.onmessage = ({ data }) => this.#receive(slot, data);
    slot.worker.onerror = (event) => this.#receive(slot, event.message || "a worker has stopped");
    return slot;
  }

  /** @param {Slot} slot */
  #replace(slot) {
    slot.worker.terminate();
    slot.setting = undefined;
    this.#slots[this.#slots.indexOf(slot)] = this.#spawn();
    this.#deal();
  }

  /** @type {(slot: Slot, answer: import("./data.js").Run | string) => void} */
  #receive(slot, answer) {
    const { setting } = slot;
    if (!setting) return;
    clearTimeout(slot.timer);
    slot.setting = slot.timer = undefined;
    if (typeof answer === "string") {
      setting.failure = answer;
      // A kernel that has run out of memory can't be trusted with another run.
      this.#replace(slot);
    } else {
      setting.runs[slot.index] = answer;
      this.#deal();
    }
    this.#onChange();
  }

  #deal() {
    const { runs, seed, firstRun } = this.#data;
    for (const slot of this.#slots.filter((one) => !one.setting)) {
      const setting = this.#wanted.find((one) => one.variant && !one.failure && one.asked < runs);
      if (!setting) return;
      Object.assign(slot, { setting, index: setting.asked++ });
      const run = String(BigInt(firstRun) + BigInt(slot.index));
      slot.worker.postMessage({ variant: setting.variant, seed, run, point: setting.point });
    }
  }
}
