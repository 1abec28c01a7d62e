// Maintenance windows that are under way, wherever they silence something.

import { h } from "../dom.js";
import { count, when } from "../format.js";
import { summary } from "../frame.js";
import { notice } from "./blocks.js";

const LISTED = 3;

// Those that cover any of these sensors, each {name, box, line}.
export function windowsOver(...sensors) {
  const covers = ({ scope, name }) => sensors.some((each) => each[scope === "sensor" ? "name" : scope] === name);
  return summary.windows.filter(covers);
}

export function windowNotices(windows) {
  const all = (text) => h("a", { href: "#/maintenance" }, text);
  const one = ({ scope, name, end_s, reason, who }) =>
    notice([
      all("Maintenance"),
      ` on ${scope === "sensor" ? name : `${scope} ${name}`} until ${when(end_s)}, by ${who}: ${reason}`,
      h("span", { class: "muted" }, " · New alarms there are not announced."),
    ]);
  const more = windows.length > LISTED && notice(all(`${count(windows.length - LISTED, "more window")} under way`));
  return [windows.slice(0, LISTED).map(one), more];
}
