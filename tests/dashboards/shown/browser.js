// Grafana's packages expect a browser from the moment that they are loaded.
const { JSDOM } = require("jsdom");

const { window } = new JSDOM("<!doctype html><body></body>", { url: "http://localhost/", pretendToBeVisual: true });
window.matchMedia = () => ({ matches: false, addEventListener() {}, removeEventListener() {} });
window.HTMLCanvasElement.prototype.getContext = () => null;
window.grafanaBootData = { settings: { featureToggles: {} }, user: {}, navTree: [] };
for (const name of Object.getOwnPropertyNames(window)) {
  if (!(name in globalThis) && !name.startsWith("_")) globalThis[name] = window[name];
}
globalThis.CustomEvent = window.CustomEvent;
globalThis.IntersectionObserver = class {};
require.extensions[".css"] = () => {};
// Standard output carries the answers.
console.log = console.info = () => {};
