// The page's state: a history of sketches, which the server turns into all that is shown.

import { ask, newestOnly } from "./api.js";
import { measureToPaint } from "./axes.js";
import { Board } from "./board.js";
import { $, download, say, showAssessment, showPreview, showSetup, write } from "./display.js";
import { recall, remember } from "./memory.js";

const FIELDS = ["duration", "axis", "t2_star"];
const MAX_HISTORY = 200;
const TYPING_PAUSE = 350; // ms
const WELCOME = "Draw with mouse, pen or finger, or start from a curve in the list.";
const WHILE_DRAWING = "Close the gap, and balance the blue and orange areas.";

const preview = newestOnly("preview");
const assess = newestOnly("assess");

const past = [];
const future = [];
let kept = null; // the sketch that undo and redo step from
let sketch = null; // the same, except during a gesture
let outline = null;
let gate = null; // the id of the compiled gate on display, only while it matches the sketch
let version = 0; // counts changes, so that a late answer is known to be late
let working = false;
let typing;
let strokeSmoothing = $("smoothing").valueAsNumber;
let unseen = []; // the times of pointer events that the display does not show yet

const board = new Board($("board"), {
  onChange(points, { drawn, time }) {
    unseen.push(time);
    // A moved outline is smooth already.
    change({ ...points, smoothing: drawn ? strokeSmoothing : 0 });
  },
  onEnd: settle,
});

const requestFor = (what) => ({
  sketch: what,
  name: $("name").value,
  ...Object.fromEntries(FIELDS.map((id) => [id, $(id).value])),
});

function showControls() {
  const idle = !working;
  const enabled = {
    undo: past.length, redo: future.length, clear: sketch, snap: idle && outline,
    save: idle && outline, csv: idle && outline, volts: idle && gate, deploy: idle && gate,
  };
  for (const [id, on] of Object.entries(enabled)) $(id).toggleAttribute("disabled", !on);
  $("hint").toggleAttribute("hidden", sketch !== null);
  const smoothing = sketch ? (sketch.smoothing ?? 0) : strokeSmoothing;
  if ($("smoothing").valueAsNumber !== smoothing) $("smoothing").value = smoothing;
  write($("smoothing-value"), `${(100 * smoothing).toFixed(1)} %`);
}

function invalidate() {
  clearTimeout(typing);
  version += 1;
  gate = null;
  document.body.classList.add("stale");
  showControls();
}

/** Show a sketch. Once it is `settled`, also compile it and compare it with plain pulses. */
function change(next, { settled = false, message } = {}) {
  sketch = next;
  if (settled) remember(sketch);
  invalidate();
  if (!sketch) {
    showShape({}, null);
    showAssessment({});
    return say(WELCOME);
  }
  const [asked, request, newestEvent] = [version, requestFor(sketch), unseen.at(-1)];
  preview(request, (answer) => {
    const current = asked === version;
    if (!current && (settled || !sketch)) return;
    showShape(answer, request.sketch);
    measureLag(newestEvent);
    if (!settled) return say(answer.at ? answer.problem : WHILE_DRAWING);
    if (answer.problem) {
      showAssessment({});
      return say(answer.problem, "problem");
    }
    if (message) say(message, "done");
    else if (sketch.snap) say("Snapped. Set the duration and a name, and save the pulse.");
    else say("Drag the control points, or press Snap to close the curve and set its angle.");
    assess(request, (result) => asked === version && showResult(result));
  });
}

function showShape(answer, of) {
  outline = answer.outline ?? null;
  board.show({ outline, at: answer.at, trace: of?.x ? of : null });
  showPreview(answer);
  showControls();
}

function showResult(result) {
  showAssessment(result);
  gate = result.output?.gate ?? null;
  showControls();
  if (result.problem) say(result.problem, "problem");
  else if (result.warnings.length) say(result.warnings.join(" "), "warning");
}

function measureLag(newestEvent) {
  const shown = unseen.filter((time) => time <= newestEvent);
  unseen = unseen.slice(shown.length);
  measureToPaint("results", shown);
}

function keep(next, message) {
  past.push(kept);
  past.splice(0, past.length - MAX_HISTORY);
  future.length = 0;
  kept = next;
  change(next, { settled: true, message });
}

function settle() {
  if (sketch !== kept) keep(sketch);
}

function step(from, to) {
  if (!from.length || board.busy) return;
  to.push(kept);
  kept = from.pop();
  change(kept, { settled: true });
}

