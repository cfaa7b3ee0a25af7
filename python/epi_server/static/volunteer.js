// The volunteer's loop: one exchange with the server at a time, and a job for each unit.

import { Connection, TryLater } from "./connection.js";
import { Jobs } from "./jobs.js";

/**
 * @import { Limits, Unit } from "./jobs.js"
 * @import { Course, Kernel } from "./kernel.js"
 * @import { Result, Secrets, Store, Totals } from "./store.js"
 *
 * @typedef {Limits & {name: string, team: string}} Wishes
 * @typedef {{serverKey: string, invitation: string}} Link
 * @typedef {{memory?: number, dialect?: number}} Lack
 *
 * @typedef {object} Reply
 * @property {string} nonce
 * @property {number} kernel
 * @property {Record<string, string>} results
 * @property {string[]} drop
 * @property {Unit[]} units
 * @property {number} interval
 * @property {number} solved
 * @property {number} credit
 * @property {Lack} [waiting_for]
 * @property {string} [other_instance]
 *
 * @typedef {object} Status
 * @property {number} units How many are under way.
 * @property {number} unsent
 * @property {string} trouble Why the latest exchange failed, if it did.
 * @property {string} failure Why the latest unit failed, if it did.
 * @property {Lack} [lack] What keeps the server from giving this volunteer its work.
 * @property {Totals} [totals]
 *
 * @typedef {{status?: Status, course?: Course, isInLine?: boolean, ended?: string}} News
 */

const POLL_SECONDS = 20;
const CHECK_SECONDS = 2;
const MOST_LEASES = 256;
const MOST_RESENDS = 5;

/** The browser's storage has been copied, and another computer was first to use its identity. */
export class Copied extends Error {}

/** Random bytes in the protocol's base64. */
export const randomText = (bytes = 32) =>
  btoa(String.fromCharCode(...crypto.getRandomValues(new Uint8Array(bytes))))
    .replaceAll("+", "-")
    .replaceAll("/", "_")
    .replaceAll("=", "");

export class Volunteer {
  /** @type {Map<string, Result & {resends?: number}>} */
  #outbox = new Map();
  /** @type {Map<string, string>} */
  #failures = new Map();
  /** @type {Omit<Status, "units" | "unsent">} */
  #status = { trouble: "", failure: "" };
  // This is aborted by whatever calls for an exchange, and then replaced.
  #change = new AbortController();
  #messageBytes = 8_000_000;
  #instance = randomText(12);
  #hasJoined = false;
  #isLeaving = false;
  #identity;
  #connection;
  #jobs;
  #link;
  #store;
  #wishes;
  #tell;

