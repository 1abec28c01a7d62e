// A sensor's state at any time, as far as its box was heard. No page works this out for itself.

import { get, ns } from "./api.js";

// Stretches that cover the time, as {state, heard, from, to, ...fields}.
export async function states({ box, source, channel }, kind, fromS, toS) {
  const found = await get("api/states", { box, source, channel, kind, since_ns: ns(fromS), until_ns: ns(toS) });
  return found.map(({ fields, state, heard, from_ns, to_ns }) => ({
    ...fields,
    state,
    heard,
    from: from_ns / 1e9,
    to: to_ns / 1e9,
  }));
}

// With no time, now.
export async function stateAt(sensor, kind, atS) {
  return (await states(sensor, kind, null, atS)).at(-1);
}

export const NOT_HEARD = "Its box was not heard at this time.";
