// Live traces: each channel's last minute, fetched once a second, and the tables of events.

import { element, subscribe } from "/static/sib.console/live.js";

const STREAMS = `SELECT ?stream ?code ?id ?name ?measures {
  VALUES ?measures { sib:GroundAcceleration sib:GroundVelocity sib:GroundCounts }
  ?stream sib:property ?measures ; rdfs:label ?code ; sib:subject ?station . ?station sib:id ?id .
  OPTIONAL { ?station rdfs:label ?name } }`;
const VERTICALS = "SELECT ?code { ?channel sib:isVertical true ; sib:channelCode ?code }";
const RESULTS = [
  "SELECT ?motion ?pga { ?motion a sib:StrongMotion ; sib:pga ?pga }",
  "SELECT ?quake ?stations ?size { ?quake sib:agreeingStations ?stations ; sib:magnitude ?size }",
];
const UNITS = { GroundAcceleration: "m/s²", GroundVelocity: "m/s", GroundCounts: "counts" };
const NO_CHANNEL = "No channel yet. Follow a station with “sib seismic”, or import its files.";
const SHOWN_S = 60;
const MOST_TRACES = 12;

const byId = (id) => document.getElementById(id);
const instrumentOf = (code) => code.slice(0, -1);
let streams = [];
let verticals = new Set();
let shown = [];

function arrange() {
  const wanted = byId("filter").value.toLowerCase();
  // Only where nothing says which channel of an instrument is vertical does its name.
  const described = new Set([...verticals].map(instrumentOf));
  const isVertical = (code) => verticals.has(code) || (!described.has(instrumentOf(code)) && /(Z|UP|UD)$/i.test(code));
  const matching = streams
    .filter(({ code }) => byId("components").value === "all" || isVertical(code))
    .filter(({ code, name = "" }) => `${code} ${name}`.toLowerCase().includes(wanted))
    .sort((a, b) => a.code.localeCompare(b.code));
  const before = new Map(shown.map((trace) => [trace.stream, trace]));
  shown = matching.slice(0, MOST_TRACES).map((row) => before.get(row.stream) ?? newTrace(row));
  byId("traces").replaceChildren(...shown.map(({ node }) => node));
  const hidden = matching.length - shown.length;
  const remark = hidden ? `${hidden} more channels match: narrow the search to see them.` : "";
  byId("unshown").textContent = matching.length ? remark : streams.length ? "No channel matches." : NO_CHANNEL;
}

function newTrace(row) {
  const link = element("a", { href: `/subject?${new URLSearchParams({ id: row.id })}` }, row.code);
  const title = element("span", {}, link, row.name && row.name !== row.id ? ` ${row.name}` : "");
  const [canvas, status] = [element("canvas"), element("span", { className: "muted" })];
  const node = element("div", { className: "trace" }, element("p", {}, title, status), canvas);
  return { ...row, node, canvas, status };
}

async function draw({ stream, measures, canvas, status }) {
  const asked = new URLSearchParams({ stream, last_s: SHOWN_S, points: 1600 });
  const response = await fetch(`/api/signals?${asked}`);
  if (!response.ok) throw new Error(response.statusText);
  const { times_ms: times, values } = await response.json();
  const known = values.filter(Number.isFinite);
  if (!known.length) return void (status.textContent = "no samples");
  const middle = [...known].sort((a, b) => a - b)[known.length >> 1];
  const peak = Math.max(...known.map((value) => Math.abs(value - middle)));
  const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((size) => size * devicePixelRatio);
  const pen = Object.assign(canvas, { width, height }).getContext("2d");
  const newest = times.at(-1);
  times.forEach((time, at) => {
    if (values[at] === null) return;
    const x = width * (1 - (newest - time) / SHOWN_S / 1000);
    const y = (height / 2) * (1 - (0.95 * (values[at] - middle)) / (peak || 1));
    if (time - times[at - 1] < 1001) pen.lineTo(x, y);
    else pen.moveTo(x, y);
  });
  Object.assign(pen, { strokeStyle: "#1f6f8b", lineWidth: devicePixelRatio }).stroke();
  const unit = UNITS[measures.split(":").pop()];
  status.textContent = `± ${+peak.toPrecision(3)} ${unit}, until ${new Date(newest).toISOString().slice(0, 19).replace("T", " ")} UTC`;
}

let results = 0;
let resultsShown = 0;

async function refreshEvents() {
  const seen = results;
  const response = await fetch(location.href);
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  byId("events").replaceChildren(...page.getElementById("events").childNodes);
  resultsShown = seen;
}

async function keepDrawing() {
  if (!document.hidden) {
    const drawing = shown.map((trace) => draw(trace).catch(() => (trace.status.textContent = "out of date")));
    await Promise.allSettled([...drawing, results > resultsShown && refreshEvents()]);
  }
  setTimeout(keepDrawing, 1000);
}

byId("filter").oninput = byId("components").onchange = arrange;
subscribe(STREAMS, (rows) => ((streams = rows), arrange()));
subscribe(VERTICALS, (rows) => ((verticals = new Set(rows.map(({ code }) => code))), arrange()));
for (const query of RESULTS) subscribe(query, () => results++);
keepDrawing();
