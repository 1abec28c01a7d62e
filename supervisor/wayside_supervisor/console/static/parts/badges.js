// States as a shape and a word, so that colour is never the only sign.

import { h, s } from "../dom.js";
import { words } from "../format.js";

export const PRIORITIES = ["critical", "high", "medium", "low"];

const SHAPES = {
  critical: "M10 0 20 10 10 20 0 10Z",
  high: "M10 0 20 18.5H0Z",
  medium: "M2 2H18V18H2Z",
  low: "M10 1.5a8.5 8.5 0 1 0 .01 0Z",
};

const MARKS = {
  good: "M3 8.5 6.5 12 13 4.5",
  warn: "M8 2 14.5 13.5H1.5ZM8 6.5V9.3M8 11.4V11.5",
  bad: "M4 4 12 12M12 4 4 12",
  idle: "M4 8H12",
};

const MARK_OF = {
  good: ["online", "running", "active", "clear", "complete", "watching", "done"],
  warn: ["stale", "gap", "unknown", "degraded", "halted", "behind"],
  bad: ["offline", "failed", "revoked", "refused", "reverted", "obstacle"],
};

export function prioritySymbol(priority, attributes = {}) {
  return s(
    "svg",
    { class: `symbol ${priority}`, viewBox: "0 0 20 20", width: 20, height: 20, "aria-hidden": "true", ...attributes },
    s("path", { d: SHAPES[priority] }),
    s("text", { x: 10, y: priority === "high" ? 16 : 13.8 }, PRIORITIES.indexOf(priority) + 1),
  );
}

export function priorityBadge(priority) {
  return h("span", { class: "badge" }, prioritySymbol(priority), words(priority));
}

export function mark(kind, size = 16) {
  const box = { viewBox: "0 0 16 16", width: size, height: size, "aria-hidden": "true" };
  return s("svg", { class: `mark ${kind}`, ...box }, s("path", { d: MARKS[kind] }));
}

export function stateBadge(state, text = words(state)) {
  const kind = Object.keys(MARK_OF).find((name) => MARK_OF[name].includes(state)) ?? "idle";
  return h("span", { class: "badge" }, mark(kind), text);
}

export function chip(text, solid = false) {
  return h("span", { class: solid ? "chip solid" : "chip" }, text);
}
