// Subjects, open alarms and hazards, kept live on the map and in the tables below it.

import { element, subscribe } from "/static/sib.console/live.js";
import { Basemap } from "./basemap.js";

const SUBJECTS = `SELECT ?subject ?kind ?id ?name ?position ?phone {
  VALUES ?kind { sib:Station sib:Patient }
  ?subject a ?kind ; sib:id ?id .
  OPTIONAL { ?subject sib:position ?position }
  OPTIONAL { ?subject rdfs:label ?name }
  OPTIONAL { ?subject sib:phone ?phone } }`;
const ALARMS = `SELECT ?alarm ?subject ?kind ?severity ?message ?start ?area ?evidence ?origin {
  ?alarm sib:alarmKind ?kind ; sib:severity ?severity ; sib:message ?message ; sib:start ?start .
  FILTER NOT EXISTS { ?alarm sib:end [] }
  OPTIONAL { ?alarm sib:subject ?subject }
  OPTIONAL { ?alarm sib:area ?area }
  OPTIONAL { ?alarm sib:evidence ?evidence }
  OPTIONAL { ?alarm sib:origin ?origin } }`;
const FLOWS = `SELECT ?subject ?flow { ?state sib:flowState ?flow ; sib:subject ?subject }`;
const LEVELS = ["none", "minor", "moderate", "severe", "extreme"];
const EXPOSURE = "hazard-exposure";
const SHAPES = { station: "M0-10 10 7H-10Z", patient: "M-7 0a7 7 0 1 0 14 0a7 7 0 1 0-14 0" };

const byId = (id) => document.getElementById(id);
const rank = (alarm) => LEVELS.indexOf(alarm?.severity ?? "none");
const address = ({ id }) => `/subject?${new URLSearchParams({ id })}`;
// Swedish writes 2024-03-01 08:30:00, as the other pages do.
const when = (time) => time.toLocaleString("sv-SE", { timeZoneName: "short" });
const badge = (level) => element("span", { className: `badge level-${level}` }, level);
const positionsIn = (wkt) =>
  [...wkt.matchAll(/([-+.\deE]+) +([-+.\deE]+)/g)].map(([, x, y]) => [Number(x), Number(y)]);

let subjects = [];
let alarms = [];
let flows = new Map();
let markers = [];
let areas = [];
const map = new Basemap(byId("map"), place);

function svg(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

function marker(subject, open) {
  const name = subject.name ?? subject.id;
  const level = LEVELS[rank(open[0])];
  const shape = SHAPES[subject.kind.endsWith("Station") ? "station" : "patient"];
  const flow = flows.get(subject.subject);
  const label = flow ? `${name}, river: ${flow}` : name;
  const node = svg(
    "a",
    { href: address(subject), class: `level-${level}`, "data-flow": flow ?? "", "aria-label": `${label}, alarm: ${level}` },
    svg("title", {}, [label, ...open.map((alarm) => alarm.message)].join("\n")),
    svg("path", { d: shape }),
    svg("text", { x: 12, y: 4 }, name),
  );
  return { node, name, rank: rank(open[0]), position: positionsIn(subject.position)[0] };
}

/** Where labels would overlap, that of the worst alarm is shown. */
function place() {
  for (const { node, corners } of areas) {
    node.setAttribute("points", corners.map((at) => map.project(at, corners[0][0])).join(" "));
  }
  const labelled = [];
  for (const { node, name, position } of markers) {
    const [x, y] = map.project(position);
    const box = { x, y, right: x + 14 + 6.5 * name.length };
    const crowded = labelled.some((it) => Math.abs(it.y - y) < 15 && it.x < box.right && x < it.right);
    if (!crowded) labelled.push(box);
    node.setAttribute("transform", `translate(${x} ${y})`);
    node.classList.toggle("crowded", crowded);
  }
}

function fill(id, rows) {
  const cells = (row) => row.map((cell) => element("td", {}, cell));
  byId(id).hidden = !rows.length;
  byId(id).querySelector("tbody").replaceChildren(...rows.map((row) => element("tr", {}, ...cells(row))));
}

const withOrigin = (text, { origin = "live" }) => (origin === "live" ? text : `${text} (${origin})`);

/** The worst hazard first; then whoever has the worst other alarm; then the nearest. */
function calls(alarmsOf) {
  const exposed = subjects.flatMap((patient) => {
    const open = alarmsOf(patient);
    const others = open.filter(({ kind }) => kind !== EXPOSURE);
    return open
      .filter(({ kind }) => kind === EXPOSURE)
      .map((alarm) => ({ ...JSON.parse(alarm.evidence ?? "{}"), patient, alarm, others }));
  });
  exposed.sort(
    (a, b) =>
      rank(b.alarm) - rank(a.alarm) || rank(b.others[0]) - rank(a.others[0]) || a.distance_m - b.distance_m,
  );
  return exposed.map(({ patient, alarm, others, hazard = "", distance_m }) => [
    element("a", { href: address(patient) }, patient.name ?? patient.id),
    patient.phone ?? "–",
    withOrigin(hazard, alarm),
    badge(alarm.severity),
    others.map(({ kind }) => kind).join(", ") || "–",
    distance_m === undefined ? "–" : `${(distance_m / 1000).toFixed(1)} km`,
  ]);
}

function showAll() {
  map.fit([...markers.map(({ position }) => position), ...areas.flatMap(({ corners }) => corners)]);
}

function show() {
  alarms.sort((a, b) => rank(b) - rank(a) || b.start - a.start);
  const open = new Map(subjects.map(({ subject }) => [subject, []]));
  for (const alarm of alarms) open.get(alarm.subject)?.push(alarm);
  const alarmsOf = ({ subject }) => open.get(subject);
  markers = subjects
    .filter(({ position }) => position)
    .map((subject) => marker(subject, alarmsOf(subject)))
    .sort((a, b) => b.rank - a.rank || a.name.localeCompare(b.name));
  const hazards = alarms.filter(({ area }) => area);
  areas = hazards.map(({ area, severity, message }) => ({
    node: svg("polygon", { class: `level-${severity}` }, svg("title", {}, message)),
    corners: positionsIn(area),
  }));
  byId("markers").replaceChildren(...markers.map(({ node }) => node).reverse());
  byId("areas").replaceChildren(...areas.map(({ node }) => node).reverse());
  fill("calls", calls(alarmsOf));
  fill("hazards", hazards.map((it) => [when(it.start), badge(it.severity), withOrigin(it.message, it)]));
  const unplaced = subjects.filter(({ position }) => !position);
  const links = unplaced.slice(0, 20).flatMap((it) => [" · ", element("a", { href: address(it) }, it.name ?? it.id)]);
  byId("nobody").hidden = subjects.length > 0;
  byId("unplaced").hidden = !unplaced.length;
  byId("unplaced").replaceChildren(`${unplaced.length} not on the map, for lack of a position`, ...links);
  if (map.moved) map.redraw();
  else showAll();
}

function fail(reason) {
  Object.assign(byId("problem"), { hidden: false, textContent: `The map is out of date: ${reason}` });
}

byId("closer").onclick = () => map.zoom(2);
byId("farther").onclick = () => map.zoom(0.5);
byId("everything").onclick = showAll;
subscribe(SUBJECTS, (rows) => ((subjects = rows), show()), fail);
subscribe(ALARMS, (rows) => ((alarms = rows), show()), fail);
subscribe(FLOWS, (rows) => ((flows = new Map(rows.map((row) => [row.subject, row.flow]))), show()), fail);