/** Run one request that the user waits for. Returns its answer, or null after saying why not. */
async function work(doing, action, request) {
  if (working) return null;
  const focused = document.activeElement;
  working = true;
  showControls();
  say(`${doing}…`);
  const answer = await ask(action, request);
  working = false;
  showControls();
  if (document.activeElement === document.body) focused.focus(); // disabling it took the focus
  if (answer.problem) say(answer.problem, "problem");
  else if (answer.message) say(answer.message, "done");
  return answer.problem ? null : answer;
}

async function snap() {
  if (!outline || board.busy) return;
  const from = sketch;
  const goal = { order: Number($("order").value), angle: $("angle").value };
  const snapped = { ...from, snap: { ...goal, one_sided: $("one-sided").checked } };
  const answer = await work("Snapping", "preview", requestFor(snapped));
  if (!answer || sketch !== from) return;
  const { order, angle } = answer.readouts;
  keep(snapped, `Snapped to order ${order.value} and ${angle.note}.`);
}

async function start() {
  const [from, option] = [sketch, $("start").value];
  if (!option) return;
  const chosen = JSON.parse(option);
  const request = { ...requestFor(chosen), adopt: "record" in chosen };
  const answer = await work("Loading", "preview", request);
  if (![option, ""].includes($("start").value)) return start(); // the arrow keys have moved on
  if (!answer || sketch !== from) return;
  for (const [id, text] of Object.entries(answer.fields)) $(id).value = text;
  keep(chosen);
}

async function saveCsv(request, suffix) {
  const answer = await work("Exporting", "csv", request);
  if (!answer) return;
  const name = `${$("name").value.trim().replace(/[^\p{L}\p{N}_-]+/gu, "_") || "pulse"}${suffix}.csv`;
  download(name, answer.csv);
  say(`Downloaded ${name}.`, "done");
}

async function loadSetup() {
  const setup = await ask("setup");
  if (setup.problem) say(setup.problem, "problem");
  else showSetup(setup);
  if (setup.warnings?.length) say(setup.warnings.join(" "), "warning");
  return setup;
}

const on = (id, type, listener) => $(id).addEventListener(type, listener);
on("undo", "click", () => step(past, future));
on("redo", "click", () => step(future, past));
on("clear", "click", () => keep(null));
on("snap", "click", snap);
on("angle", "keydown", (event) => event.key === "Enter" && snap());
on("start", "change", start);
on("start", "blur", () => ($("start").value = ""));
on("smoothing", "input", () => {
  const smoothing = $("smoothing").valueAsNumber;
  const points = sketch?.x ? sketch : outline;
  strokeSmoothing = smoothing;
  if (points) change({ x: points.x, y: points.y, smoothing });
  else showControls();
});
on("smoothing", "change", settle);
on("smoothing", "pointerup", settle); // there is no change event if it ends where it began
for (const id of FIELDS) {
  on(id, "input", () => {
    invalidate();
    typing = setTimeout(() => change(sketch, { settled: true }), TYPING_PAUSE);
  });
}
on("save", "click", async () => (await work("Saving", "save", requestFor(sketch))) && loadSetup());
on("csv", "click", () => saveCsv(requestFor(sketch), ""));
on("volts", "click", () => saveCsv({ gate }, "_volts"));
on("deploy", "click", async () => {
  if (await work("Uploading", "deploy", { gate, name: $("name").value })) loadSetup();
});
document.addEventListener("keydown", (event) => {
  if (event.target.matches("input:not([type])") || event.altKey) return;
  const [key, command] = [event.key.toLowerCase(), event.ctrlKey || event.metaKey];
  if (command && key === "z" && !event.shiftKey) step(past, future);
  else if (command && (key === "z" || key === "y")) step(future, past);
  else if (!command && key === "s" && !event.target.matches("select")) snap();
  else return;
  event.preventDefault();
});

change(null);
const offered = $("duration").value;
const setup = await loadSetup();
if (setup.duration && $("duration").value === offered) $("duration").value = setup.duration;
if (setup.has_noise) {
  $("t2_star").placeholder = "as given";
  $("t2_star").title = "Leave it empty for the noise of the station or the command line";
} else {
  $("t2_star").value = "2 us";
}
const earlier = sketch ? null : recall();
if (earlier) keep(earlier);
addEventListener("pagehide", () => remember(kept));
