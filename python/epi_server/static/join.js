// The join page. It starts nothing until Start is pressed, and then only shows what its worker says.

import { count, Picture } from "./picture.js";
import { Store } from "./store.js";

/**
 * @import { Settings, Totals } from "./store.js"
 * @import { News, Status } from "./volunteer.js"
 * @import { Order } from "./volunteer-worker.js"
 *
 * @typedef {object} Session What lasts from Start to Stop.
 * @property {Worker} worker
 * @property {boolean} isPaused
 * @property {boolean} [isLeaving]
 * @property {boolean} [isInLine] Set while another tab has the turn.
 * @property {Status} [status]
 */

const LEAVING_MILLISECONDS = 5000;
const GAP_MILLISECONDS = 1000;

/** @param {string} id */
const element = (id) => /** @type {HTMLInputElement} */ (document.getElementById(id));
const [name, team, cores, memory] = ["name", "team", "cores", "memory"].map(element);
const [start, pause, stop] = ["start", "pause", "stop"].map(element);
const { serverKey = "", open, kernel } = element("volunteer").dataset;
const picture = new Picture(element("picture"));

/** @type {Session | undefined} */
let session;

/** The link's invitation, which is empty if it has none, or else why the link won't do. */
function readLink() {
  const [, key, invitation = ""] = /^#([\w-]{43})(?:\.([\w-]{32}))?$/.exec(location.hash) ?? [];
  if (key === serverKey || !location.hash) return { invitation };
  const fault = key ? "is for another server, or is mistyped" : "has been cut short or mistyped";
  return { invitation: "", fault: `This link ${fault}. Open it again from where you got it.` };
}

/** @type {() => Settings} */
const settings = () => ({
  name: name.value.replace(/\p{Cc}|\p{Cs}/gu, " ").trim(),
  team: team.value.replace(/\p{Cc}|\p{Cs}/gu, " ").trim(),
  cores: Number(cores.value),
  memory: Number(memory.value),
});

/** @param {Settings} chosen */
function showSettings(chosen) {
  for (const [key, value] of Object.entries(chosen)) {
    const field = element(key);
    const usual = field.value;
    field.value = String(value);
    field.value ||= usual;
  }
}

/** @param {Order} [order] */
function tellWorker(order) {
  const wishes = { ...settings(), isPaused: !!session?.isPaused, isWatched: !document.hidden };
  if (!session?.isLeaving) session?.worker.postMessage({ wishes, ...order });
}

/** @param {string} text */
function say(text, isFault = false) {
  // A screen reader would read the same words again.
  if (element("status").textContent !== text) element("status").textContent = text;
  element("status").classList.toggle("caution", isFault);
}

/** @param {Status} status */
function describe({ units, unsent, trouble, failure, lack }) {
  const kept = unsent ? " Finished work is kept until it can be sent." : "";
  if (trouble) return `Trying again soon, because ${trouble}.${kept}`;
  if (units) return "Computing. You can leave this tab in the background.";
  if (lack?.memory) {
    const needed = count(Math.ceil(lack.memory / 1e6));
    return `Waiting: the work on offer needs ${needed} MB of memory, which is more than you allow.`;
  }
  if (lack?.dialect) return "Waiting: the work on offer needs a newer version. Reload this page.";
  if (failure) return `A piece of work failed here, and goes to someone else: ${failure}.`;
  return "Waiting for work. This page takes some as soon as the project has any.";
}

function show() {
  const hadFocus = [start, pause, stop].some((button) => button === document.activeElement);
  start.hidden = !!session;
  pause.hidden = stop.hidden = !session;
  pause.textContent = session?.isPaused ? "Resume" : "Pause";
  if (hadFocus && document.activeElement?.matches("[hidden], body"))
    (session ? pause : start).focus();
  if (!session) return;
  const { isLeaving, isInLine, isPaused, status } = session;
  if (isLeaving) say("Stopping…");
  else if (isInLine) say("Another tab is volunteering. This one takes over if that one stops.");
  else if (isPaused) say("Paused.");
  else say(status ? describe(status) : "Starting…", !!status?.trouble);
}

/** @param {number} seconds */
function inWords(seconds) {
  const minutes = Math.floor(seconds / 60);
  if (minutes >= 60) return `${count(Math.floor(minutes / 60))} h ${minutes % 60} min`;
  return `${minutes ? `${minutes} min ` : ""}${Math.floor(seconds % 60)} s`;
}

