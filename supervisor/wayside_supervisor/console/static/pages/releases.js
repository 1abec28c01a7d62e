// Releases: how far each has gone, how it did in shadow, and the buttons to promote it or roll it back.

import { get, may, path, post } from "../api.js";
import { h, show } from "../dom.js";
import { count, lasting, number, when, words } from "../format.js";
import { chip, stateBadge } from "../parts/badges.js";
import { card, field, heading, select, table, twoLines } from "../parts/blocks.js";
import { ask, tell } from "../parts/dialog.js";
import { previewOf } from "../parts/release_preview.js";
import { link } from "../routes.js";

const STAGES = [
  ["shadow", "Shadow: runs beside the active version, and raises no alarm"],
  ["canary", "Canary: active on a group or a share of the fleet"],
  ["fleet", "Fleet: active on every box with this signal"],
];
const BOXES_LISTED = 100;
const [ANSWER_MS, ASK_EVERY_MS] = [120000, 500];

const nameOf = (release) => `${release.name} ${release.version}`;

// A release is live only where a box says that it runs it.
function standing({ state, counts }) {
  if (state === "superseded") return [state, "Replaced"];
  if (state !== "live") return [state];
  if (counts.refused) return ["refused", counts.running ? "Partly refused" : "Refused"];
  if (counts.waiting) return ["waiting", "Waiting for boxes"];
  return counts.running ? ["running", "Live"] : ["unknown", "Not seen running"];
}

const tally = ({ counts }) =>
  Object.entries(counts)
    .map(([state, amount]) => `${number(amount, 0)} ${state}`)
    .join(", ");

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
    cell: (each) => twoLines(stateBadge(...standing(each)), each.cause),
  },
  { title: "Shadow", named: true, cell: inShadow },
  {
    title: "Boxes",
    class: "tight",
    cell: (each) =>
      tally(each)
        .split(", ")
        .map((text) => h("div", {}, text)),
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
    release.is_fallback && button("Withdraw", () => withdraw(release)),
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
      const sent = await post(path`api/releases/${release.id}/promote`, aimOf(values));
      return follow(sent, "waiting", `${nameOf(release)} is sent as ${values.stage}. Waiting for the boxes to answer.`);
    },
  });
}

function rollBack(release) {
  ask({
    title: `Roll back ${nameOf(release)}`,
    text: "Every box that runs it goes back to what it ran before. Sampling does not pause.",
    confirm: "Roll back",
    grave: true,
    work: async () => {
      const sent = await post(path`api/releases/${release.id}/rollback`);
      return follow(sent, "running", `${nameOf(release)} is withdrawn. Waiting for the boxes to go back.`);
    },
  });
}

function withdraw(release) {
  ask({
    title: `Withdraw ${nameOf(release)}`,
    text: "No box runs it, so none changes now. If its successor is rolled back, boxes will pass over it.",
    confirm: "Withdraw",
    grave: true,
    work: () =>
      post(path`api/releases/${release.id}/rollback`).then(
        () => `${nameOf(release)} is withdrawn. No box has changed.`,
      ),
  });
}

// Gives what to say now, and tells the outcome once no box is `unsettled`. The boxes decide it, not the supervisor.
function follow(release, unsettled, meanwhile) {
  if (!release.counts[unsettled]) return outcome(release);
  const untilMs = performance.now() + ANSWER_MS;
  const look = async () => {
    const found = await get(path`api/releases/${release.id}`).catch(() => release);
    if (found.pushed_ns !== release.pushed_ns || (unsettled === "waiting" && found.state === "rolled_back")) return;
    if (found.counts[unsettled] && performance.now() < untilMs) return setTimeout(look, ASK_EVERY_MS);
    tell(outcome(found), 20);
    dispatchEvent(new Event("refresh"));
  };
  setTimeout(look, ASK_EVERY_MS);
  return meanwhile;
}

function outcome(release) {
  const refusal = release.state !== "rolled_back" && release.boxes.find((each) => each.state === "refused");
  if (refusal) return `${nameOf(release)} was refused by ${refusal.box}: ${refusal.cause}. Boxes: ${tally(release)}.`;
  if (release.state === "halted") return `${nameOf(release)} is halted: ${release.cause}`;
  return `${nameOf(release)}: ${tally(release) || "no box has its signal yet"}.`;
}
