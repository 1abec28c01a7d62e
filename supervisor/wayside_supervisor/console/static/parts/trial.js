// What the pages of a trial share: their tabs, their filter, and the words for a passage.

import { h } from "../dom.js";
import { now, number, words } from "../format.js";
import { link, staying } from "../routes.js";
import { loadSensors, offerSensors } from "../sensors.js";
import { chip } from "./badges.js";
import { heading, select } from "./blocks.js";
import { filterForm } from "./paging.js";

const TABS = [
  ["trial", "Summary"],
  ["passages", "Passages"],
  ["review", "Review"],
];
const PERIODS = [
  ["1", "Today"],
  ["7", "7 days"],
  ["30", "30 days"],
  ["183", "6 months"],
  ["all", "All time"],
];
const WITNESSES = { fibre: "the fibre", order: "the order of circuits" };
export const OUTCOMES = {
  both: "Found by both",
  candidate_only: "Candidate only",
  incumbent_only: "Incumbent only",
  neither: "Neither",
};

// The part of the address that goes along from tab to tab.
export const kept = ({ circuit, days }) => ({ circuit, days });

// As the API's parameters. A period starts at midnight UTC, where the supervisor has its totals ready.
export function scopeOf(query, usualDays = "30") {
  const days = Number(query.days || usualDays);
  const since_ms = days > 0 ? (Math.floor(now() / 86400) - days + 1) * 86400000 : null;
  return { circuit: query.circuit?.trim(), since_ms };
}

export function trialHead(visit, page, query, { subtitle, usualDays = "30", filters = [], controls = [] }) {
  const period = select({ name: "days", "aria-label": "Period" }, PERIODS, query.days || usualDays);
  // A circuit that has left the layout keeps its passages, so the one in the address is always offered.
  const own = query.circuit ? [[query.circuit, query.circuit]] : [];
  const circuit = select({ name: "circuit", "aria-label": "Circuit" }, [["", "All circuits"], ...own], query.circuit);
  const others = (sensors) => sensors.filter((each) => each.family === "circuit" && each.name !== query.circuit);
  visit.keep(null, async () => {
    await loadSensors();
    offerSensors(circuit, (sensors) => others(sensors).map(({ name }) => [name, name]));
  });
  const form = filterForm(page, query, [circuit, period, filters]);
  const tab = ([name, title]) =>
    h("a", { ...staying(link([name], kept(query))), "aria-current": name === page && "page" }, title);
  return [
    heading("Trial", subtitle, form, controls),
    h("nav", { class: "tabs", "aria-label": "Trial" }, TABS.map(tab)),
  ];
}

export function verdictChip(verdict) {
  return verdict && chip(words(verdict), verdict === "real");
}

export function criterionName({ criterion, version, shadow }) {
  return version ? `${criterion} ${version}${shadow ? " (shadow)" : ""}` : words(witnessName(criterion));
}

// An entrant of the API, NAME@VERSION:shadow.
export function entrantName(entrant) {
  return entrant
    ? entrant.replace("@", " ").replace(":shadow", " (shadow)").replace(":live", "")
    : "what is in service";
}

export function witnessName(name) {
  return Object.hasOwn(WITNESSES, name) ? WITNESSES[name] : name;
}

export function bounded(share, [low, high], scale, unit = "") {
  if (share == null) return "–";
  const text = (value) => number(scale * value);
  return [`${text(share)}${unit} `, h("span", { class: "muted small" }, `(${text(low)} to ${text(high)})`)];
}

export const amount = (title, cell) => ({ title, class: "number", named: true, cell });
