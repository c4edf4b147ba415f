// Keeps the drawing and the fields across a reload of this tab.

import { $ } from "./display.js";

const KEY = `ddlab ${location.pathname}`;
const FIELDS = ["duration", "axis", "t2_star", "name", "angle", "order"];

export function remember(sketch) {
  const fields = Object.fromEntries(FIELDS.map((id) => [id, $(id).value]));
  try {
    sessionStorage.setItem(KEY, JSON.stringify({ sketch, fields, oneSided: $("one-sided").checked }));
  } catch {
    // A browser that stores nothing can still draw.
  }
}

/** Fill the fields in as they were, and return the sketch, if there was one. */
export function recall() {
  try {
    const { sketch, fields, oneSided } = JSON.parse(sessionStorage.getItem(KEY));
    for (const id of FIELDS) $(id).value = fields[id];
    $("one-sided").checked = oneSided;
    return sketch;
  } catch {
    return null;
  }
}
