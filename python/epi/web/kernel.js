// The kernel as WebAssembly. `rust/web/src/lib.rs` describes each request.

/**
 * @typedef {object} Exports
 * @property {WebAssembly.Memory} memory
 * @property {(length: number) => number} reserve
 * @property {(length: number) => number} call
 * @property {() => number} address
 * @property {() => number} length
 *
 * @typedef {object} Identity
 * @property {string} publicKey
 * @property {string} id
 * @property {string} tokenSha256
 * @property {string} version
 * @property {number} kernel
 * @property {number} dialect
 *
 * @typedef {{people: number, infections: number[]}} Course
 */

/** One instance of the kernel. A method throws an Error with the kernel's message if it refuses. */
export class Kernel {
  #exports;

  /** @param {WebAssembly.Instance} instance */
  constructor(instance) {
    this.#exports = /** @type {Exports} */ (/** @type {unknown} */ (instance.exports));
  }

  /** @param {WebAssembly.Module} module */
  static async of(module) {
    return new Kernel(await WebAssembly.instantiate(module));
  }

  /** The bytes that the instance holds. It never gives any back. */
  get memory() {
    return this.#exports.memory.buffer.byteLength;
  }

  /** @type {(request: unknown, payload?: Uint8Array | string) => Uint8Array<ArrayBuffer>} */
  #call(request, payload = "") {
    const { memory, reserve, call, address, length } = this.#exports;
    const text = new TextEncoder().encode(JSON.stringify(request));
    const bytes = typeof payload === "string" ? new TextEncoder().encode(payload) : payload;
    // An address comes as a signed word, and the buffer is replaced whenever the memory grows.
    const start = reserve(text.length + bytes.length) >>> 0;
    new Uint8Array(memory.buffer, start).set(text);
    new Uint8Array(memory.buffer, start + text.length).set(bytes);
    const succeeded = call(text.length);
    const answer = new Uint8Array(memory.buffer, address() >>> 0, length()).slice();
    if (!succeeded) throw new Error(new TextDecoder().decode(answer));
    return answer;
  }

  /** @type {(request: unknown, payload?: Uint8Array | string) => any} */
  #ask(request, payload) {
    return JSON.parse(new TextDecoder().decode(this.#call(request, payload)));
  }

  /** @type {(secret: string, token: string) => Identity} */
  identity(secret, token) {
    return this.#ask({ identity: { secret, token } });
  }

  /** @type {(secret: string, body: string) => string} */
  sign(secret, body) {
    return this.#ask({ sign: { secret } }, body);
  }

  /** @type {(serverKey: string, signature: string, body: Uint8Array) => unknown} */
  open(serverKey, signature, body) {
    return this.#ask({ open: { server_key: serverKey, signature } }, body);
  }

  /** @type {(memory: number, networks?: Uint8Array, sha256?: string) => void} */
  prepare(memory, networks, sha256) {
    this.#ask({ prepare: { memory: Math.floor(memory), sha256 } }, networks);
  }

  /** @type {(batch: string) => number} */
  begin(batch) {
    return this.#ask("begin", batch);
  }

  /** @type {(runs: number) => number} */
  advance(runs) {
    return this.#ask({ advance: runs });
  }

  /** @type {() => Course | null} */
  course() {
    return this.#ask("course");
  }

  /** @type {() => {outcome: string, sha256: string}} */
  outcome() {
    return this.#ask("outcome");
  }

  /**
   * Every count of one run, column by column. The seed and the run's number are decimal text.
   * @type {(spec: string, seed: string, run: string, point: number[]) => BigInt64Array}
   */
  trajectory(spec, seed, run, point) {
    return new BigInt64Array(this.#call({ trajectory: { seed, run, point } }, spec).buffer);
  }
}