/** @param {Totals} totals */
function showTotals({ id, solved, credit }) {
  element("solved").textContent = count(solved);
  element("credit").textContent = inWords(credit);
  element("own-page").setAttribute("href", `volunteers/${encodeURIComponent(id)}`);
  element("totals").hidden = false;
}

/** @type {(ending: Session | undefined, fault: string) => void} */
function end(ending, fault) {
  if (!session || session !== ending) return;
  const isFault = !!fault && !session.isLeaving;
  session.worker.terminate();
  session = undefined;
  show();
  say(isFault ? `Stopped: ${fault}.` : "Stopped. Thank you for your help.", isFault);
}

function begin() {
  const worker = new Worker(new URL("volunteer-worker.js", import.meta.url), { type: "module" });
  /** @type {Session} */
  const own = { worker, isPaused: false };
  let showing = 0;
  worker.onerror = () => end(own, "the server did not answer, or this browser is too old");
  worker.onmessage = (/** @type {MessageEvent<News>} */ { data }) => {
    const { course, ended, ...state } = data;
    const wasWorking = !!own.status?.units;
    Object.assign(own, state);
    if (state.status?.totals) showTotals(state.status.totals);
    if (course) picture.add(course);
    if (ended !== undefined) return end(own, ended);
    clearTimeout(showing);
    // A fit has a short gap after each round, which is not worth a word.
    const mayBeGap = wasWorking && !own.status?.units;
    if (mayBeGap) showing = setTimeout(show, GAP_MILLISECONDS);
    else show();
  };
  session = own;
  tellWorker({ link: { serverKey, invitation: readLink().invitation } });
  show();
}

function offerLimits() {
  const most = Math.min(navigator.hardwareConcurrency || 2, 64);
  for (let number = 1; number <= most; number++) {
    cores.append(new Option(`${number} of ${most}`, String(number)));
  }
  cores.value = String(Math.ceil(most / 2));
  // Only some browsers say how many gigabytes there are, and a phone has little to spare.
  const guess = matchMedia("(pointer: coarse)").matches ? 2 : 4;
  const gigabytes = Number("deviceMemory" in navigator ? navigator.deviceMemory : guess);
  memory.value = String(250e6 * 2 ** Math.min(3, Math.max(0, Math.floor(Math.log2(gigabytes)))));
}

async function setUp() {
  const { invitation, fault } = readLink();
  for (const place of invitation ? document.querySelectorAll("[data-link]") : []) {
    place.textContent = location.origin + location.pathname + location.hash;
  }
  // A proxy may give the server another address than the one that it knows.
  for (const place of document.querySelectorAll("[data-site]")) {
    place.textContent = new URL(".", location.href).href.slice(0, -1);
  }
  if (fault) return say(fault, true);
  if (!kernel) return;
  if (typeof WebAssembly === "undefined")
    return say("This browser has WebAssembly turned off.", true);
  offerLimits();
  const store = await Store.open(serverKey);
  const [saved, totals] = [await store.get("settings"), await store.get("totals")];
  if (saved) showSettings(saved);
  if (totals) showTotals(totals);
  else if (!invitation && !open) {
    return say("This project is by invitation. Open the link that you were sent.", true);
  }
  // All tabs are one volunteer, so the one that works must follow a change made in any of them.
  const tabs = new BroadcastChannel(`epi ${serverKey}`);
  tabs.onmessage = ({ data }) => {
    showSettings(data);
    tellWorker();
  };
  element("settings").onchange = () => {
    tellWorker();
    tabs.postMessage(settings());
    store.set("settings", settings()).catch(() => {});
  };
  document.onvisibilitychange = () => tellWorker();
  start.onclick = begin;
  pause.onclick = () => {
    if (session) session.isPaused = !session.isPaused;
    tellWorker();
    show();
  };
  stop.onclick = () => {
    tellWorker({ leave: true });
    if (session) session.isLeaving = true;
    setTimeout(end, LEAVING_MILLISECONDS, session, "");
    show();
  };
  start.disabled = false;
  say("Nothing runs until you press Start.");
}

// A new link that is pasted over the old one changes only the part after the #.
window.onhashchange = () => location.reload();
setUp().catch(() =>
  say("This page needs to store a little data, which this browser forbids.", true),
);
