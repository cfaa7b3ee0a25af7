// Numbers and days as the reader sees them. The page is in English, so they are too.

const DAY_MILLISECONDS = 86_400_000;

/**
 * A half goes to the even number, as it does in the figures that `epi run` prints.
 * @type {(value: number) => number}
 */
const rounded = (value) =>
  Math.abs(value % 1) === 0.5 ? 2 * Math.round(value / 2) : Math.round(value);

/** @type {(value: number) => string} */
export function whole(value) {
  return rounded(value).toLocaleString("en");
}

/** @type {(dayZero: string, day: number) => Date} */
export function dateOf(dayZero, day) {
  return new Date(Date.parse(dayZero) + rounded(day) * DAY_MILLISECONDS);
}

/** @type {(dayZero: string, time: number) => number} */
export function dayOf(dayZero, time) {
  return (time - Date.parse(dayZero)) / DAY_MILLISECONDS;
}

/** @type {(date: Date) => string} */
export function monthOf(date) {
  return date.toLocaleString("en", { month: "short", timeZone: "UTC" });
}

/** @type {(dayZero: string | null, day: number) => string} */
export function dayInWords(dayZero, day) {
  if (!dayZero) return `day ${whole(day)}`;
  const date = dateOf(dayZero, day);
  return [date.getUTCDate(), monthOf(date), date.getUTCFullYear()].join("\u00a0");
}

/** @type {(text: string) => string} */
export function capitalised(text) {
  return text.charAt(0).toUpperCase() + text.slice(1);
}
