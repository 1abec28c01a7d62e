// One passage.

import { h } from "../dom.js";
import { heading } from "../parts/blocks.js";
import { passageView } from "../parts/passage.js";

export default function passage(visit, _query, id) {
  const others = h("a", { class: "button", href: "#/passages" }, "All passages");
  return [heading(`Passage ${id}`, null, others), passageView(visit, id)];
}
