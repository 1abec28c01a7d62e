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
export const put = (url, body) => begin("PUT", url, body);
export const remove = (url) => begin("DELETE", url);

const underWay = new Set();
let pause = null;
let logInAgain = null;

// `ask` resolves with a new session. Calls wait for it and then go on, so nothing that was typed is lost.
export function whenSessionEnds(ask) {
  logInAgain = ask;
}

// Calls under way end first and no more begin, as any that outlived the session would be refused.
export function logOut() {
  return pausing(async () => {
    await Promise.allSettled(underWay);
    if (await call("GET", "console/logged-in")) {
      // A login in another tab has changed the cookie, and with it the token that goes with it.
      Object.assign(session, await call("GET", "api/session"));
      await call("POST", "api/logout");
    }
    sessionStorage.clear();
    location.reload();
    await new Promise(() => {});
  });
}

function pausing(work) {
  return (pause ??= work().finally(() => (pause = null)));
}

async function begin(method, url, body, isRetry = false) {
  while (pause) await pause.catch(() => {});
  const { name, csrf } = session;
  const answer = call(method, url, body);
  underWay.add(answer);
  try {
    return await answer.finally(() => underWay.delete(answer));
  } catch (error) {
    if (!name || isRetry || ![401, 403].includes(error.status)) throw error;
    if (session.csrf === csrf) await pausing(renewSession);
    if (session.csrf === csrf) throw error;
    if (session.name === name || method === "GET") return begin(method, url, body, true);
    throw new Error(`This browser is now logged in as ${session.name}, so nothing was done. Try again to act as them.`);
  }
}

async function renewSession() {
  const isLoggedIn = await call("GET", "console/logged-in");
  const logIn = (who) => call("POST", "api/login", who);
  Object.assign(session, await (isLoggedIn ? call("GET", "api/session") : logInAgain(logIn)));
  dispatchEvent(new Event("refresh"));
}

export const ns = (seconds) => (seconds == null ? null : BigInt(Math.round(seconds * 1000)) * 1000000n);

// Records of one sensor between two times, oldest first, as {t, ...fields}.
export async function records(store, sensor, kind, { fromS, toS, ...query } = {}) {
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
  // A reply can break off after its status has come.
  const answer = response.status === 204 ? null : await response.json().catch(() => undefined);
  if (response.ok && answer !== undefined) return answer;
  const fallback = response.ok ? "the supervisor's answer broke off" : `the supervisor answered ${response.status}`;
  const cause = typeof answer?.detail === "string" ? answer.detail : fallback;
  throw Object.assign(new Error(cause.charAt(0).toUpperCase() + cause.slice(1)), { status: response.status });
}
