// The fibre's waterfall: distance across, time downwards, loudness as shade, and the trains' tracks over it.

import { records } from "../api.js";
import { h } from "../dom.js";
import { clock, number } from "../format.js";
import { colour, font } from "./chart.js";

const EDGE = { left: 62, right: 28, top: 6, bottom: 24 };
const LOUDEST = 12;

export class Waterfall {
  #canvas = h("canvas", { role: "img", "aria-label": "Waterfall of the fibre, with the tracks of trains" });
  #nothing = h("p", { class: "empty" }, "Loading…");
  #data = null;

  constructor(visit) {
    const key =
      "Stronger shade is louder. A solid line is a train's head, a dashed one its tail. Hatching cannot be judged.";
    const caption = h("figcaption", {}, h("h3", {}, "Fibre"), h("span", { class: "muted small" }, key));
    this.element = h("figure", { class: "chart waterfall" }, caption, this.#canvas, this.#nothing);
    this.#canvas.hidden = true;
    const observer = new ResizeObserver(() => this.#paint());
    observer.observe(this.#canvas);
    visit.onEnd(() => observer.disconnect());
  }

  // `boxes` are [{label, fromM, toM, fromS, toS}], by chainage, to outline.
  async load(fibre, fromS, toS, boxes = []) {
    const address = { box: fibre.box, source: fibre.source };
    const [rows, positions] = await Promise.all([
      records("series", address, "waterfall", { fromS, toS, limit: 2000 }),
      records("events", address, "position", { fromS, toS, limit: 5000 }),
    ]);
    const at = (metres) => (fibre.offset_m ?? 0) + (fibre.reversed ? -metres : metres);
    const endsM = [
      ...rows.flatMap((row) => [row.from_m, row.to_m]),
      ...(rows.length ? [] : positions.flatMap((each) => [each.head_m, each.tail_m])),
    ].map(at);
    this.#data = endsM.length
      ? { rows, positions, boxes, at, fromS, toS, fromM: Math.min(...endsM), toM: Math.max(...endsM) }
      : null;
    this.#canvas.hidden = !this.#data;
    this.#nothing.hidden = Boolean(this.#data);
    this.#nothing.textContent = "The fibre has sent nothing for this time, so what passed is unknown.";
    this.#paint();
  }

  #paint() {
    const { clientWidth: width, clientHeight: height } = this.#canvas;
    if (!this.#data || !width) return;
    const { fromS, toS, fromM, toM } = this.#data;
    Object.assign(this.#canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    const ctx = this.#canvas.getContext("2d");
    const area = [EDGE.left, EDGE.top, width - EDGE.left - EDGE.right, height - EDGE.top - EDGE.bottom];
    const x = (metres) => area[0] + ((metres - fromM) / (toM - fromM || 1)) * area[2];
    const y = (seconds) => area[1] + ((seconds - fromS) / (toS - fromS)) * area[3];
    ctx.scale(devicePixelRatio, devicePixelRatio);
    ctx.font = font();
    this.#paintAxes(ctx, area, x, y);
    ctx.beginPath();
    ctx.rect(...area);
    ctx.clip();
    this.#paintUnheard(ctx, area, y);
    this.#paintLevels(ctx, x, y);
    this.#paintTracks(ctx, x, y);
    ctx.setLineDash([]);
    ctx.strokeStyle = ctx.fillStyle = colour("critical");
    for (const box of this.#data.boxes) {
      const [left, top] = [x(box.fromM), y(box.fromS)];
      ctx.strokeRect(left, top, Math.max(x(box.toM) - left, 3), Math.max(y(box.toS) - top, 3));
      caption(ctx, box.label, x(box.toM) + 8, top + 9);
    }
  }

  // Time for which there is no row is not silence.
  #paintUnheard(ctx, [left, , width], y) {
    const { rows, fromS, toS } = this.#data;
    let heardS = fromS;
    let stepS = rows[0]?.step_s ?? 0;
    const unheard = [];
    for (const row of [...rows, { t: toS, step_s: 0 }]) {
      if (row.t - row.step_s - heardS > 1.5 * stepS) unheard.push([y(heardS), y(row.t - row.step_s)]);
      [heardS, stepS] = [Math.max(heardS, row.t), row.step_s];
    }
    for (const [top, bottom] of unheard) {
      ctx.save();
      ctx.beginPath();
      ctx.rect(left, top, width, bottom - top);
      ctx.clip();
      ctx.beginPath();
      for (let at = left - (bottom - top); at < left + width; at += 9) {
        ctx.moveTo(at, bottom);
        ctx.lineTo(at + bottom - top, top);
      }
      Object.assign(ctx, { strokeStyle: colour("muted"), fillStyle: colour("ink"), globalAlpha: 0.45, lineWidth: 1 });
      ctx.stroke();
      ctx.globalAlpha = 1;
      if (bottom - top > 20) caption(ctx, "Unknown: no data for this time", left + 8, (top + bottom) / 2);
      ctx.restore();
    }
  }

  #paintLevels(ctx, x, y) {
    const [loud, blind] = [colour("ink"), colour("high")];
    for (const row of this.#data.rows) {
      const stepM = (row.to_m - row.from_m) / row.levels.length;
      const [top, bottom] = [Math.round(y(row.t - row.step_s)), Math.round(y(row.t))];
      [...row.levels].forEach((digit, column) => {
        if (digit === "0" || (digit === "-" && (column + Math.round(row.t / row.step_s)) % 3)) return;
        const [from, to] = [column, column + 1].map((edge) => Math.round(x(this.#data.at(row.from_m + edge * stepM))));
        ctx.globalAlpha = digit === "-" ? 0.5 : 0.45 * Math.min(parseInt(digit, 16) / LOUDEST, 1);
        ctx.fillStyle = digit === "-" ? blind : loud;
        ctx.fillRect(from, top, to - from, bottom - top);
      });
    }
    ctx.globalAlpha = 1;
  }

  #paintTracks(ctx, x, y) {
    const { positions, at, fromM, toM, boxes } = this.#data;
    ctx.lineWidth = 2;
    ctx.strokeStyle = ctx.fillStyle = colour("accent");
    for (const track of Map.groupBy(positions, (each) => each.train).values()) {
      for (const end of ["head_m", "tail_m"]) {
        ctx.setLineDash(end === "head_m" ? [] : [5, 4]);
        ctx.beginPath();
        track.forEach((each, index) =>
          ctx[each.t - track[index - 1]?.t < 6 ? "lineTo" : "moveTo"](x(at(each[end])), y(each.t)),
        );
        ctx.stroke();
      }
      const whole = track.at(-1);
      const inside = track.filter((each) => at(each.head_m) > fromM && at(each.head_m) < toM);
      const isBesideABox = (each) => boxes.some((box) => Math.abs(y(each.t) - y(box.fromS) - 19) < 18);
      const shown = inside.slice(Math.floor(inside.length * 0.2)).find((each) => !isBesideABox(each)) ?? inside[0];
      const text = `${number(Math.abs(whole.speed_kmh), 0)} km/h, ${number(Math.abs(whole.head_m - whole.tail_m), 0)} m`;
      const goesRight = at(whole.head_m) > at(whole.tail_m);
      if (inside.length > 3)
        caption(ctx, text, x(at(shown.head_m)) + (goesRight ? 24 : -24 - ctx.measureText(text).width), y(shown.t) - 10);
    }
  }

  #paintAxes(ctx, area, x, y) {
    const { fromS, toS, fromM, toM } = this.#data;
    ctx.fillStyle = colour("sunken");
    ctx.fillRect(...area);
    Object.assign(ctx, { fillStyle: colour("muted"), textAlign: "center", textBaseline: "middle" });
    const stepM =
      [10, 20, 50, 100, 200, 500, 1e3, 2e3, 5e3, 1e4].find((step) => x(fromM + step) - x(fromM) > 70) ?? 2e4;
    for (let metres = Math.ceil(fromM / stepM) * stepM; metres <= toM; metres += stepM) {
      ctx.fillText(`km ${number(metres / 1000, 3)}`, x(metres), area[1] + area[3] + 13);
    }
    ctx.textAlign = "right";
    const stepS = [5, 10, 15, 30, 60, 120, 300, 600].find((step) => y(fromS + step) - y(fromS) > 40) ?? 1800;
    for (let seconds = Math.ceil(fromS / stepS) * stepS; seconds <= toS; seconds += stepS) {
      ctx.fillText(clock(seconds), area[0] - 8, y(seconds));
    }
  }
}

function caption(ctx, text, wantedX, wantedY) {
  const x = Math.max(
    Math.min(wantedX, ctx.canvas.clientWidth - EDGE.right - ctx.measureText(text).width * 1.08 - 4),
    EDGE.left + 4,
  );
  const y = Math.max(wantedY, EDGE.top + 9);
  ctx.save();
  ctx.setLineDash([]);
  Object.assign(ctx, {
    textAlign: "left",
    lineWidth: 3,
    lineJoin: "round",
    strokeStyle: colour("sunken"),
    font: `600 ${font()}`,
  });
  ctx.strokeText(text, x, y);
  ctx.fillText(text, x, y);
  ctx.restore();
}
