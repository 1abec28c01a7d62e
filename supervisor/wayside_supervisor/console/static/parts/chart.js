// Line charts, on uPlot.

import { h, show } from "../dom.js";
import { clock, number } from "../format.js";

const TIME_STEPS_S = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 43200, 86400];
const LEAST_DRAG_PX = 6;
const WHOLE_STEPS = [0, 1, 2, 3, 4, 5, 6].flatMap((power) => [1, 2, 5].map((step) => step * 10 ** power));

export function colour(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
}

export function font(sizePx = 11) {
  return `${sizePx}px ${colour("font")}`;
}

// A chart in a figure. Options: title, unit, height, floor (a value that the axis always includes),
// whole (its values are counts), x ({label, unit, digits, text, steps} for an axis that is not the time of day),
// and onDrag(span, finished), whose span is null if the drag came to nothing.
export class Chart {
  #plot = null;
  #shape = "";
  #content = { lines: [] };
  #options;
  #holder = h("div", { class: "plot" });
  #nothing = h("p", { class: "empty" }, "Loading…");

  constructor(visit, options) {
    this.#options = options;
    const caption = h("figcaption", {}, h("h3", {}, options.title), h("span", { class: "muted small" }, options.unit));
    this.element = h("figure", { class: "chart" }, caption, this.#holder, this.#nothing);
    const observer = new ResizeObserver(() => requestAnimationFrame(() => this.#plot?.setSize(this.#size())));
    observer.observe(this.#holder);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.#rebuild(), {
      signal: visit.signal,
    });
    visit.onEnd(() => {
      observer.disconnect();
      this.#plot?.destroy();
      this.#plot = null;
    });
  }

  // lines: [{label, x, y, colour, dash, width, bars, dots}]; limits: [{label, y}]; bands: [{label, from, to, colour}];
  // range: [from, to] of x; fill: [upper, lower] indices of two lines to fill between; nothing: what to say if empty.
  draw(content) {
    this.#content = { limits: [], bands: [], ...content, lines: content.lines.filter((line) => line.x.length) };
    const shape = JSON.stringify(this.#content.lines.map((line) => line.label));
    if (shape !== this.#shape || !this.#plot) this.#rebuild();
    else this.#plot.setData(this.#data());
    this.#shape = shape;
  }

  #data() {
    return uPlot.join(this.#content.lines.map((line) => [line.x, line.y]));
  }

  #size() {
    return { width: Math.max(this.#holder.clientWidth, 200), height: this.#options.height ?? 190 };
  }

  #rebuild() {
    const { lines, nothing, fill } = this.#content;
    const { x, onDrag, title } = this.#options;
    this.#plot?.destroy();
    this.#plot = null;
    this.#nothing.hidden = lines.length > 0;
    show(this.#nothing, nothing ?? "Nothing was recorded at this time.");
    if (!lines.length) return;
    const axis = {
      stroke: colour("muted"),
      font: font(),
      grid: { stroke: colour("rule"), width: 1 },
      ticks: { show: false },
    };
    const plain = (value) => (x ? `${number(value, x.digits ?? 1)}${x.unit ? ` ${x.unit}` : ""}` : clock(value));
    const xText = x?.text ?? plain;
    const steps = x ? x.steps : TIME_STEPS_S;
    const options = {
      ...this.#size(),
      padding: [8, 28, 0, 0],
      scales: {
        x: { time: false, range: (_, min, max) => this.#content.range ?? [min, max] },
        y: { range: (_, min, max) => this.#yRange(min, max) },
      },
      axes: [
        {
          ...axis,
          size: 28,
          space: x ? 58 : 76,
          ...(steps && { incrs: steps }),
          values: (_, ticks) => ticks.map(xText),
        },
        {
          ...axis,
          size: 52,
          ...(this.#options.whole && { incrs: WHOLE_STEPS }),
          values: (_, ticks) => ticks.map((tick) => number(tick)),
        },
      ],
      series: [
        { label: x?.label ?? "Time", value: (_, value) => (value == null ? "" : xText(value)) },
        ...lines.map(series),
      ],
      bands: fill ? [{ series: fill.map((index) => index + 1), fill: `${colour("trace-1")}55` }] : [],
      cursor: { y: false, drag: { x: false, y: false, setScale: false } },
      hooks: { drawClear: [(plot) => this.#drawBands(plot)], draw: [(plot) => this.#drawLimits(plot)] },
    };
    this.#plot = new uPlot(options, this.#data(), this.#holder);
    this.#plot.ctx.canvas.setAttribute("role", "img");
    this.#plot.ctx.canvas.setAttribute("aria-label", `Chart: ${title}`);
    if (onDrag) this.#followDrags(this.#plot, onDrag);
  }

  #yRange(min, max) {
    const values = [min, max, this.#options.floor, ...this.#content.limits.map((limit) => limit.y)].filter(
      (value) => value != null,
    );
    const [low, high] = values.length ? [Math.min(...values), Math.max(...values)] : [0, 1];
    const room = (high - low || Math.abs(high) || 1) * 0.08;
    return [low === this.#options.floor ? low : low - room, high + room * (this.#content.bands.length ? 2.5 : 1)];
  }

  // Pointer events, since uPlot's own dragging knows only the mouse.
  #followDrags(plot, onDrag) {
    const valueAt = (event) => {
      const box = plot.over.getBoundingClientRect();
      return plot.posToVal(Math.min(Math.max(event.clientX - box.left, 0), box.width), "x");
    };
    let start = null;
    // A tap chooses nothing, and nor does a finger on its way up or down the page.
    const spanTo = (event) => {
      const [acrossPx, downPx] = [Math.abs(event.clientX - start.clientX), Math.abs(event.clientY - start.clientY)];
      const isDrag = acrossPx >= LEAST_DRAG_PX && (event.pointerType === "mouse" || acrossPx > downPx);
      return isDrag && event.type !== "pointercancel"
        ? [valueAt(start), valueAt(event)].toSorted((a, b) => a - b)
        : null;
    };
    plot.over.classList.add("draggable");
    plot.over.onpointerdown = (event) => {
      if (event.button !== 0) return;
      plot.over.setPointerCapture(event.pointerId);
      start = event;
    };
    plot.over.onpointermove = (event) => start && onDrag(spanTo(event), false);
    plot.over.onpointerup = plot.over.onpointercancel = (event) => {
      if (start) onDrag(spanTo(event), true);
      start = null;
    };
  }

  #drawBands(plot) {
    const { ctx, bbox } = plot;
    const taken = [];
    ctx.save();
    Object.assign(ctx, { font: font(11 * devicePixelRatio), textAlign: "left", textBaseline: "top" });
    for (const band of this.#content.bands) {
      const left = Math.max(plot.valToPos(band.from, "x", true), bbox.left);
      const right = Math.min(plot.valToPos(band.to, "x", true), bbox.left + bbox.width);
      if (!(right >= left)) continue;
      ctx.fillStyle = `${colour(band.colour ?? "muted")}24`;
      ctx.fillRect(left, bbox.top, Math.max(right - left, 2), bbox.height);
      const size = ctx.measureText(band.label).width + 8 * devicePixelRatio;
      const start = Math.min(left, bbox.left + bbox.width - size);
      const inTheWay = taken.filter((each) => each.start < start + size && start < each.start + each.size);
      const row = [0, 1, 2].find((row) => !inTheWay.some((each) => each.row === row));
      if (row === undefined || inTheWay.some((each) => each.label === band.label)) continue;
      taken.push({ row, start, size, label: band.label });
      ctx.fillStyle = colour(band.colour ?? "muted");
      ctx.fillText(band.label, start + 4 * devicePixelRatio, bbox.top + (3 + 13 * row) * devicePixelRatio);
    }
    ctx.restore();
  }

  #drawLimits(plot) {
    const { ctx, bbox } = plot;
    const scale = devicePixelRatio;
    let left = bbox.left;
    let lastY = -Infinity;
    const limits = this.#content.limits
      .toSorted((a, b) => b.y - a.y)
      .map((limit) => [limit, Math.round(plot.valToPos(limit.y, "y", true)) + 0.5]);
    ctx.save();
    Object.assign(ctx, {
      font: font(10.5 * scale),
      textAlign: "left",
      textBaseline: "middle",
      lineWidth: scale,
      strokeStyle: colour("muted"),
    });
    ctx.setLineDash([5 * scale, 4 * scale]);
    ctx.stroke(new Path2D(limits.map(([, y]) => `M${bbox.left} ${y}h${bbox.width}`).join("")));
    for (const [limit, y] of limits) {
      const text = `${limit.label} ${number(limit.y)}`;
      const width = ctx.measureText(text).width + 8 * scale;
      // Captions of limits that lie close together stand side by side.
      if (y - lastY > 12 * scale || left + width > bbox.left + bbox.width) left = bbox.left;
      ctx.fillStyle = `${colour("card")}dd`;
      ctx.fillRect(left, y - 5.5 * scale, width, 11 * scale);
      ctx.fillStyle = colour("muted");
      ctx.fillText(text, left + 4 * scale, y);
      [left, lastY] = [left + width + 8 * scale, y];
    }
    ctx.restore();
  }
}

function series(line, index) {
  const stroke = colour(line.colour ?? `trace-${(index % 4) + 1}`);
  const look = line.bars ? { paths: uPlot.paths.bars({ size: [0.7, 28] }), fill: `${stroke}aa`, width: 0 } : {};
  return {
    label: line.label,
    class: line.unlisted ? "unlisted" : undefined,
    stroke,
    width: line.width ?? 1.75,
    dash: line.dash ? [6, 4] : undefined,
    points: { show: Boolean(line.dots) || (line.x.length === 1 && !line.bars), size: 7, fill: stroke },
    value: (_, value) => (value == null ? "" : number(value)),
    ...look,
  };
}

// One field of some records as a line, broken wherever a record is overdue: a gap must not look like a measurement.
export function lineOf(rows, field, look) {
  const present = rows.filter((row) => typeof row[field] === "number");
  const steps = present
    .slice(1)
    .map((row, index) => row.t - present[index].t)
    .toSorted((a, b) => a - b);
  const usualS = steps[steps.length >> 1];
  const [x, y] = [[], []];
  for (const row of present) {
    if (row.t <= x.at(-1)) continue;
    if (row.t - x.at(-1) > 3 * usualS) {
      x.push(x.at(-1) + usualS);
      y.push(null);
    }
    x.push(row.t);
    y.push(row[field]);
  }
  return { x, y, ...look };
}
