// What every page has around it: the menu, the tally of alarms, and a warning when the data is out of date.

import { get, logOut, session } from "./api.js";
import { h, s, show } from "./dom.js";
import { clock, count, now, setClock, words } from "./format.js";
import { CAVEAT, brand } from "./login.js";
import { PRIORITIES, chip, prioritySymbol } from "./parts/badges.js";
import { tell } from "./parts/dialog.js";
import { currentRoute, link } from "./routes.js";

const SECTIONS = [
  ["", "Overview", "M2 12h16M5 9v6M15 9v6M7 6h6"],
  ["alarms", "Alarms", "M4 14h12l-1.5-2.5V8a4.5 4.5 0 0 0-9 0v3.5ZM8.5 17h3"],
  ["fleet", "Fleet", "M3 4h14v5H3ZM3 11h14v5H3ZM6 6.5h.1M6 13.5h.1"],
  ["trial", "Trial", "M3 17h14M5.5 14V9M10 14V3M14.5 14V7"],
  ["captures", "Captures", "M2 10h3l2-6 3 12 2.5-9 1.5 3h4"],
  ["releases", "Releases", "M10 13V3M6 7l4-4 4 4M4 12v5h12v-5"],
  ["maintenance", "Maintenance", "M3 5h14v12H3ZM3 9h14M7 3v4M13 3v4"],
];
const TALLY_EVERY_MS = 2000;
const BEHIND_S = 20;

export const summary = {
  open: 0,
  shelved: 0,
  held: 0,
  unacknowledged: 0,
  priorities: {},
  undelivered: {},
  windows: [],
};

export async function frame() {
  const main = h("main", { tabindex: -1 });
  const nav = h("nav", { "aria-label": "Sections" });
  const tally = h("div", { class: "tally" });
  const time = h("span", { class: "clock" });
  const lost = h("p", { class: "lost", role: "alert", hidden: true });
  const user = h("span", { class: "row" });
  const onclick = () => logOut().catch((error) => tell(`You are still logged in. ${error.message}`));
  const who = h("div", { class: "who" }, time, user, h("button", { onclick }, "Log out"));
  const caveat = h("p", { class: "caveat" }, CAVEAT);
  document.body.replaceChildren(
    h("button", { class: "skip", onclick: () => main.focus() }, "Skip to the page"),
    h(
      "div",
      { class: "frame" },
      h("div", { class: "side" }, h("div", { class: "side-inner" }, brand("a", { href: "#/" }), nav, caveat)),
      h("header", { class: "top" }, h("div", { class: "top-row" }, tally, who), lost),
      main,
    ),
  );

  let heardS = now();
  const refresh = async () => {
    let trouble = "";
    show(user, session.name, chip(session.role));
    try {
      Object.assign(summary, await get("api/alarms/summary"));
      setClock(summary.now_s);
      heardS = summary.now_s;
      show(tally, tallyItems());
      if (heardS - summary.judged_s > BEHIND_S)
        trouble = `Alarms have not been judged since ${clock(summary.judged_s)}. See the supervisor's log.`;
    } catch {
      trouble = `No contact with the supervisor since ${clock(heardS)}. What you see is out of date.`;
    }
    const warnings = [trouble, ...(summary.troubles ?? []).map((cause) => `${cause}.`)].filter(Boolean);
    show(lost, warnings.join(" "));
    lost.hidden = !warnings.length;
    document.body.classList.toggle("out-of-date", Boolean(trouble));
  };
  const repeat = () => setTimeout(() => refresh().then(repeat), TALLY_EVERY_MS);
  await refresh();
  repeat();
  addEventListener("refresh", refresh);
  const tick = () => show(time, clock(now()));
  tick();
  setInterval(tick, 500);
  return {
    main,
    setSection: (current) =>
      show(
        nav,
        SECTIONS.map((section) => menuItem(section, current)),
      ),
  };
}

function menuItem([name, title, icon], current) {
  const picture = s(
    "svg",
    { viewBox: "0 0 20 20", width: 18, height: 18, "aria-hidden": "true" },
    s("path", { d: icon }),
  );
  return h("a", { href: `#/${name}`, "aria-current": name === current && "page" }, picture, title);
}

function tallyItems() {
  const { parts, query } = currentRoute();
  const kept = parts.join() === "alarms" ? { box: query.box, search: query.search } : {};
  const item = (priority) => {
    const amount = summary.priorities[priority];
    const attributes = { href: link(["alarms"], { ...kept, priority }), class: amount ? "strong" : "none" };
    const name = { "aria-label": count(amount, `${priority} alarm`) };
    return h(
      "a",
      { ...attributes, ...name },
      prioritySymbol(priority),
      amount,
      h("span", { class: "word" }, words(priority)),
    );
  };
  const waiting =
    summary.unacknowledged > 0 &&
    h("a", { href: "#/alarms", class: "word" }, chip(`${summary.unacknowledged} to acknowledge`, true));
  const windows =
    summary.windows.length > 0 &&
    h("a", { href: "#/maintenance", class: "windows" }, chip(count(summary.windows.length, "maintenance window")));
  return [PRIORITIES.map(item), waiting, windows];
}
