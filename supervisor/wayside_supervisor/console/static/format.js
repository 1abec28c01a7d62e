// Numbers and times as a maintainer reads them. Times are in the browser's zone, by the supervisor's clock.

const TIME = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium" });
const DAY = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium" });
const UNITS = new Map(
  Object.entries({ s: "s", m: "m", kmh: "km/h", v: "V", mv: "mV", hz: "Hz", db: "dB", mb: "MB", percent: "%" }),
);

let clockOffsetS = 0;

export function setClock(supervisorS) {
  clockOffsetS = supervisorS - Date.now() / 1000;
}

export function now() {
  return Date.now() / 1000 + clockOffsetS;
}

export function clock(seconds) {
  return TIME.format(seconds * 1000);
}

export function when(seconds) {
  if (seconds == null) return "–";
  const day = DAY.format(seconds * 1000);
  return day === DAY.format(now() * 1000) ? clock(seconds) : `${day}, ${clock(seconds)}`;
}

export function lasting(seconds) {
  if (seconds < 9.95) return `${number(Math.max(0, seconds), 1)} s`;
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  if (seconds < 172800) return `${Math.round(seconds / 3600)} h`;
  return `${Math.round(seconds / 86400)} days`;
}

export function ago(seconds) {
  if (seconds == null) return "never";
  return now() - seconds < 10 ? "just now" : `${lasting(now() - seconds)} ago`;
}

export function number(value, digits) {
  if (value == null) return "–";
  const style = digits == null && Math.abs(value) < 1000 ? { maximumSignificantDigits: 3 } : {};
  return (value || 0).toLocaleString("en-GB", { maximumFractionDigits: digits ?? 0, ...style });
}

export function chainage(metres) {
  return metres == null ? "" : `km ${(metres / 1000).toFixed(3)}`;
}

export function bytes(count) {
  return count < 1e6 ? `${number(count / 1e3)} kB` : `${number(count / 1e6)} MB`;
}

export function words(name) {
  const text = String(name).replaceAll("_", " ");
  return text.charAt(0).toUpperCase() + text.slice(1);
}

export function count(amount, noun, plural = `${noun}s`) {
  return `${number(amount, 0)} ${amount === 1 ? noun : plural}`;
}

export function listOf(names) {
  return names.length > 4 ? `${names.slice(0, 3).join(", ")} and ${names.length - 3} more` : names.join(", ");
}

export function value(field) {
  if (typeof field === "number") return number(field);
  if (typeof field === "boolean") return field ? "yes" : "no";
  return typeof field === "string" ? field : JSON.stringify(field);
}

// A record's field as a caption and a value. Names carry their unit, as in `lost_s`.
export function fact([name, field]) {
  const [, stem, unit] = name.match(/^(.+)_([a-z]+)$/) ?? [];
  if (typeof field !== "number" || !UNITS.has(unit)) return [words(name), value(field)];
  return [stem === "cpu" ? "CPU" : words(stem), unit === "s" ? lasting(field) : `${number(field)} ${UNITS.get(unit)}`];
}