  /**
   * @param {{module: WebAssembly.Module, kernel: Kernel, store: Store, secrets: Secrets}} parts
   * @param {Link} link
   * @param {Wishes} wishes
   * @param {(news: News) => void} tell
   */
  constructor({ module, kernel, store, secrets }, link, wishes, tell) {
    this.#store = store;
    this.#link = link;
    this.#wishes = { ...wishes };
    this.#tell = tell;
    this.#identity = kernel.identity(secrets.secret, secrets.token);
    this.#connection = new Connection(kernel, link.serverKey, secrets);
    this.#jobs = new Jobs(module, this.#connection, this.#wishes, {
      onResult: async (result) => {
        // A browser whose storage is full can still send the result from memory.
        await store.saveResult(result).catch(() => {});
        this.#outbox.set(result.lease, result);
        this.#status.failure = "";
      },
      onFailure: (lease, reason) => this.#fail(lease, reason),
      onCourse: (course) => tell({ course }),
      onEnd: () => this.#change.abort(),
    });
  }

  /** @param {Wishes} wishes */
  change(wishes) {
    this.#hasJoined &&= wishes.name === this.#wishes.name && wishes.team === this.#wishes.team;
    Object.assign(this.#wishes, wishes);
    this.#jobs.review();
    this.#change.abort();
  }

  /** Stops computing. `run` then sends what is finished, and hands back the rest. */
  leave() {
    this.#isLeaving = true;
    this.change({ ...this.#wishes, isPaused: true });
    for (const lease of this.#jobs.byLease.keys()) this.#jobs.drop(lease);
  }

  /** Exchanges with the server until it is time to leave. It throws if the server refuses for good. */
  async run() {
    for (const result of await this.#store.results()) this.#outbox.set(result.lease, result);
    let failures = 0;
    while (!this.#isLeaving) {
      this.#change = new AbortController();
      const { signal } = this.#change;
      const isIdle = !this.#jobs.byLease.size && !this.#outbox.size && !this.#failures.size;
      let seconds = 0;
      try {
        const interval = await this.#exchange(isIdle ? signal : undefined);
        const isStillIdle = isIdle && !this.#jobs.byLease.size;
        if (isStillIdle) this.#jobs.trimIdle(0);
        if (!this.#jobs.wanted) seconds = interval;
        else if (this.#jobs.byLease.size) seconds = CHECK_SECONDS;
        else if (isStillIdle) seconds = 1;
        [failures, this.#status.trouble] = [0, ""];
        if (this.#outbox.size) seconds = 0;
      } catch (error) {
        if (!(error instanceof TryLater)) throw error;
        if (isIdle && signal.aborted) continue;
        this.#hasJoined &&= error.status !== 401;
        if (error.status === 413) await this.#sendLess();
        [seconds, this.#status.trouble] = [error.wait(++failures), error.message];
      }
      const counts = { units: this.#jobs.byLease.size, unsent: this.#outbox.size };
      this.#tell({ status: { ...this.#status, ...counts } });
      await until(signal, seconds);
    }
    do {
      await this.#exchange();
    } while (this.#outbox.size);
  }

  async #join() {
    const { name, team } = this.#wishes;
    await this.#connection.post("join", {
      server_key: this.#link.serverKey,
      invitation: this.#link.invitation,
      public_key: this.#identity.publicKey,
      token_sha256: this.#identity.tokenSha256,
      platform: "browser",
      name,
      team,
    });
    this.#hasJoined = name === this.#wishes.name && team === this.#wishes.team;
  }

  /**
   * Sends results and progress, and starts any new units. It returns the seconds after which the
   * server wants the next report. With a signal, the server may hold the request until it has work.
   * @param {AbortSignal} [signal]
   */
  async #exchange(signal) {
    // The first exchange is answered at once, so that the page can show how things stand.
    const wait = signal && this.#hasJoined && !this.#status.trouble ? POLL_SECONDS : 0;
    if (!this.#hasJoined) await this.#join();
    const unsent = [...this.#outbox.values()].slice(0, MOST_LEASES);
    let size = 0;
    const results = unsent.filter(({ outcome }, at) => {
      size += outcome.length + 500;
      return !at || size < this.#messageBytes;
    });
    const failures = [...this.#failures].slice(0, MOST_LEASES);
    const { version, kernel, dialect, id } = this.#identity;
    const message = {
      ...{ version, kernel, dialect, wait, results, nonce: randomText(12) },
      instance: this.#instance,
      cores: this.#wishes.cores,
      memory: this.#jobs.freeMemory,
      want: this.#jobs.wanted,
      leaving: this.#isLeaving,
      held: Object.fromEntries([
        ...unsent.map(({ lease }) => [lease, 0]),
        ...[...this.#jobs.byLease].map(([lease, job]) => [lease, job.finished]),
      ]),
      failures: Object.fromEntries(failures),
    };
    const reply = /** @type {Reply} */ (await this.#connection.post("exchange", message, signal));
    if (reply.nonce !== message.nonce || reply.kernel !== kernel) {
      throw new TryLater("the server's answer was to another request");
    }
    for (const [lease] of failures) this.#failures.delete(lease);
    for (const lease of reply.drop) this.#jobs.drop(lease);
    if (reply.other_instance === "earlier") throw new Copied();
    for (const unit of reply.units) if (!this.#outbox.has(unit.lease)) this.#jobs.start(unit);
    const totals = { id, solved: reply.solved, credit: reply.credit };
    if (JSON.stringify(totals) !== JSON.stringify(this.#status.totals)) {
      this.#store.set("totals", totals).catch(() => {});
    }
    Object.assign(this.#status, { totals, lack: reply.waiting_for });
    for (const result of results) {
      const isSettled = ["stored", "obsolete"].includes(reply.results[result.lease]);
      result.resends = (result.resends ?? 0) + 1;
      if (isSettled || result.resends > MOST_RESENDS) await this.#discard(result.lease);
    }
    return reply.interval;
  }

  /** Makes messages smaller, down to one result each. If even that is too large, its unit fails. */
  async #sendLess() {
    const [lease] = this.#outbox.keys();
    if (!this.#messageBytes && lease) {
      await this.#discard(lease);
      this.#fail(lease, "its result is too large for the proxy before the server");
    }
    this.#messageBytes = this.#messageBytes > 500_000 ? this.#messageBytes / 4 : 0;
  }

  /** @param {string} lease */
  async #discard(lease) {
    this.#outbox.delete(lease);
    await this.#store.deleteResult(lease).catch(() => {});
  }

  /** @type {(lease: string, reason: string) => void} */
  #fail(lease, reason) {
    this.#status.failure = reason.slice(0, 400);
    this.#failures.set(lease, this.#status.failure);
  }
}

/** @type {(signal: AbortSignal, seconds: number) => Promise<unknown>} */
const until = (signal, seconds) =>
  new Promise((resolve) => {
    if (signal.aborted || !seconds) resolve(undefined);
    signal.addEventListener("abort", resolve);
    setTimeout(resolve, 1000 * seconds);
  });
