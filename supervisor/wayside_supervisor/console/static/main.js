// Starts the console: log in, draw the frame, and show the page that the address names.

import { h } from "./dom.js";
import { carryFocus, holdFocus } from "./focus.js";
import { frame } from "./frame.js";
import { logIn } from "./login.js";
import alarm from "./pages/alarm.js";
import alarms from "./pages/alarms.js";
import barrier from "./pages/barrier.js";
import box from "./pages/box.js";
import capture from "./pages/capture.js";
import captures from "./pages/captures.js";
import circuit from "./pages/circuit.js";
import criterion from "./pages/criterion.js";
import fibre from "./pages/fibre.js";
import fleet from "./pages/fleet.js";
import maintenance from "./pages/maintenance.js";
import overview from "./pages/overview.js";
import passage from "./pages/passage.js";
import passages from "./pages/passages.js";
import releases from "./pages/releases.js";
import review from "./pages/review.js";
import trial from "./pages/trial.js";
import vehicle from "./pages/vehicle.js";
import { card, empty, heading } from "./parts/blocks.js";
import { currentRoute } from "./routes.js";
import { loadSignals } from "./signals.js";
import { Visit } from "./visit.js";

// By the address's first part and its number of parts: the page, and the section of the menu that it lies in.
const PAGES = new Map([
  ["/0", [overview, ""]],
  ["alarms/1", [alarms, "alarms"]],
  ["alarms/2", [alarm, "alarms"]],
  ["fleet/1", [fleet, "fleet"]],
  ["boxes/2", [box, "fleet"]],
  ["circuit/3", [circuit, "fleet"]],
  ["fibre/2", [fibre, "fleet"]],
  ["barrier/2", [barrier, "fleet"]],
  ["vehicle/2", [vehicle, "fleet"]],
  ["captures/1", [captures, "captures"]],
  ["captures/2", [capture, "captures"]],
  ["trial/1", [trial, "trial"]],
  ["passages/1", [passages, "trial"]],
  ["passages/2", [passage, "trial"]],
  ["review/1", [review, "trial"]],
  ["criteria/2", [criterion, "releases"]],
  ["releases/1", [releases, "releases"]],
  ["maintenance/1", [maintenance, "maintenance"]],
]);

function missing() {
  return [
    heading("No such page"),
    card(null, null, empty("This address leads nowhere. ", h("a", { href: "#/" }, "Go to the overview."))),
  ];
}

await logIn();
await loadSignals();
const { main, setSection } = await frame();
let visit;

function open() {
  visit?.end();
  visit = new Visit();
  document.querySelector("dialog:not(.login)")?.close();
  const { parts, query } = currentRoute();
  const [page, section] = PAGES.get(`${parts[0] ?? ""}/${parts.length}`) ?? [missing, null];
  setSection(section);
  main.replaceChildren(h("div", { class: "stack" }, visit.problems, page(visit, query, ...parts.slice(1))));
}

addEventListener("hashchange", () => {
  if (location.hash.startsWith("#token=")) return location.reload();
  main.style.minHeight = "";
  open();
  main.focus({ preventScroll: true });
  scrollTo(0, 0);
});
addEventListener("stay", () => {
  // The page is short while it loads, which would scroll it to its top.
  main.style.minHeight = `${scrollY + innerHeight - main.offsetTop}px`;
  const refocus = holdFocus();
  carryFocus(main);
  open();
  refocus();
});
open();
