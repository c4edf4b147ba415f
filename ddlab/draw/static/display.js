// Puts the server's answers on the page, always as text and never as markup.

import { Plot, showLegend } from "./plot.js";

export const $ = (id) => document.getElementById(id);

const NOT_YET = "A finished curve is set beside two plain square pulses here.";

const pulsePlot = new Plot($("pulse-panel"), ["time", "Rabi frequency"]);
const voltsPlot = new Plot($("output-panel"), ["time", "AWG output"]);
const noisePlot = new Plot($("noise-panel"), ["quasistatic detuning, rms", "infidelity"]);

/** Writing the same text again would still cost a layout, and a screen reader would repeat it. */
export function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** `kind` is "", "done", "warning" or "problem". */
export function say(text, kind = "") {
  write($("status"), text);
  $("status").className = kind;
}

export function showSetup({ families, records, library, drive }) {
  const group = (label, entries) => {
    const element = Object.assign(document.createElement("optgroup"), { label });
    element.append(...entries.map(([text, sketch]) => new Option(text, JSON.stringify(sketch))));
    return entries.length ? [element] : [];
  };
  $("start").replaceChildren(
    new Option("Start from…", ""),
    ...group("The paper's curves", families.map((family) => [family, { family }])),
    ...group("Library", records.map(({ id, name }) => [name.slice(0, 80), { record: id }])),
  );
  $("save").title = `Add the pulse to ${library}`;
  $("deploy").textContent = `Deploy to ${drive}`;
  for (const id of ["output-panel", "volts", "deploy"]) $(id).hidden = drive === null;
}

export function showPreview({ readouts, pulse }) {
  for (const cell of $("readouts").children) {
    const { value = "", note = "", met = false } = readouts?.[cell.id.replace("read-", "")] ?? {};
    write(cell.querySelector(".value"), value);
    write(cell.querySelector(".note"), note);
    cell.classList.toggle("met", met);
  }
  pulsePlot.show(pulse);
}

export function showAssessment({ comparison, output }) {
  noisePlot.show(comparison?.plot);
  showLegend($("contenders"), (comparison?.rows ?? []).map((row) => [row.name, row.infidelity]));
  $("noise").textContent = comparison ? `Under ${comparison.noise}:` : NOT_YET;
  $("judged").textContent = comparison?.of ?? "";
  $("verdict").textContent = comparison?.verdict ?? "";
  voltsPlot.show(output?.volts);
  if (output?.pulse) pulsePlot.show(output.pulse);
  $("summary").textContent = output?.problem ?? output?.summary ?? "";
  $("summary").className = output?.problem ? "problem" : "";
  document.body.classList.remove("stale");
}

export function download(name, text) {
  const href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
