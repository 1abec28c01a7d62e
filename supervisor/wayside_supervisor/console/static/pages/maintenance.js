// Maintenance windows.

import { get, may, path, post, remove } from "../api.js";
import { h, show } from "../dom.js";
import { now, when, words } from "../format.js";
import { chip } from "../parts/badges.js";
import { card, field, heading, select, table, twoLines } from "../parts/blocks.js";
import { ask, tell } from "../parts/dialog.js";

const SCOPES = [
  ["sensor", "One sensor"],
  ["box", "A box"],
  ["line", "A whole line"],
];

function phaseOf(window) {
  if (window.cancelled) return "Cancelled";
  if (window.ended_by) return "Ended early";
  return window.end_s <= now() ? "Over" : window.start_s <= now() ? "Under way" : "Planned";
}

const isPast = (window) => !["Planned", "Under way"].includes(phaseOf(window));

function fate(window) {
  const by = window.ended_by && `by ${window.ended_by}`;
  return window.cancelled ? [by, when(window.end_s)].filter(Boolean).join(", ") : by;
}

const COLUMNS = [
  {
    title: "What",
    class: "main",
    cell: (each) => twoLines(h("span", { class: "name" }, `${words(each.scope)} ${each.name}`), each.reason),
  },
  {
    title: "State",
    class: "tight",
    cell: (each) => twoLines(chip(phaseOf(each), phaseOf(each) === "Under way"), fate(each)),
  },
  {
    title: "From",
    class: "tight",
    named: true,
    cell: (each) => when(each.cancelled ? each.planned_start_s : each.start_s),
  },
  {
    title: "Until",
    class: "tight",
    named: true,
    cell: (each) => when(each.cancelled ? each.planned_end_s : each.end_s),
  },
  { title: "By", named: true, cell: (each) => each.who },
  { class: "tight", cell: (each) => may("operator") && !isPast(each) && endButton(each) },
];

export default function maintenance(visit) {
  const region = h("div");
  visit.keep(5, async () => {
    const windows = (await get("api/maintenance")).toSorted((a, b) => isPast(a) - isPast(b));
    show(
      region,
      card(
        null,
        null,
        table(COLUMNS, windows, "No maintenance is planned.", (each) => ({ "data-key": each.id })),
      ),
    );
  });
  const subtitle =
    "In a window, new alarms are recorded but not announced. One that outlasts the window then comes onto the list.";
  const onclick = () => plan().catch((error) => tell(error.message));
  return [
    heading("Maintenance", subtitle, may("operator") && h("button", { class: "primary", onclick }, "Plan a window…")),
    region,
  ];
}

function endButton(window) {
  const isPlanned = phaseOf(window) === "Planned";
  const onclick = () =>
    ask({
      title: `${isPlanned ? "Cancel" : "End"} the window for ${window.name}`,
      text: `It was planned from ${when(window.start_s)} until ${when(window.end_s)}: ${window.reason}. Alarms there will be announced as usual.`,
      confirm: isPlanned ? "Cancel the window" : "End the window",
      cancel: "Keep it",
      grave: true,
      work: async () => {
        const { cancelled } = await remove(path`api/maintenance/${window.id}`);
        return `The window for ${window.name} ${cancelled ? "is cancelled" : "has ended"}`;
      },
    });
  return h("button", { onclick, "data-key": phaseOf(window) }, isPlanned ? "Cancel…" : "End now…");
}

async function plan() {
  const choices = await get("api/maintenance/choices");
  const scopes = SCOPES.filter(([scope]) => choices[scope].length);
  if (!scopes.length) throw new Error("No box has reported yet, and there is no layout.");
  const names = select({ name: "name" }, []);
  const offer = (scope) => names.replaceChildren(...choices[scope].map((value) => h("option", { value }, value)));
  offer(scopes[0][0]);
  ask({
    title: "Plan a maintenance window",
    fields: [
      field("On", select({ name: "scope", onchange: (event) => offer(event.target.value) }, scopes)),
      field("Which", names),
      field("From (empty for now)", h("input", { name: "start", type: "datetime-local" })),
      field("Hours", h("input", { name: "hours", type: "number", min: 0.1, step: "any", value: 2, required: true })),
      field("Reason", h("input", { name: "reason", required: true, maxlength: 1000, autocomplete: "off" })),
    ],
    confirm: "Plan",
    work: async ({ start, hours, ...rest }) => {
      await post("api/maintenance", {
        ...rest,
        hours: Number(hours),
        start_s: start ? new Date(start).getTime() / 1000 : null,
      });
      return `A window is planned for ${rest.name}`;
    },
  });
}
