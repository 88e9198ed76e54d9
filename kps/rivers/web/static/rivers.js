// The list of gauges, read again whenever a river's state changes.

import { element, subscribe } from "/static/sib.console/live.js";
import { call } from "./forms.js";

const CHANGES = `SELECT ?r ?time ?alert ?silent {
  ?r a sib:RiverState ; sib:gaugedAt ?time ; sib:gaugeSilent ?silent OPTIONAL { ?r sib:floodAlert ?alert } }`;
const COLOURS = { "low flow": "low", ordinary: "good", danger: "bad", silent: "", "no reading": "" };
const LEAST_WAIT_MS = 2000;
const MOST_WAIT_MS = 20_000; // discharges and drafts follow a reading

const byId = (id) => document.getElementById(id);
const link = (text, path, query) => element("a", { href: `${path}?${new URLSearchParams(query)}` }, text);
const badge = (text) => element("span", { className: `badge ${COLOURS[text] ?? text}` }, text);
const spaced = (nodes, between = " ") => nodes.flatMap((node) => [between, node]).slice(1);

function row(gauge) {
  const { station, discharge, measured } = gauge;
  const states = [gauge.flow ?? "no reading", gauge.alert, gauge.silent && "silent"];
  // Swedish writes 2024-03-01 08:30:00, as the other pages do.
  const when = { timeZone: gauge.time_zone, timeZoneName: "short" };
  const pageFor = (what) => (what === "draft curve" ? "/rivers/curve" : "/rivers/station");
  const cells = [
    [link(gauge.name, "/subject", { id: station, hours: 168 }), element("div", { className: "muted" }, gauge.river ?? "")],
    spaced(states.filter(Boolean).map(badge)),
    [gauge.stage?.toFixed(2) ?? "–"],
    [gauge.rise_m?.toFixed(2) ?? "–"],
    [discharge === null ? "–" : `${Number(discharge.toPrecision(3))}${gauge.extrapolated ? " (extrapolated)" : ""}`],
    [measured ? new Date(measured).toLocaleString("sv-SE", when) : "–"],
    spaced(gauge.to_do.map((what) => link(what, pageFor(what), { station })), ", "),
    spaced([link("Curve", "/rivers/curve", { station }), link("Gauging", "/rivers/gauging", { station })]),
  ];
  return element("tr", {}, ...cells.map((cell) => element("td", {}, ...cell)));
}

let changed = false;
subscribe(CHANGES, () => (changed = true));
for (let read = 0; ; await new Promise((wake) => setTimeout(wake, LEAST_WAIT_MS))) {
  if (!changed && Date.now() - read < MOST_WAIT_MS) continue;
  [changed, read] = [false, Date.now()];
  try {
    const gauges = await call("GET", "/api/rivers");
    byId("gauges").replaceChildren(...gauges.map(row));
    byId("none").hidden = gauges.length > 0;
    byId("list").hidden = !gauges.length;
    byId("problem").hidden = true;
  } catch (error) {
    Object.assign(byId("problem"), { hidden: false, textContent: error.message });
  }
}
