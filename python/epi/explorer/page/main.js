// The page: it asks for the runs of each new setting, and draws them as they come in.

import { dailyBands, reportedBands } from "./bands.js";
import { Chart } from "./chart.js";
import { byId, showStops, stopsOf } from "./controls.js";
import { finished, settingAt, unpack } from "./data.js";
import { showFigures } from "./figures.js";
import { saveTable } from "./table.js";
import { Workers } from "./workers.js";

/** Drawing for every run would take the time that the runs need. */
const DRAW_MILLISECONDS = 60;

/** @param {string} message */
function showProblem(message) {
  const element = byId("problem");
  element.hidden = !message;
  if (element.textContent !== message) element.textContent = message;
}

/**
 * The reported series of that name, with the scale and offset that its sliders have.
 * @type {(data: import("./data.js").Data, view: string, stops: number[]) => import("./data.js").Series | undefined}
 */
function seriesAt({ series, controls }, view, stops) {
  const found = series.find(({ key }) => key === view);
  /** @type {(key: string, otherwise: number) => number} */
  const value = (key, otherwise) => {
    const at = controls.findIndex((control) => control.key === key);
    return at < 0 ? otherwise : controls[at].numbers[stops[at]];
  };
  return (
    found && {
      ...found,
      scale: value(`${view}.scale`, found.scale),
      offset: value("fit.offset", found.offset),
    }
  );
}

/** @type {(view: string, series?: import("./data.js").Series) => string} */
function unitOf(view, series) {
  if (!series) return view === "infections" ? "Infections a day" : "People";
  return series.averaged
    ? `People, averaged over each ${series.period}`
    : `Count in each ${series.period}`;
}

async function main() {
  const { data, blocks } = await unpack();
  const module = await WebAssembly.compile(blocks[data.kernel]);
  const chart = new Chart(byId("chart"), byId("readout"));
  const workers = new Workers(data, blocks, module, drawSoon);
  const ownStops = data.controls.map((control) => control.own);
  const original = settingAt(data, ownStops);
  let [stops, setting, timer, pause] = [ownStops, original, 0, DRAW_MILLISECONDS];

  /** @type {(one: import("./data.js").Setting, view: string, at: number[]) => import("./bands.js").Step[]} */
  function bandsOf(one, view, at) {
    const [runs, series] = [finished(one), seriesAt(data, view, at)];
    if (!one.variant || !runs.length) return [];
    return series ? reportedBands(one.variant, runs, series) : dailyBands(one.variant, runs, view);
  }

  function drawSoon() {
    timer ||= setTimeout(() => {
      const began = performance.now();
      draw();
      // The bands of many long runs take long to draw, and the controls must still answer.
      pause = Math.max(DRAW_MILLISECONDS, 5 * (performance.now() - began));
    }, pause);
  }

  function draw() {
    clearTimeout(timer);
    timer = 0;
    const [{ variant, failure }, count] = [setting, finished(setting).length];
    const isDone = count === data.runs;
    const refusal = variant
      ? ""
      : "These settings can't be used together. Change one, or press Reset.";
    showProblem(failure ? `This setting could not be simulated here: ${failure}` : refusal);
    byId("command").textContent = setting.command;
    byId("save").disabled = !isDone;
    const progress = isDone
      ? `${count} run${count > 1 ? "s" : ""}`
      : `${count} of ${data.runs} runs…`;
    byId("status").textContent = failure || refusal ? "Can't be run" : progress;
    // Until the first run is in, the last picture stays, faded, so that the page does not flicker.
    document.body.classList.toggle("stale", !count);
    if (!variant || !count) return;
    const view = byId("view").value;
    const series = seriesAt(data, view, stops);
    const isMoved = setting !== original || (series && stops.join() !== ownStops.join());
    chart.show({
      steps: bandsOf(setting, view, stops),
      original: isMoved ? bandsOf(original, view, ownStops) : [],
      dayZero: variant.dayZero,
      unit: unitOf(view, series),
    });
    byId("legend-original").hidden = !isMoved;
    byId("legend-reported").hidden = !series;
    const spoken = showFigures(
      byId("figures"),
      setting,
      setting === original ? undefined : original,
    );
    if (isDone && byId("spoken").textContent !== spoken) byId("spoken").textContent = spoken;
  }

  /** @param {number[]} moved */
  function moveTo(moved) {
    stops = moved;
    const next = settingAt(data, stops);
    setting = [original, setting].find((one) => one.command === next.command) ?? next;
    showStops(data.controls, stops);
    workers.want([setting, original]);
    draw();
  }

  byId("controls").oninput = ({ target }) => {
    // A slider of the reports would seem to do nothing while something else is plotted.
    const { name } = /** @type {HTMLInputElement} */ (target);
    const view =
      name === "fit.offset"
        ? data.series[0]
        : data.series.find(({ key }) => name === `${key}.scale`);
    if (view) byId("view").value = view.key;
    moveTo(stopsOf(data.controls));
  };
  byId("controls").onreset = () => moveTo(ownStops);
  byId("controls").onsubmit = (event) => event.preventDefault();
  byId("view").onchange = draw;
  byId("save").onclick = () => saveTable(setting, data.firstRun);
  if (data.series.length) byId("view").value = data.series[0].key;
  moveTo(stopsOf(data.controls));
}

showProblem("");
main().catch((error) =>
  showProblem(`This browser can't run the page. Try a newer one. (${error})`),
);
