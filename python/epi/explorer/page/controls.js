// Reading the form, and keeping its words in step with it.

/** @typedef {import("./data.js").Control} Control */

/** @type {(id: string) => HTMLInputElement} */
export function byId(id) {
  return /** @type {HTMLInputElement} */ (document.getElementById(id));
}

/** @type {(controls: Control[]) => number[]} */
export function stopsOf(controls) {
  return controls.map(({ kind }, at) => {
    const input = byId(`control-${at}`);
    return Number(kind === "switch" ? input.checked : input.value);
  });
}

/** @type {(controls: Control[], stops: number[]) => void} */
export function showStops(controls, stops) {
  const off = controls.filter(({ kind }, at) => kind === "switch" && !stops[at]);
  controls.forEach(({ kind, texts, intervention }, at) => {
    const input = byId(`control-${at}`);
    input.disabled = kind !== "switch" && off.some((one) => one.intervention === intervention);
    if (kind !== "slider") return;
    // A slider's own value is only the number of its stop.
    input.setAttribute("aria-valuetext", texts[stops[at]]);
    byId(`control-${at}-value`).textContent = texts[stops[at]];
  });
}
