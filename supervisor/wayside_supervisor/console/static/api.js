// Calls to the supervisor, and who is making them.

import { queryString } from "./routes.js";

const ROLES = ["viewer", "operator", "admin"];
const TIMEOUT_MS = 20000;

export const session = { name: "", role: "viewer", csrf: "" };

export function may(role) {
  return ROLES.indexOf(session.role) >= ROLES.indexOf(role);
}

// A template tag for paths: whatever is put into it stays within one segment.
export function path(texts, ...values) {
  return String.raw({ raw: texts }, ...values.map(encodeURIComponent));
}

export const get = (url, query = {}) => begin("GET", url + queryString(query));
export const post = (url, body) => begin("POST", url, body);
export const remove = (url) => begin("DELETE", url);

const underWay = new Set();
let isLeaving = false;

// Calls under way end first and no more begin, as any that outlived the session would be refused.
export async function logOut() {
  isLeaving = true;
  await Promise.allSettled(underWay);
  await call("POST", "api/logout").finally(() => location.reload());
}

function begin(method, url, body) {
  if (isLeaving) return new Promise(() => {});
  const answer = call(method, url, body).finally(() => underWay.delete(answer));
  underWay.add(answer);
  return answer;
}

// Records of one sensor between two times, oldest first, as {t, ...fields}.
export async function records(store, sensor, kind, { fromS, toS, ...query } = {}) {
  const ns = (seconds) => (seconds == null ? null : BigInt(Math.round(seconds * 1000)) * 1000000n);
  const { box, source, channel } = sensor;
  const found = await get(`api/${store}`, {
    box,
    source,
    channel,
    kind,
    since_ns: ns(fromS),
    until_ns: ns(toS),
    ...query,
  });
  const flat = found.map(({ fields, time_ns, criterion, channel }) => ({
    ...fields,
    t: time_ns / 1e9,
    criterion,
    channel,
  }));
  return store === "events" ? flat.reverse() : flat;
}

// A list field, which travels as JSON text.
export function listed(field) {
  try {
    const value = JSON.parse(field);
    return Array.isArray(value) ? value : [];
  } catch {
    return [];
  }
}

async function call(method, url, body) {
  const headers = { "X-CSRF-Token": session.csrf, ...(body && { "Content-Type": "application/json" }) };
  let response;
  try {
    response = await fetch(url, {
      method,
      headers,
      body: JSON.stringify(body),
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
  } catch {
    throw new Error("The supervisor does not answer.");
  }
  const answer = response.status === 204 ? null : await response.json().catch(() => null);
  if (response.ok) return answer;
  if (response.status === 401 && session.name) location.reload();
  const cause = typeof answer?.detail === "string" ? answer.detail : `the supervisor answered ${response.status}`;
  throw new Error(cause.charAt(0).toUpperCase() + cause.slice(1));
}
