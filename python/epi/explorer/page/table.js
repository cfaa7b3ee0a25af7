// The runs as the table that `epi run --out` writes.

import { countOn, daysOf, finished } from "./data.js";

/** @type {(setting: import("./data.js").Setting, firstRun: string) => void} */
export function saveTable(setting, firstRun) {
  const [{ variant }, runs] = [setting, finished(setting)];
  if (!variant) return;
  const rows = daysOf(variant, runs) + 1;
  const parts = runs.map((run, index) => {
    const number = BigInt(firstRun) + BigInt(index);
    return Array.from(
      { length: rows },
      (_, day) =>
        `${number},${day},${variant.written.map((column) => countOn(run, column, day))}\n`,
    ).join("");
  });
  const table = new Blob([`run,day,${variant.written}\n`, ...parts], { type: "text/csv" });
  const href = URL.createObjectURL(table);
  Object.assign(document.createElement("a"), { href, download: "runs.csv" }).click();
  // The browser may still be asking the reader where to put the file.
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
