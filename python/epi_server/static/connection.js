// Signed requests to the server, as `docs/protocol.md` describes them.

/** @import { Kernel } from "./kernel.js" */
/** @import { Secrets } from "./store.js" */

// A transfer may take a minute, plus the time that it would need on a line this slow.
const SLOWEST_BYTES_A_SECOND = 20_000;

/** A fault that may pass. `after` is the least number of seconds to wait. */
export class TryLater extends Error {
  /** @param {string} message */
  constructor(message, status = 0, after = 0) {
    super(message);
    this.status = status;
    this.after = after;
  }

  /**
   * The seconds to wait after so many failures in a row. They vary, so that volunteers don't all
   * return at once.
   * @param {number} failures
   */
  wait(failures) {
    return this.after + Math.min(0.25 * 1.5 ** failures, 60) * (1 - Math.random() / 2);
  }
}

/** @type {(path: string, bytes: number, options?: RequestInit) => Promise<[Response, Blob]>} */
async function transfer(path, bytes, options = {}) {
  const signal = AbortSignal.timeout(1000 * Math.ceil(60 + bytes / SLOWEST_BYTES_A_SECOND));
  const ending = new AbortController();
  for (const cause of [signal, options.signal])
    cause?.addEventListener("abort", () => ending.abort());
  try {
    const response = await fetch(new URL(`../${path}`, import.meta.url), {
      ...options,
      signal: ending.signal,
    });
    return [response, await response.blob()];
  } catch {
    throw new TryLater("the server does not answer");
  }
}

export async function fetchKernel() {
  const [response, content] = await transfer("static/kernel.wasm", 2_000_000);
  if (!response.ok) throw new TryLater(`the server answered ${response.status}`);
  return WebAssembly.compile(await content.arrayBuffer());
}

export class Connection {
  #kernel;
  #serverKey;
  #secrets;

  /**
   * @param {Kernel} kernel
   * @param {string} serverKey
   * @param {Secrets} secrets
   */
  constructor(kernel, serverKey, secrets) {
    this.#kernel = kernel;
    this.#serverKey = serverKey;
    this.#secrets = secrets;
  }

  /**
   * Sends a message, and returns the reply if the link's key has signed it.
   * @type {(route: string, message: object, signal?: AbortSignal) => Promise<unknown>}
   */
  async post(route, message, signal) {
    const body = JSON.stringify(message);
    const headers = {
      authorization: `Bearer ${this.#secrets.token}`,
      "epi-signature": this.#kernel.sign(this.#secrets.secret, body),
    };
    const options = { method: "POST", headers, body, signal };
    const [response, content] = await transfer(`v1/${route}`, body.length, options);
    const reply = await this.#open(response, content);
    if (!response.ok) throw await refusal(response, content, reply !== undefined);
    if (reply === undefined) throw new TryLater("an answer was not signed by the server");
    return reply;
  }

  /** @type {(sha256: string, bytes: number) => Promise<Blob>} */
  async network(sha256, bytes) {
    const headers = { authorization: `Bearer ${this.#secrets.token}` };
    const path = `v1/networks/${encodeURIComponent(sha256)}`;
    const [response, content] = await transfer(path, bytes, { headers, cache: "no-store" });
    if (!response.ok) throw await refusal(response, content, false);
    // A hotel's login page may come in its place. The kernel compares the checksum.
    if (content.size !== bytes) throw new TryLater("a network was damaged on the way");
    return content;
  }

  /** @type {(response: Response, content: Blob) => Promise<unknown>} */
  async #open(response, content) {
    const signature = response.headers.get("epi-signature") ?? "";
    try {
      const body = new Uint8Array(await content.arrayBuffer());
      return this.#kernel.open(this.#serverKey, signature, body);
    } catch {
      return undefined;
    }
  }
}

/**
 * Only a signed refusal is final, since any other may come from a proxy or a hotel's login page.
 * @type {(response: Response, content: Blob, isSigned: boolean) => Promise<Error>}
 */
async function refusal({ status, headers }, content, isSigned) {
  const stated = await content
    .text()
    .then((text) => JSON.parse(text).error)
    .catch(() => undefined);
  const message = String(stated ?? `the server's address answered ${status}`).slice(0, 500);
  if (isSigned && status === 426) return new Error("the server has been updated; reload this page");
  if (isSigned && status === 403) return new Error(message);
  return new TryLater(message, status, Math.min(Number(headers.get("retry-after")) || 0, 3600));
}
