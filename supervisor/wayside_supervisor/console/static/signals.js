// What the supervisor's sensor families say of each kind of signal.

import { get } from "./api.js";
import { words } from "./format.js";

let known = new Map();

export async function loadSignals() {
  known = new Map(Object.entries(await get("api/signals").catch(() => ({}))));
}

// Any name will do.
export function signalNamed(name) {
  return known.get(name) ?? { title: words(name ?? ""), unit: "", labels: [] };
}
