// The units under way, and the workers and the memory that they take.

import { TryLater } from "./connection.js";

/**
 * @import { Connection } from "./connection.js"
 * @import { Answer, Request } from "./core-worker.js"
 * @import { Course } from "./kernel.js"
 * @import { Result } from "./store.js"
 *
 * @typedef {object} Unit
 * @property {string} lease
 * @property {string} batch
 * @property {number} memory
 * @property {string | null} network
 * @property {number} network_bytes
 *
 * @typedef {{core: Core, memory: number, finished: number}} Job
 * @typedef {{cores: number, memory: number, isPaused: boolean, isWatched: boolean}} Limits
 *
 * @typedef {object} Listener
 * @property {(result: Result) => Promise<void>} onResult
 * @property {(lease: string, reason: string) => void} onFailure
 * @property {(course: Course) => void} onCourse
 * @property {() => void} onEnd
 */

const MOST_DOWNLOADS = 12;
// Pictures come at most this often, and take at most this share of one core.
const PICTURE_MILLISECONDS = 1500;
const PICTURE_SHARE = 0.03;

/** @param {number} seconds */
const sleep = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));

/** A worker, with what it has been prepared for and the memory that it holds. */
class Core {
  #worker = new Worker(new URL("core-worker.js", import.meta.url), { type: "module" });
  /** @type {{network: string | null, memory: number} | undefined} */
  prepared;
  memory = 0;
  #isBroken = false;

  constructor() {
    // Its script may fail to load before anything is asked, while a network is being fetched.
    this.#worker.addEventListener("error", (event) => {
      event.preventDefault();
      this.#isBroken = true;
    });
  }

  /** @type {(request: Request) => Promise<Answer>} */
  ask(request) {
    return new Promise((resolve, reject) => {
      const giveUp = () => reject(new TryLater("a worker could not be started"));
      if (this.#isBroken) return giveUp();
      this.#worker.onerror = giveUp;
      this.#worker.onmessage = ({ data }) => {
        this.memory = data.memory;
        if ("error" in data) reject(new Error(data.error));
        else resolve(data);
      };
      this.#worker.postMessage(request);
    });
  }

  end() {
    this.#worker.terminate();
  }
}

export class Jobs {
  /** @type {Map<string, Job>} */
  byLease = new Map();
  /** @type {Core[]} */
  #idle = [];
  /** @type {Map<string, Promise<Blob>>} */
  #networks = new Map();
  /** @type {((value?: unknown) => void)[]} */
  #waiting = [];
  #nextPicture = 0;
  #module;
  #connection;
  #limits;
  #listener;

  /**
   * @param {WebAssembly.Module} module
   * @param {Connection} connection
   * @param {Limits} limits Call `review` after a change to them.
   * @param {Listener} listener
   */
  constructor(module, connection, limits, listener) {
    this.#module = module;
    this.#connection = connection;
    this.#limits = limits;
    this.#listener = listener;
  }

  get wanted() {
    return this.#limits.isPaused ? 0 : Math.max(0, this.#limits.cores - this.byLease.size);
  }

  get freeMemory() {
    const taken = [...this.byLease.values()].reduce((sum, job) => sum + job.memory, 0);
    return Math.max(0, this.#limits.memory - taken);
  }

  /** Lets the jobs that wait see whether they may go on. */
  review() {
    for (const wake of this.#waiting.splice(0)) wake();
  }

  /**
   * Begins a unit if there is room for it. The next exchange hands back any other.
   * @param {Unit} unit
   */
  start(unit) {
    if (!this.wanted || this.byLease.has(unit.lease) || unit.memory > this.freeMemory) return;
    // The estimate is rough, so a unit may use its share of the memory if that is more.
    const share = Math.floor(this.#limits.memory / this.#limits.cores);
    const memory = Math.min(this.freeMemory, Math.max(unit.memory, share));
    const fitting = this.#idle.findIndex((core) => core.memory <= memory);
    const core = fitting < 0 ? new Core() : this.#idle.splice(fitting, 1)[0];
    const job = { core, memory, finished: 0 };
    this.byLease.set(unit.lease, job);
    this.trimIdle(this.freeMemory);
    this.#compute(unit, job).catch(async (error) => {
      if (unit.network) this.#networks.delete(unit.network);
      // The wait keeps a fault that strikes every unit from flooding the server.
      await sleep(1);
      if (this.byLease.get(unit.lease) !== job) return;
      if (!(error instanceof TryLater)) this.#listener.onFailure(unit.lease, error.message);
      this.drop(unit.lease);
    });
  }

  /** @param {string} lease */
  drop(lease) {
    this.byLease.get(lease)?.core.end();
    this.#forget(lease);
  }

  /**
   * Ends idle workers until they hold at most this much memory, which nothing else gives back.
   * @param {number} memory
   */
  trimIdle(memory) {
    while (this.#idle.reduce((sum, core) => sum + core.memory, 0) > memory) this.#idle.pop()?.end();
  }

  /** @param {string} lease */
  #forget(lease) {
    if (!this.byLease.delete(lease)) return;
    this.review();
    this.#listener.onEnd();
  }

  /** @type {(unit: Unit, job: Job) => Promise<void>} */
  async #compute(unit, job) {
    const { lease, network } = unit;
    const { core, memory } = job;
    /** @type {Partial<Request>} */
    let first = { batch: unit.batch, module: core.prepared ? undefined : this.#module };
    if (core.prepared?.network !== network || core.prepared.memory !== memory) {
      const content = network ? await this.#network(network, unit.network_bytes) : undefined;
      first.inputs = { memory, content, sha256: network ?? undefined };
      core.prepared = { network, memory };
    }
    while (this.byLease.get(lease) === job) {
      const place = [...this.byLease.keys()].indexOf(lease);
      if (this.#limits.isPaused || place >= this.#limits.cores) {
        await new Promise((wake) => this.#waiting.push(wake));
        continue;
      }
      const wantsCourse = !place && this.#limits.isWatched && performance.now() > this.#nextPicture;
      const { finished, picture, result } = await core.ask({ ...first, wantsCourse });
      [first, job.finished] = [{}, finished];
      if (picture) {
        const wait = Math.max(PICTURE_MILLISECONDS, picture.milliseconds / PICTURE_SHARE);
        this.#nextPicture = performance.now() + wait;
        if (picture.course) this.#listener.onCourse(picture.course);
      }
      if (result) {
        await this.#listener.onResult({ lease, ...result });
        if (this.byLease.get(lease) === job) this.#idle.push(core);
        this.#forget(lease);
      }
    }
  }

  /** @type {(sha256: string, bytes: number) => Promise<Blob>} */
  #network(sha256, bytes) {
    const download = async () => {
      for (let failures = 1; ; failures++) {
        try {
          return await this.#connection.network(sha256, bytes);
        } catch (error) {
          if (!(error instanceof TryLater)) throw error;
          if (failures === MOST_DOWNLOADS) throw new Error(`no network: ${error.message}`);
          await sleep(error.wait(failures));
        }
      }
    };
    const content = this.#networks.get(sha256) ?? download();
    // Two are kept, since the server may alternate between projects.
    this.#networks.delete(sha256);
    this.#networks = new Map(
      [...this.#networks, /** @type {const} */ ([sha256, content])].slice(-2),
    );
    return content;
  }
}
