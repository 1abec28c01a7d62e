// A line from above, by chainage: alarms, trains, circuits, barriers and fibre, each in a lane of its own.

import { h, s } from "../dom.js";
import { number, when, words } from "../format.js";
import { link, sensorLink } from "../routes.js";
import { prioritySymbol } from "./badges.js";
import { windowsOver } from "./windows.js";

const MARGIN = 24;
const LEAST_CIRCUIT_PX = 44;
const Y = { flag: 4, train: 62, track: 94, name: 118, barrier: 160 };
const LETTER_PX = 6.9;

export function schematic(line, availablePx) {
  const of = (family) => line.sensors.filter((sensor) => sensor.family === family);
  const fromM = Math.min(...line.sensors.map((sensor) => sensor.from_m));
  const toM = Math.max(...line.sensors.map((sensor) => sensor.to_m));
  const shortestM = Math.min(...of("circuit").map((circuit) => circuit.to_m - circuit.from_m));
  const neededPx = Math.min(((toM - fromM) / shortestM) * LEAST_CIRCUIT_PX + 2 * MARGIN, 40000);
  const width = Math.floor(Math.max(availablePx, neededPx));
  const x = (metres) =>
    MARGIN + ((Math.min(Math.max(metres, fromM), toM) - fromM) / (toM - fromM)) * (width - 2 * MARGIN);
  const fibreY = Y.barrier + (of("barrier").length ? 22 : -6);
  const axisY = fibreY + (of("fibre").length ? 34 : 0);
  const drawing = s(
    "svg",
    { width, height: axisY + 24, role: "group", "aria-label": `Schematic of ${line.name}` },
    s("path", { class: "bare", d: `M${x(fromM)} ${Y.track}H${x(toM)}` }),
    s("g", {}, axis(fromM, toM, width, x, axisY)),
    s(
      "g",
      {},
      of("circuit").map((sensor) => circuit(sensor, x)),
    ),
    s(
      "g",
      {},
      of("fibre").map((sensor) => fibre(sensor, x, fibreY)),
    ),
    s(
      "g",
      {},
      of("barrier").map((sensor) => barrier(sensor, x, width)),
    ),
    s(
      "g",
      {},
      line.sensors
        .filter((sensor) => windowsOver({ ...sensor, line: line.name }).length)
        .map((sensor) => worksOn(sensor, x, fibreY)),
    ),
    s("g", {}, flags(line, x, width)),
    s(
      "g",
      {},
      line.trains.filter((each) => each.to_m > fromM && each.from_m < toM).map((each) => train(each, x)),
    ),
  );
  return h("div", { class: "schematic" }, drawing);
}

function circuit(sensor, x) {
  const [left, right] = [x(sensor.from_m) + 2, x(sensor.to_m) - 2];
  const middle = (left + right) / 2;
  return s(
    "a",
    { href: sensorLink(sensor), class: `circuit ${sensor.state}`, "aria-label": `${sensor.name}: ${sensor.state}` },
    s("rect", { class: "target", x: left, y: Y.track - 8, width: right - left, height: 50 }),
    s("rect", { class: "rail", x: left, y: Y.track - 5, width: right - left, height: 10, rx: 2 }),
    s("text", { class: "label", x: middle, y: Y.name }, fitted(sensor.name, right - left)),
    s("text", { class: right - left < 56 && "tiny", x: middle, y: Y.name + 15 }, words(sensor.state)),
  );
}

function fibre(sensor, x, y) {
  const blind = sensor.blind_m ?? [];
  const state = blind.length ? "partly blind" : sensor.state;
  return s(
    "a",
    { href: sensorLink(sensor), class: `fibre ${sensor.state}`, "aria-label": `${sensor.name}: ${state}` },
    s("path", { class: "cable", d: `M${x(sensor.from_m)} ${y}H${x(sensor.to_m)}` }),
    blind.map(([from, to]) =>
      s("rect", { class: "blind", x: x(from), y: y - 4, width: Math.max(x(to) - x(from), 3), height: 8 }),
    ),
    s(
      "text",
      { class: "start", x: x(sensor.from_m), y: y + 18 },
      s("tspan", { class: "label" }, sensor.name),
      ` ${words(state)}`,
    ),
  );
}

function barrier(sensor, x, width) {
  const middle = x((sensor.from_m + sensor.to_m) / 2);
  const half = Math.max((x(sensor.to_m) - x(sensor.from_m)) / 2, 10);
  const halfText = ((sensor.name.length + 9) * LETTER_PX) / 2;
  const textX = Math.min(Math.max(middle, halfText), width - halfText);
  return s(
    "a",
    { href: sensorLink(sensor), class: `barrier ${sensor.state}`, "aria-label": `${sensor.name}: ${sensor.state}` },
    s("path", {
      class: "posts",
      d: `M${middle - half} ${Y.track - 11}h${2 * half}M${middle - half} ${Y.track + 11}h${2 * half}`,
    }),
    s("path", { class: "leader", d: `M${middle} ${Y.name + 20}V${Y.barrier - 13}` }),
    sensor.state === "obstacle" && s("path", { class: "cross", d: `M${middle - 6} ${Y.track - 6}l12 12m0-12l-12 12` }),
    s("text", { x: textX, y: Y.barrier }, s("tspan", { class: "label" }, sensor.name), ` ${words(sensor.state)}`),
  );
}

