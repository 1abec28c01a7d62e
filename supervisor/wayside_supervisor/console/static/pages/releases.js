// Releases: how far each has gone, how it did in shadow, and the buttons to promote it or roll it back.

import { get, may, path, post } from "../api.js";
import { h, show } from "../dom.js";
import { count, lasting, number, when, words } from "../format.js";
import { chip, stateBadge } from "../parts/badges.js";
import { card, field, heading, select, table, twoLines } from "../parts/blocks.js";
import { ask } from "../parts/dialog.js";
import { previewOf } from "../parts/release_preview.js";
import { link } from "../routes.js";

const STAGES = [
  ["shadow", "Shadow: runs beside the active version, and raises no alarm"],
  ["canary", "Canary: active on a group or a share of the fleet"],
  ["fleet", "Fleet: active on every box with this signal"],
];
const BOXES_LISTED = 100;

const nameOf = (release) => `${release.name} ${release.version}`;

const COLUMNS = [
  {
    title: "Release",
    class: "main",
    cell: (each) =>
      twoLines(
        [
          h("a", { class: "name", href: link(["releases"], { id: each.id }) }, nameOf(each)),
          each.stage && [" · ", h("a", { href: link(["criteria", each.name], { version: each.version }) }, "Results")],
        ],
        `${each.has_code ? "Code" : "Settings"}, uploaded by ${each.uploaded_by}, ${when(each.uploaded_ns / 1e9)}`,
      ),
  },
  { title: "Stage", class: "tight", cell: (each) => each.stage && chip(words(each.stage), each.state === "live") },
  {
    title: "State",
    cell: (each) => twoLines(stateBadge(each.state === "live" ? "running" : each.state, words(each.state)), each.cause),
  },
  { title: "Shadow", cell: inShadow },
  {
    title: "Boxes",
    cell: (each) =>
      Object.entries(each.counts)
        .map(([state, amount]) => `${number(amount, 0)} ${state}`)
        .join(", "),
  },
];

// Losses are rare, so a blind criterion agrees for most of the time. Counts of passages come first where there are any.
function inShadow({ shadow, events }) {
  if (events) {
    const { candidate, incumbent } = events;
    const counted = ([outcome, text], index) => {
      const href = link(["passages"], { candidate, incumbent, outcome, days: "all" });
      return [index > 0 && ", ", h("a", { href }, `${number(events[outcome], 0)} ${text}`)];
    };
    const outcomes = { both: "by both", candidate_only: "by it only", incumbent_only: "by the incumbent only" };
    const passages = events.both + events.candidate_only + events.incumbent_only + events.neither;
    return twoLines(["Losses found: ", Object.entries(outcomes).map(counted)], `in ${count(passages, "passage")}`);
  }
  return (
    shadow &&
    twoLines(
      `${number(Math.floor(shadow.agreement * 1000) / 10, 1)} % agreement`,
      `by time, over ${lasting(shadow.compared_s)}, ${count(shadow.disagreements, "disagreement")}`,
    )
  );
}

const BOXES = [
  { title: "Box", class: "main", cell: (each) => h("a", { href: link(["boxes", each.box]) }, each.box) },
  { title: "State", cell: (each) => stateBadge(each.state) },
  { title: "Cause", cell: (each) => each.cause },
];

export default function releases(visit, query) {
  const region = h("div", { class: "stack" });
  visit.keep(3, async () => {
    const [all, chosen] = await Promise.all([get("api/releases"), query.id && get(path`api/releases/${query.id}`)]);
    const columns = may("operator") ? [...COLUMNS, { class: "tight", cell: buttons }] : COLUMNS;
    const nothing = ["No release yet. Build one with ", h("code", {}, "wayside release build"), ", and push it."];
    show(
      region,
      chosen && boxesCard(chosen),
      card(
        null,
        null,
        table(columns, all, nothing, (each) => ({ "data-key": each.id })),
      ),
    );
  });
  return [
    heading(
      "Releases",
      "Engineers sign releases with their own keys. The supervisor can only choose which ones run where.",
    ),
    region,
  ];
}

function boxesCard(release) {
  const troubleFirst = release.boxes.toSorted((a, b) => (a.state === "running") - (b.state === "running"));
  const aside = [
    release.boxes.length > BOXES_LISTED && `The first ${BOXES_LISTED} of ${release.boxes.length}`,
    h("a", { href: "#/releases" }, "Close"),
  ];
  return card(
    `${nameOf(release)}, box by box`,
    aside,
    table(BOXES, troubleFirst.slice(0, BOXES_LISTED), "It has been pushed to no box."),
  );
}

function buttons(release) {
  const live = release.state === "live";
  const next = STAGES[live ? STAGES.findIndex(([stage]) => stage === release.stage) + 1 : 0];
  const button = (text, onclick) =>
    h("button", { onclick, "data-key": text, "aria-label": `${text} ${nameOf(release)}` }, `${text}…`);
  return h(
    "div",
    { class: "row" },
    next && release.state !== "superseded" && button("Promote", () => promote(release, next[0])),
    live && button("Roll back", () => rollBack(release)),
  );
}

function promote(release, stage) {
  const canary = h(
    "div",
    { class: "stack", hidden: stage !== "canary" },
    field("Group", h("input", { name: "group", maxlength: 64 })),
    field(
      "Or, with no group, a share of the fleet in %",
      h("input", { name: "share", type: "number", min: 0.1, max: 100, step: "any", value: 10 }),
    ),
  );
  const onchange = (event) => (canary.hidden = event.target.value !== "canary");
  const aimOf = ({ stage, group, share }) => ({
    stage,
    ...(stage !== "canary" ? {} : group.trim() ? { group: group.trim() } : { share: Number(share) / 100 }),
  });
  ask({
    title: `Promote ${nameOf(release)}`,
    fields: [field("To", select({ name: "stage", onchange }, STAGES, stage)), canary, previewOf(release, aimOf)],
    confirm: "Promote",
    work: async (values) => {
      await post(path`api/releases/${release.id}/promote`, aimOf(values));
      return `${nameOf(release)} is promoted to ${values.stage}`;
    },
  });
}

function rollBack(release) {
  ask({
    title: `Roll back ${nameOf(release)}`,
    text: "Every box that runs it goes back to what it ran before. Sampling does not pause.",
    confirm: "Roll back",
    work: () => post(path`api/releases/${release.id}/rollback`).then(() => `${nameOf(release)} is rolled back`),
  });
}
