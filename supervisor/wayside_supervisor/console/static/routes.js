// The console's addresses. They live after the #, so the console works under any path of a reverse proxy.

export function link(parts, query = {}) {
  return `#/${parts.map(encodeURIComponent).join("/")}${queryString(query)}`;
}

// Show the same page in another way, with the scroll and the focus kept. `replace` adds no step to Back.
export function stay(address, { replace = false } = {}) {
  history[replace ? "replaceState" : "pushState"](null, "", address);
  dispatchEvent(new Event("stay"));
}

// The attributes of a link that does so. A click that asks for a new tab is left to the browser.
export function staying(href, go = () => stay(href)) {
  const onclick = (event) => {
    if (event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    go();
  };
  return { href, onclick };
}

// Note in the address what the page has already changed by itself.
export function amend(change) {
  const { parts, query } = currentRoute();
  history.replaceState(null, "", link(parts, { ...query, ...change }));
}

export function queryString(query) {
  const given = Object.entries(query).filter(([, value]) => value != null && value !== "");
  return given.length ? `?${new URLSearchParams(given)}` : "";
}

export function currentRoute() {
  const [path, ...query] = location.hash.replace(/^#\/?/, "").split("?");
  return {
    parts: path.split("/").filter(Boolean).map(decoded),
    query: Object.fromEntries(new URLSearchParams(query.join("?"))),
  };
}

// The page of a sensor, at a time if one is given.
export function sensorLink({ family, box, source, channel }, atS) {
  const parts = family === "circuit" ? [family, box, channel ?? 0] : [family, box];
  return link(parts, { source, at: atS == null ? null : Math.round(atS * 1000) });
}

function decoded(part) {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}
