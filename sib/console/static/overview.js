import { followAlarms, isWaiting, kindsOf, showMostUrgent, tone } from "./alarms.js";
import { element, subscribe } from "./live.js";
import { address, byId, counted, gathered, showList } from "./page.js";
import { followValues, valuesOf } from "./values.js";

// Plain joins, so that an enrolment costs the broker the same however many subjects there are.
const PATTERNS = {
  ids: "?iri a sib:Subject ; sib:id ?id",
  names: "?iri a sib:Subject ; rdfs:label ?name",
  patients: "?iri a sib:Patient",
};
const MOST_CARDS = 120;
const MOST_LINES = 3;
const draw = gathered(show, 250);
const collator = new Intl.Collator(undefined, { numeric: true });
const held = {};
let subjects, alarms;

for (const [name, pattern] of Object.entries(PATTERNS)) {
  subscribe(`SELECT * { ${pattern} }`, (rows) => {
    held[name] = rows;
    subjects = null;
    draw();
  });
}
followAlarms((current) => {
  alarms = current;
  draw();
});
followValues(draw);
byId("search").oninput = draw;

const isExposure = ({ kind, end }) => kind === "hazard-exposure" && !end;

function joined({ ids, names, patients }) {
  if (!ids || !names || !patients) return null;
  const nameOf = new Map(names.map(({ iri, name }) => [iri, name]));
  const isPatient = new Set(patients.map(({ iri }) => iri));
  const all = ids.map(({ iri, id }) => ({ iri, id, name: nameOf.get(iri) ?? id, patient: isPatient.has(iri) }));
  return all.sort((a, b) => collator.compare(a.name, b.name));
}

function show() {
  subjects ??= joined(held);
  if (!subjects || !alarms) return;
  const own = Map.groupBy(alarms, (alarm) => alarm.subject);
  const wanted = byId("search").value.trim().toLowerCase();
  // Those whose home a hazard threatens come first; then the order is that of the queue.
  const places = new Map();
  for (const { subject } of [...alarms.filter(isExposure), ...alarms]) {
    if (!places.has(subject)) places.set(subject, places.size);
  }
  const place = ({ id }) => places.get(id) ?? places.size;
  const found = subjects.filter(({ id, name }) => `${id} ${name}`.toLowerCase().includes(wanted));
  found.sort((a, b) => place(a) - place(b));
  let leftOut = 0;
  for (const [id, patient] of [["patients", true], ["stations", false]]) {
    const all = found.filter((subject) => subject.patient === patient);
    const shown = all.filter((subject, at) => at < MOST_CARDS || own.has(subject.id));
    leftOut += all.length - shown.length;
    showList(byId(id), shown, (subject) => subject.id, (subject) => card(subject, own.get(subject.id) ?? []));
    byId(id).parentElement.hidden = !shown.length;
  }
  const patients = new Set(subjects.filter(({ patient }) => patient).map(({ id }) => id));
  const hazards = alarms.filter(({ subject }) => !patients.has(subject));
  showMostUrgent(byId("hazards"), byId("more-hazards"), hazards);
  byId("hazards").parentElement.hidden = !hazards.length;
  byId("nobody").hidden = subjects.length > 0;
  const waiting = alarms.filter(isWaiting).length;
  byId("tally").textContent = [
    counted(patients.size, "patient"),
    subjects.length > patients.size && counted(subjects.length - patients.size, "station"),
    waiting ? `${counted(waiting, "alarm")} waiting` : "no alarm waiting",
    leftOut && `${leftOut} without an alarm are not shown: search for them`,
  ].filter(Boolean).join(" · ");
}

function card({ iri, id, name, patient }, own) {
  const [first] = own;
  const title = [element("a", { href: address("/subject", { id }) }, name)];
  if (own.some(isExposure)) title.push(element("span", { className: "badge warn" }, "hazard at home"));
  if (first) title.push(element("span", { className: `badge ${first.severity}` }, first.severity));
  // One line a kind before any second, so that several hazards do not bury a fall.
  const leading = own.filter((alarm) => alarm === own.find(({ kind }) => kind === alarm.kind));
  const told = [...new Set([...leading, ...own])];
  const lines = told.slice(0, patient ? MOST_LINES : 0).map((alarm) => {
    const state = alarm.end ? " Resolved." : alarm.acknowledgement ? " Acknowledged." : "";
    return element("p", {}, alarm.message, element("span", { className: "muted" }, state));
  });
  if (patient && own.length > MOST_LINES) {
    lines.push(element("p", { className: "muted" }, `and ${own.length - MOST_LINES} more: ${kindsOf(told.slice(MOST_LINES))}`));
  }
  const values = valuesOf(iri);
  if (values.length) lines.push(element("div", { className: "values" }, ...values));
  else if (patient) lines.push(element("p", { className: "muted" }, "No current readings."));
  const head = element("div", { className: "title" }, ...title);
  return element("article", { className: `card subject ${tone(first)}` }, head, ...lines);
}
