// The next passage that is worth a look, disagreements first. One key gives its verdict and brings the next.

import { get } from "../api.js";
import { h, show } from "../dom.js";
import { holdFocus } from "../focus.js";
import { count } from "../format.js";
import { card, empty } from "../parts/blocks.js";
import { passageView } from "../parts/passage.js";
import { scopeOf, trialHead } from "../parts/trial.js";
import { link } from "../routes.js";
import { Visit } from "../visit.js";

export default function review(visit, query) {
  const [tally, region] = [h("span"), h("div", { class: "stack" })];
  let stay = null;
  let judged = null;
  let skip = 0;
  visit.onEnd(() => stay?.end());

  const leave = () => {
    stay.end();
    stay = null;
    refresh();
  };
  // The passage on the screen stays until the user is done with it, whatever arrives meanwhile.
  const refresh = visit.keep(5, async () => {
    const asked = skip;
    const wasShown = stay !== null;
    const { waiting, disputed, next } = await get("api/review", { ...scopeOf(query, "all"), skip });
    const back = judged && [" ", h("a", { href: link(["passages", judged]) }, "Change the last verdict")];
    show(tally, `${count(waiting, "passage")} to review, with ${count(disputed, "disagreement")}.`, back);
    if (stay || wasShown || asked !== skip || visit.signal.aborted) return;
    if (next === null) {
      const again = () => {
        skip = 0;
        refresh();
      };
      const text = waiting
        ? ["You have skipped the rest. ", h("button", { onclick: again }, "Start again")]
        : "Nothing waits for a verdict.";
      return region.replaceChildren(card(null, null, empty(text)));
    }
    stay = new Visit();
    const onVerdict = () => {
      judged = next;
      leave();
    };
    const onSkip = () => {
      skip += 1;
      leave();
    };
    const refocus = holdFocus();
    region.replaceChildren(stay.problems, ...passageView(stay, next, { onVerdict, onSkip }).filter(Boolean));
    refocus();
  });
  return [trialHead(visit, "review", query, { subtitle: tally, usualDays: "all" }), region];
}