// A sensor in a maintenance window.
function worksOn(sensor, x, fibreY) {
  const half = Math.max((x(sensor.to_m) - x(sensor.from_m)) / 2, 14);
  const middle = x((sensor.from_m + sensor.to_m) / 2);
  const [y, height] = sensor.family === "fibre" ? [fibreY - 5, 10] : [Y.track - 10, 20];
  return s(
    "g",
    { class: "works", role: "img", "aria-label": `${sensor.name} is in maintenance` },
    s("rect", { x: middle - half, y, width: 2 * half, height, rx: 4 }),
    half > 44 && s("text", { x: middle, y: sensor.family === "fibre" ? y + 23 : y - 4 }, "In maintenance"),
  );
}

function train({ id, from_m, to_m, speed_kmh }, x) {
  const middle = (x(from_m) + x(to_m)) / 2;
  const half = Math.max((x(to_m) - x(from_m)) / 2, 6);
  const way = Math.abs(speed_kmh) < 2 ? 0 : Math.sign(speed_kmh);
  const [nose, tail] = way < 0 ? [middle - half, middle + half] : [middle + half, middle - half];
  const outline = `M${tail} ${Y.train + 6}H${nose - 9 * way}L${nose} ${Y.train + 14}V${Y.train + 19}H${tail}Z`;
  const speed = way ? `${number(Math.abs(speed_kmh), 0)} km/h` : "standing";
  const text = way < 0 ? `← ${speed}` : way > 0 ? `${speed} →` : speed;
  return s(
    "g",
    { class: "train", "data-key": id },
    s("path", { d: outline }),
    s("text", { x: middle, y: Y.train }, text),
  );
}

// The gravest alarm of each place. Where flags would collide, the lesser ones shrink to their time, or their symbol.
function flags(line, x, width) {
  const taken = [];
  const seen = new Set();
  // On a narrow drawing, the gravest flag must leave room for the next.
  const mostPx = new Set(line.alarms.map((alarm) => alarm.place)).size > 1 ? width / 2.2 : width;
  return line.alarms.map((alarm) => {
    const sensor = line.sensors.find((each) => each.name === alarm.place);
    if (!sensor || seen.has(alarm.place)) return null;
    seen.add(alarm.place);
    const atM = sensor.family === "fibre" ? alarm.chainage_m : null;
    const middle = x(atM ?? (sensor.from_m + sensor.to_m) / 2);
    const placed = (size) => Math.min(Math.max(middle - size / 2, 2), width - size - 2);
    const fits = (size) => !taken.some(([from, to]) => from < placed(size) + size + 4 && placed(size) - 4 < to);
    const over = !alarm.active && (alarm.state === "latched" ? " latched" : " returned");
    const time = when(alarm.latest_s);
    const forms = [
      [alarm.title, ` ${time}${over ? `,${over}` : ""}`],
      [alarm.title, ` ${time}`],
      ["", time],
    ];
    const sizeOf = (form) => 44 + form.join("").length * 6.8;
    const form = forms.find((each) => sizeOf(each) < mostPx && fits(sizeOf(each)));
    const size = form ? sizeOf(form) : 30;
    const left = fits(size)
      ? placed(size)
      : Math.max(...taken.filter(([from]) => from < middle + size).map(([, to]) => to)) + 4;
    taken.push([left, left + size]);
    return s(
      "a",
      {
        href: link(["alarms", alarm.id]),
        class: `flag ${alarm.priority} ${over ? "over" : ""}`,
        "data-key": alarm.id,
        "aria-label": `${alarm.title} at ${alarm.place}, ${time}`,
      },
      s("title", {}, `${alarm.title}, ${time}`),
      s("path", {
        d: `M${Math.min(Math.max(middle, left + 8), left + size - 8)} ${Y.flag + 28}L${middle} ${Y.flag + 40}V${Y.track - 13}`,
      }),
      s("rect", { x: left, y: Y.flag, width: size, height: 28, rx: 6 }),
      prioritySymbol(alarm.priority, { x: left + 5, y: Y.flag + 4 }),
      form &&
        s("text", { class: "start", x: left + 31, y: Y.flag + 18.5 }, s("tspan", { class: "label" }, form[0]), form[1]),
    );
  });
}

function axis(fromM, toM, width, x, y) {
  const stepM =
    [1, 2, 5, 10, 20, 50, 100, 200, 500, 1e3, 2e3, 5e3, 1e4, 2e4].find((step) => (step / (toM - fromM)) * width > 90) ??
    5e4;
  const ticks = [];
  for (let metres = Math.ceil(fromM / stepM) * stepM; metres <= toM; metres += stepM) ticks.push(metres);
  return [
    s("path", {
      class: "axis",
      d: `M${x(fromM)} ${y}H${x(toM)}${ticks.map((metres) => `M${x(metres)} ${y}v4`).join("")}`,
    }),
    ticks.map((metres) => s("text", { class: "tick", x: x(metres), y: y + 17 }, `km ${number(metres / 1000, 3)}`)),
  ];
}

function fitted(text, widthPx) {
  const room = Math.max(Math.floor(widthPx / LETTER_PX), 2);
  return text.length > room ? `${text.slice(0, room - 1)}…` : text;
}
