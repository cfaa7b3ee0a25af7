// What a volunteer keeps in the browser, in a database for each server. `docs/files.md` lists it.

const FORMAT = 1;

/**
 * @typedef {{name: string, team: string, cores: number, memory: number}} Settings
 * @typedef {{id: string, solved: number, credit: number}} Totals
 * @typedef {{secret: string, token: string}} Secrets
 * @typedef {{settings: Settings, totals: Totals, secrets: Secrets}} Records
 * @typedef {{lease: string, outcome: string, sha256: string, seconds: number}} Result
 */

/** @type {<T>(request: IDBRequest<T>) => Promise<T>} */
const answer = (request) =>
  new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });

export class Store {
  #database;

  /** @param {IDBDatabase} database */
  constructor(database) {
    this.#database = database;
    database.onversionchange = () => database.close();
  }

  /** @param {string} serverKey */
  static async open(serverKey) {
    const request = indexedDB.open(`epi ${serverKey}`, FORMAT);
    request.onupgradeneeded = () => {
      request.result.createObjectStore("records");
      request.result.createObjectStore("results", { keyPath: "lease" });
    };
    return new Store(await answer(request));
  }

  /** @type {<K extends keyof Records>(key: K) => Promise<Records[K] | undefined>} */
  get(key) {
    return answer(this.#database.transaction("records").objectStore("records").get(key));
  }

  /** @type {<K extends keyof Records>(key: K, value: Records[K]) => Promise<void>} */
  set(key, value) {
    return this.#change("records", (records) => records.put(value, key));
  }

  /** @type {() => Promise<Result[]>} */
  results() {
    return answer(this.#database.transaction("results").objectStore("results").getAll());
  }

  /** @param {Result} result */
  saveResult(result) {
    return this.#change("results", (results) => results.put(result));
  }

  /** @param {string} lease */
  deleteResult(lease) {
    return this.#change("results", (results) => results.delete(lease));
  }

  /** @type {(table: string, change: (store: IDBObjectStore) => void) => Promise<void>} */
  #change(table, change) {
    return new Promise((resolve, reject) => {
      const transaction = this.#database.transaction(table, "readwrite");
      transaction.oncomplete = () => resolve();
      transaction.onabort = () => reject(transaction.error);
      change(transaction.objectStore(table));
    });
  }
}

/** The locks that this worker has. One that nothing refers to would be let go. */
const locks = [];

/**
 * Waits until no other tab works for this server, and then keeps them out until this worker ends.
 *
 * Web Locks are absent on plain HTTP. An empty database serves instead: its version can rise only
 * when nobody else has it open, and the browser closes it however a tab ends.
 * @param {string} serverKey
 */
export async function takeTurn(serverKey) {
  const name = `epi turn ${serverKey}`;
  for (;;) {
    const current = await answer(indexedDB.open(name));
    current.close();
    const request = indexedDB.open(name, current.version + 1);
    let hasRaised = false;
    request.onupgradeneeded = () => {
      hasRaised = true;
    };
    const lock = await answer(request).catch((error) => {
      if (error.name !== "VersionError") throw error;
    });
    if (hasRaised) return void locks.push(lock);
    lock?.close();
  }
}
