// Looking after a box from its page: its own report, its orders, and its retirement.

import { get, may, path, post, session } from "../api.js";
import { h } from "../dom.js";
import { count, when, words } from "../format.js";
import { stateBadge } from "./badges.js";
import { body, card, empty, field, table, twoLines } from "./blocks.js";
import { ask, perform } from "./dialog.js";

const button = (text, onclick) => h("button", { onclick, "data-key": text }, text);

const SETTINGS = [
  { title: "Setting", class: "main", cell: (each) => each.key },
  { title: "Value", cell: (each) => h("code", { class: "wraps" }, JSON.stringify(each.value)) },
  { title: "From", cell: (each) => h("span", { class: "wraps" }, each.origin) },
];

export async function careCards(name, box) {
  if (!box) return [];
  const [view, orders] = await Promise.all([
    get(path`api/boxes/${name}/report`),
    get("api/orders", { box: name, limit: 10 }),
  ]);
  const takesOrders = Boolean(box.status?.remote) && !box.revoked;
  return [reportCard(name, view, takesOrders), ordersCard(name, orders, takesOrders)];
}

export function retireButton(name, box) {
  if (!may("admin") || !box) return null;
  if (!box.retired) return button("Retire…", () => retire(name));
  const reinstate = () => post(path`api/boxes/${name}/reinstate`).then(() => `${name} is in the fleet again`);
  return button("Reinstate", () => perform(reinstate));
}

export function reloadLayoutButton() {
  const reload = async () => {
    const { added, removed, changed } = await post("api/layout/reload");
    return `The layout is read again: ${added.length} added, ${removed.length} removed, ${changed.length} changed`;
  };
  return may("admin") && button("Reload layout", () => perform(reload));
}

function reportCard(name, { report, waiting, received_ns }, takesOrders) {
  const refresh = () => post(path`api/boxes/${name}/report`).then(() => `${name} will answer when it is connected`);
  const aside = [
    waiting ? "Waiting for the box" : report && `Received ${when(received_ns / 1e9)}`,
    takesOrders && may("operator") && button("Ask the box", () => perform(refresh)),
  ];
  if (!report) {
    const why = takesOrders ? "It has not been asked yet." : "This box is too old to report, or is out of service.";
    return card("Settings, doctor and log", aside, empty(why));
  }
  const part = (title, content) => h("details", { "data-key": title }, h("summary", {}, title), content);
  const lines = (texts) => h("pre", { class: "lines", tabindex: 0 }, texts.join("\n"));
  const chosen = report.settings.filter((each) => each.origin !== "default");
  const defaults = report.settings.filter((each) => each.origin === "default");
  return card(
    "Settings, doctor and log",
    aside,
    body(
      h("p", {}, `Wayside ${report.software}`, report.build && `, build ${report.build}`),
      part("Settings that were chosen", table(SETTINGS, chosen, "None.")),
      part("Settings at their defaults", table(SETTINGS, defaults, "None.")),
      part("Result of doctor", lines(report.doctor)),
      part("Recent log", lines(report.log)),
    ),
  );
}

function ordersCard(name, orders, takesOrders) {
  const here = (order) => order.boxes.find((each) => each.box === name);
  const columns = [
    {
      title: "Order",
      class: "main",
      cell: (each) =>
        twoLines(`${words(each.kind)}: ${each.subject}`, `${each.id}, by ${each.sent_by}, ${when(each.sent_ns / 1e9)}`),
    },
    {
      title: "State",
      cell: (each) => {
        const { state, cause } = here(each);
        return twoLines(stateBadge(state), cause);
      },
    },
    ...(may("admin") ? [{ class: "tight", cell: orderButtons }] : []),
  ];
  const nothing = ["No order yet. Sign one with ", h("code", {}, "wayside remote"), " and a system key."];
  return card(
    "Config and software",
    takesOrders && may("admin") && button("Send an order…", () => send(name)),
    table(columns, orders, nothing, (each) => ({ "data-key": each.id })),
  );
}

function orderButtons(order) {
  const act = (verb, title, text) => () =>
    ask({
      title,
      text,
      confirm: title,
      grave: true,
      work: () => post(path`api/orders/${order.id}/${verb}`).then(() => "Done"),
    });
  const isOpen = order.boxes.some((each) => !["done", "refused", "reverted", "replaced"].includes(each.state));
  const isProven = order.boxes.some((each) => each.state === "done");
  const mayPromote = order.kind === "software" && isProven && (order.stage === "canary" || order.state === "halted");
  return h(
    "div",
    { class: "row" },
    order.state !== "cancelled" && [
      mayPromote && button("Promote…", act("promote", "Upgrade the fleet", `Every box will try ${order.subject}.`)),
      isOpen && button("Withdraw…", act("cancel", "Withdraw the order", "Boxes that have taken it keep it.")),
    ],
  );
}

function send(name) {
  const file = h("input", { type: "file", name: "order", required: true });
  const wheels = h("input", { type: "file", multiple: true, accept: ".whl" });
  ask({
    title: `Send an order to ${name}`,
    text: "The supervisor cannot sign. Make the file with 'wayside remote config' or 'upgrade', and the option --out.",
    fields: [
      field("The signed order", file),
      field("For an upgrade: the files in the bundle's folder 'wheels'", wheels),
    ],
    confirm: "Send",
    work: async ({ order }) => {
      if (order.size > 24 * 1024) throw new Error("This file is too large to be an order.");
      for (const wheel of wheels.files) await upload(wheel);
      const signed = btoa(String.fromCharCode(...new Uint8Array(await order.arrayBuffer())));
      const sent = await post("api/orders", { signed, boxes: [name] });
      return `Order ${sent.id} is sent to ${sent.boxes.map((each) => each.box).join(", ")}`;
    },
  });
}

async function upload(wheel) {
  const digest = new Uint8Array(await crypto.subtle.digest("SHA-256", await wheel.arrayBuffer()));
  const url = `api/wheels/${[...digest].map((byte) => byte.toString(16).padStart(2, "0")).join("")}`;
  if ((await get(url)).stored) return;
  const answer = await fetch(url, { method: "PUT", headers: { "X-CSRF-Token": session.csrf }, body: wheel });
  if (!answer.ok) throw new Error(`${wheel.name} was not taken: the supervisor answered ${answer.status}.`);
}

function retire(name) {
  ask({
    title: `Retire ${name}`,
    text: "It leaves the fleet, its alarms close, and nothing that it sends is taken any more. Its history stays.",
    fields: [field("Reason", h("input", { name: "reason", maxlength: 1000 }))],
    confirm: "Retire",
    grave: true,
    work: async ({ reason }) => {
      const { alarms_closed } = await post(path`api/boxes/${name}/retire`, { reason });
      return `${name} is retired, and ${count(alarms_closed, "alarm")} closed`;
    },
  });
}
