// One stay on a page. It owns the page's timers and charts, and ends them when the user leaves.

import { h, show } from "./dom.js";
import { notice } from "./parts/blocks.js";

export class Visit {
  #ended = new AbortController();
  #failures = new Map();
  problems = h("div", { class: "stack", role: "alert" });

  get signal() {
    return this.#ended.signal;
  }

  // Call `work` now, then again and again while the page is in view, and at once after any action of the user's.
  // With no `seconds`, it is repeated only after an action, or while it fails. `seconds` may be a function.
  keep(seconds, work) {
    let timer;
    let running = false;
    let wanted = false;
    const run = async () => {
      clearTimeout(timer);
      wanted = running;
      if (running || this.signal.aborted) return;
      running = true;
      try {
        await work();
        this.#failures.delete(work);
      } catch (error) {
        const isOurFault = error.name !== "Error";
        this.#failures.set(
          work,
          isOurFault ? "Part of this page could not be drawn. Try reloading it." : error.message,
        );
        if (isOurFault) console.error(error);
      }
      running = false;
      show(
        this.problems,
        [...new Set(this.#failures.values())].map((text) => notice(text, true)),
      );
      const usualS = typeof seconds === "function" ? seconds() : seconds;
      const pauseS = wanted ? 0 : (usualS ?? (this.#failures.has(work) ? 5 : null));
      if (pauseS !== null) timer = setTimeout(() => document.hidden || run(), pauseS * 1000);
    };
    addEventListener("refresh", run, { signal: this.signal });
    document.addEventListener("visibilitychange", () => document.hidden || run(), { signal: this.signal });
    run();
    return run;
  }

  onEnd(callback) {
    if (this.signal.aborted) callback();
    else this.signal.addEventListener("abort", callback);
  }

  end() {
    this.#ended.abort();
  }
}
