// What `epi explore` packed into the page, and what a position of the controls asks for.

/**
 * @typedef {object} Control
 * @property {string} key
 * @property {"slider" | "list" | "switch"} kind
 * @property {number} own The stop of the scenario's own setting.
 * @property {string | null} intervention
 * @property {string[]} texts
 * @property {string[]} options The `--set` of each stop, or "" if it needs none.
 * @property {number[]} numbers
 * @property {number[] | null} forms Each stop's part in the name of a variant, or null if the
 *   control changes no run.
 *
 * @typedef {object} Variant
 * @property {string} spec
 * @property {number[]} inputs The blocks that hold its networks and arrays.
 * @property {number} days
 * @property {boolean} untilOver
 * @property {string | null} dayZero
 * @property {string[]} columns
 * @property {string[]} written The columns that `epi run --out` writes.
 * @property {string[]} infectious
 * @property {string[]} active
 * @property {string[]} dead
 *
 * @typedef {object} Series
 * @property {string} key
 * @property {string} observe
 * @property {boolean} averaged
 * @property {string} period
 * @property {(number | null)[]} counts
 * @property {number[]} pooled The periods whose cases are in the next count.
 * @property {number[]} bounds Each period's first day, and then the day after the last period.
 * @property {number} offset
 * @property {number} delay
 * @property {number} scale
 *
 * @typedef {object} Data
 * @property {string} command
 * @property {string} seed
 * @property {string} firstRun
 * @property {number} runs
 * @property {number} memory
 * @property {number} likelyBytes
 * @property {Control[]} controls
 * @property {Series[]} series
 * @property {Record<string, Variant | undefined>} variants
 * @property {number} kernel The block that holds the kernel.
 * @property {string} worker
 *
 * @typedef {object} Run
 * @property {Record<string, Uint32Array>} counts Each column by day, without its steady end.
 * @property {number} lastDay The day on which a run until extinction is over.
 * @property {number} total
 * @property {number} peak
 * @property {number} peakDay
 *
 * @typedef {object} Setting
 * @property {string} command
 * @property {Variant | undefined} variant It is missing if `epi run` refuses the setting.
 * @property {number[]} point
 * @property {(Run | undefined)[]} runs
 * @property {number} asked How many of its runs have been given to workers.
 * @property {string} [failure]
 */

/** The form of the stops that the kernel takes from its point. */
const OPEN = -1;

/** @returns {Promise<{data: Data, blocks: ArrayBuffer[]}>} */
export async function unpack() {
  const elements = [...document.querySelectorAll('script[type="application/octet-stream"]')];
  const [first, ...blocks] = await Promise.all(
    elements.map((element) => {
      const text = atob(element.textContent ?? "");
      const bytes = new Uint8Array(text.length).map((_, at) => text.charCodeAt(at));
      const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
      return new Response(stream).arrayBuffer();
    }),
  );
  return { data: JSON.parse(new TextDecoder().decode(first)), blocks };
}

/** @type {(data: Data, stops: number[]) => Setting} */
export function settingAt(data, stops) {
  const [form, point, words] = [
    /** @type {number[]} */ ([]),
    /** @type {number[]} */ ([]),
    [data.command],
  ];
  data.controls.forEach(({ forms, numbers, options }, at) => {
    if (!forms) return;
    const stop = stops[at];
    form.push(forms[stop]);
    if (forms[stop] === OPEN) point.push(numbers[stop]);
    if (options[stop]) words.push(options[stop]);
  });
  const command = `${words.join(" ")} --seed ${data.seed} --runs ${data.runs}`;
  return { command, variant: data.variants[form.join()], point, runs: [], asked: 0 };
}

/** @type {(setting: Setting) => Run[]} */
export function finished(setting) {
  return setting.runs.filter((run) => run !== undefined);
}

/**
 * A column that the run lacks counts nobody, as when the reader has chosen a model without it.
 * @type {(run: Run, column: string, day: number) => number}
 */
export function countOn(run, column, day) {
  const counts = Object.hasOwn(run.counts, column) ? run.counts[column] : null;
  return counts ? counts[Math.min(day, counts.length - 1)] : 0;
}

/** @type {(variant: Variant, runs: Run[]) => number} */
export function daysOf(variant, runs) {
  return variant.untilOver ? Math.max(0, ...runs.map((run) => run.lastDay)) : variant.days;
}
