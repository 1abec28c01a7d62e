// Choosing the time that a page shows.

import { h, show } from "../dom.js";
import { now } from "../format.js";
import { currentRoute, link, staying } from "../routes.js";

const EARLIEST = "2000-01-01T00:00";

// `onChoose` gets seconds, or null for live. The field is made once, so that no refresh disturbs its calendar.
export function timePicker(onChoose) {
  const onchange = () => {
    if (input.value && input.validity.valid) onChoose(Math.min(new Date(input.value).getTime() / 1000, now()));
  };
  const input = h("input", { type: "datetime-local", step: 1, min: EARLIEST, "aria-label": "Date and time", onchange });
  const [before, after] = [h("span", { class: "row" }), h("span", { class: "row" })];
  const step = (text, seconds) => {
    const { parts, query } = currentRoute();
    const href = link(parts, { ...query, at: atOf(seconds) });
    return h("a", { class: "button", "data-key": text, ...staying(href, () => onChoose(seconds)) }, text);
  };
  return {
    element: h("div", { class: "row" }, before, input, after),
    // `atS` is null while live. A step from `fromS` is `stepS` long.
    update(atS, fromS, stepS) {
      if (document.activeElement !== input) input.value = local(atS ?? now());
      show(before, step("Earlier", fromS - stepS));
      show(after, atS && fromS + stepS < now() && step("Later", fromS + stepS), atS && step("Live", null));
    },
  };
}

// A time as the address holds it, and back.
export const atOf = (seconds) => (seconds ? Math.round(seconds * 1000) : null);
export const timeIn = ({ at }) => (Number(at) > 0 && Number(at) < 2 ** 42 ? Number(at) / 1000 : null);

function local(seconds) {
  const offsetMs = new Date(seconds * 1000).getTimezoneOffset() * 60000;
  return new Date(seconds * 1000 - offsetMs).toISOString().slice(0, 19);
}
