// A vehicle's route on the track map, with north upwards. Points are [east, north] in metres.

import { h, s } from "../dom.js";
import { number } from "../format.js";
import { empty } from "./blocks.js";

const [HEIGHT, MARGIN, LEAST_M] = [320, 34, 20];
const SURE = 0.95;
const LONGEST_STEP_S = 5;
// A station is long and thin, so its tracks would lie on one another. The shorter axis is stretched up to this much.
const MOST_STRETCH = 10;

export function routeMap({ route, tracks, switches }, here, width) {
  const placed = route.filter((each) => each.at);
  const points = [...placed.map((each) => each.at), ...tracks.flatMap((track) => track.points)];
  if (!points.length) return empty("No place was reported at this time, and the layout gives no map for this vehicle.");
  const axes = [0, 1].map((axis) => {
    const values = points.map((point) => point[axis]);
    const [low, high] = [values.reduce((a, b) => Math.min(a, b)), values.reduce((a, b) => Math.max(a, b))];
    return { middle: (low + high) / 2, fit: ([width, HEIGHT][axis] - 2 * MARGIN) / Math.max(high - low, LEAST_M) };
  });
  const scale = Math.min(...axes.map((axis) => axis.fit));
  const stretch = axes.map((axis) => Math.min(Math.floor(axis.fit / scale), MOST_STRETCH));
  const x = ([east]) => width / 2 + (east - axes[0].middle) * scale * stretch[0];
  const y = ([, north]) => HEIGHT / 2 - (north - axes[1].middle) * scale * stretch[1];
  const through = (some) =>
    some.map((point, index) => `${index ? "L" : "M"}${x(point).toFixed(1)} ${y(point).toFixed(1)}`).join("");
  const steps = route
    .slice(1)
    .map((each, index) => [route[index], each])
    .filter(([a, b]) => a.at && b.at && b.t - a.t < LONGEST_STEP_S && isNear(a, b));
  const run = (kind, isSure) => {
    const own = steps.filter(([, b]) => b.confidence >= SURE === isSure);
    return own.length > 0 && s("path", { class: kind, d: own.map(([a, b]) => through([a.at, b.at])).join("") });
  };
  const barM = [10, 20, 50, 100, 200, 500, 1e3, 2e3, 5e3, 1e4].find((m) => m * scale * stretch[0] > 50) ?? 5e4;
  const drawing = s(
    "svg",
    { width, height: HEIGHT, role: "img", "aria-label": "The vehicle's route on the map" },
    tracks.map((track) => s("path", { class: "track", d: through(track.points) }, s("title", {}, track.id))),
    run("route doubtful", false),
    run("route", true),
    switches.map(({ id, at }) => [
      s("circle", { class: "unit", cx: x(at), cy: y(at), r: 3 }),
      switches.length <= 30 && s("text", { class: "halo", x: x(at), y: y(at) + 18 }, id),
    ]),
    here?.at && s("circle", { class: "here", cx: x(here.at), cy: y(here.at), r: 7 }),
    s("path", { class: "axis", d: `M4 ${HEIGHT - 8}v4h${barM * scale * stretch[0]}v-4` }),
    s("text", { class: "tick start", x: 8, y: HEIGHT - 9 }, `${number(barM)} m`),
  );
  const key = [
    placed.length
      ? "The dot is the vehicle. Its route is dashed where its track was in doubt."
      : "No place was reported at this time.",
    "North is up.",
    ["East to west", "North to south"].map(
      (way, axis) => stretch[axis] > 1 && `${way} is stretched ${stretch[axis]} times.`,
    ),
    !tracks.length && "To see the tracks, give the vehicle's map in the layout.",
  ];
  const caption = h(
    "figcaption",
    {},
    h("h3", {}, "Route"),
    h("span", { class: "muted small" }, key.flat().filter(Boolean).join(" ")),
  );
  return h("figure", { class: "chart plan" }, caption, drawing);
}

// A vehicle that is placed anew, as after a restart, has not run from the one place to the other.
function isNear(a, b) {
  return Math.hypot(b.at[0] - a.at[0], b.at[1] - a.at[1]) < 100 * (b.t - a.t) + 20;
}
