// The barrier from above: its beams, its zones, and the region in which each object lies.

import { listed, records } from "../api.js";
import { h, s, show } from "../dom.js";
import { count, number, when, words } from "../format.js";
import { NOT_HEARD, stateAt } from "../states.js";
import { empty } from "./blocks.js";

const EDGE = { left: 46, right: 16, top: 26, bottom: 44 };
const HEIGHT = 360;

// Draw the barrier as it was at `atS` into `region`. Gives its state then, and the obstacle records up to then.
export async function drawBarrier(region, barrier, atS) {
  const address = { box: barrier.box, source: barrier.source };
  const [state, [geometry], reports] = await Promise.all([
    stateAt(address, "barrier", atS),
    records("events", address, "barrier", { toS: atS, limit: 1 }),
    records("events", address, "obstacle", { toS: atS, limit: 200 }),
  ]);
  const latest = [...new Map(reports.map((report) => [report.id, report])).values()];
  const objects = !state.heard || state.state === "clear" ? [] : latest.filter((report) => report.active);
  const key = state.heard
    ? `At ${when(atS)}. ${cutKey(objects)} The two axes have different scales.`
    : `At ${when(atS)}.`;
  const caption = h(
    "figcaption",
    {},
    h("h3", {}, "Barrier from above"),
    h("span", { class: "muted small" }, geometry?.receivers > 1 && key),
  );
  if (!region.firstChild) show(region, empty("Loading…"));
  const drawing = !state.heard
    ? empty(`${NOT_HEARD} What was in the beams is unknown.`)
    : geometry?.receivers > 1
      ? plan({ ...geometry, state: state.state }, objects, region.clientWidth)
      : empty("The barrier had not reported its geometry by this time.");
  show(region, h("figure", { class: "chart plan" }, caption, drawing));
  return { state, reports };
}

function cutKey(objects) {
  if (!objects.length) return "No object is in the beams.";
  const isKnown = objects.every((each) => typeof each.cut === "string");
  const beams = isKnown ? "Heavy beams are cut." : "This box does not say which beams are cut: the dashed ones may be.";
  return `${beams} An object lies somewhere within its outline.`;
}

// `side` is 0 for the receiver's beam from the lower emitter, 1 for the axial one, and 2 for the upper.
const isCut = (object, receiver, side) => Boolean((Number(object.cut?.[receiver - object.cut_from]) >> side) & 1);

function plan(state, objects, width) {
  const { receivers, pitch_m: pitchM, span_m: spanM, side_offset: offset } = state;
  const lengthM = (receivers - 1) * pitchM;
  const x = (metres) =>
    EDGE.left + (Math.min(Math.max(metres, 0), lengthM) / lengthM) * (width - EDGE.left - EDGE.right);
  const y = (metres) => HEIGHT - EDGE.bottom - (metres / spanM) * (HEIGHT - EDGE.top - EDGE.bottom);
  const box = (fromM, toM, nearM, farM) => ({
    x: x(fromM),
    y: y(farM),
    width: Math.max(x(toM) - x(fromM), 3),
    height: Math.max(y(nearM) - y(farM), 3),
  });
  const units = Array.from({ length: Math.min(receivers, 1024) }, (_, index) => index);
  const beams = units.flatMap((receiver) =>
    [0, 1, 2].map((side) => ({ receiver, side, emitter: receiver + (side - 1) * offset })),
  );
  const cut = beams.filter(({ receiver, side }) => objects.some((each) => isCut(each, receiver, side)));
  const exists = ({ emitter }) => emitter >= 0 && emitter < receivers;
  const crosses = ({ emitter, receiver }, each) => {
    const alongM = [each.across_min_m, each.across_max_m].map(
      (m) => (emitter + ((receiver - emitter) * m) / spanM) * pitchM,
    );
    return each.cut == null && Math.max(...alongM) > each.along_min_m && Math.min(...alongM) < each.along_max_m;
  };
  const doubtful = beams.filter((beam) => exists(beam) && objects.some((each) => crosses(beam, each)));
  const drawn = (kind, some) =>
    some.length > 0 &&
    s("path", {
      class: kind,
      d: some.map((each) => `M${x(each.emitter * pitchM)} ${y(0)}L${x(each.receiver * pitchM)} ${y(spanM)}`).join(""),
    });
  const [from, to, vital] = ["zone_from_m", "zone_to_m", "zone_vital"].map((name) => listed(state[name]));
  const zones = listed(state.zone_names).map((name, index) => ({
    name,
    from: from[index],
    to: to[index],
    vital: vital[index],
  }));
  const stepM = [0.5, 1, 2, 5, 10, 20].find((step) => x(step) - x(0) > 48) ?? 50;
  const ticksM = Array.from({ length: Math.floor(lengthM / stepM) + 1 }, (_, index) => index * stepM);
  const outline = (each) => {
    const area = box(each.along_min_m, each.along_max_m, each.across_min_m, each.across_max_m);
    const onLeft = area.x + area.width > width - 130;
    const at = {
      x: onLeft ? Math.max(area.x - 6, EDGE.left + 90) : area.x + area.width + 6,
      y: area.y + area.height / 2 + 4,
    };
    const name =
      !each.object || each.object === "unclassified"
        ? "Object"
        : each.object === "fixed"
          ? "Fixed object"
          : words(each.object);
    return [
      s("rect", { class: `region ${each.object === "train" ? "train" : ""}`, ...area }),
      s("text", { class: `label halo ${onLeft ? "end" : "start"}`, ...at }, name),
    ];
  };
  return s(
    "svg",
    {
      width,
      height: HEIGHT,
      role: "img",
      "aria-label": `The barrier from above: ${state.state}${cut.length ? `, ${count(cut.length, "beam")} cut` : ""}`,
    },
    zones.map((zone) =>
      s("rect", { class: zone.vital ? "zone vital" : "zone", ...box(0, lengthM, zone.from, zone.to) }),
    ),
    listed(state.blind).map((index) =>
      s("rect", { class: "blind", ...box((index - 0.5) * pitchM, (index + 0.5) * pitchM, 0, spanM) }),
    ),
    drawn("beam", beams.filter(exists)),
    drawn("beam doubtful", doubtful),
    drawn("beam cut", cut),
    [0, spanM].map((acrossM) =>
      units.map((index) => s("circle", { class: "unit", cx: x(index * pitchM), cy: y(acrossM), r: 2.2 })),
    ),
    zones.map((zone) =>
      s(
        "text",
        { class: "start halo", x: x(0) + 6, y: y(zone.to) + 18 },
        words(zone.name),
        zone.vital ? " (vital)" : "",
      ),
    ),
    [...new Set([0, spanM, ...from])].map((metres) =>
      s("text", { class: "tick end", x: EDGE.left - 8, y: y(metres) + 4 }, `${number(metres, 1)} m`),
    ),
    ticksM.map((metres) => s("text", { class: "tick", x: x(metres), y: y(0) + 18 }, `${number(metres, 1)} m`)),
    s(
      "text",
      { x: x(lengthM / 2), y: 14 },
      "Receivers",
      listed(state.blind).length ? " (a dashed stretch is blind)" : "",
    ),
    s("text", { x: x(lengthM / 2), y: HEIGHT - 6 }, "Emitters"),
    objects.filter((each) => each.along_min_m != null && each.across_min_m != null).map(outline),
  );
}
