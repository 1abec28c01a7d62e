// What a promotion would change on which box. It follows the form that it is put in.

import { path, post } from "../api.js";
import { h, show } from "../dom.js";
import { notice } from "./blocks.js";

const valueOf = (each) => (each ? JSON.stringify(each.value) : "as in its config");

export function previewOf(release, aimOf) {
  const region = h("div", { class: "stack", "aria-live": "polite" });
  let latest;
  const refresh = async (form) => {
    const asked = (latest = post(
      path`api/releases/${release.id}/preview`,
      aimOf(Object.fromEntries(new FormData(form))),
    ));
    const { boxes, warnings } = await asked.catch((error) => ({ boxes: [], warnings: [error.message] }));
    if (asked !== latest) return;
    const lines = boxes.flatMap(({ box, changes, kept }) => [
      ...changes.map((each) => `${box}: ${each.setting} from ${valueOf(each.before)} to ${valueOf(each.after)}`),
      ...Object.entries(kept).map(([setting, each]) => `${box}: ${setting} stays ${valueOf(each)}`),
    ]);
    show(
      region,
      warnings.map((text) => notice(text)),
      lines.length > 0 && h("pre", { class: "lines", tabindex: 0 }, lines.join("\n")),
    );
  };
  queueMicrotask(() => {
    const form = region.closest("form");
    form.addEventListener("change", () => refresh(form));
    refresh(form);
  });
  return region;
}
