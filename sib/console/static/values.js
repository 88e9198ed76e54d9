// Each subject's current values: of streams, of spot readings, activity and NEWS2.

import { element, subscribe } from "./live.js";
import { address, ago, given, now, secondsSince } from "./page.js";

const SIB = "urn:sibilla:";
const [SYSTOLIC, DIASTOLIC] = [`${SIB}SystolicPressure`, `${SIB}DiastolicPressure`];
const SHORT = {
  HeartRate: "Pulse",
  BreathingRate: "Breaths",
  OxygenSaturation: "SpO₂",
  SystolicPressure: "Pressure",
  BodyWeight: "Weight",
  BodyTemperature: "Temp.",
  SkinTemperature: "Skin",
};
const RUNNING_S = 120;
const FRESH_SPOT_S = 86_400;
const READING = `?iri sosa:hasFeatureOfInterest ?subject ; sosa:observedProperty ?property ;
  sosa:hasSimpleResult ?value ; sosa:resultTime ?time`;
const RUNNING = "sib:provisional true ; sib:subject ?subject";
const PATTERNS = {
  streams: `?iri a sib:LatestObservation . ${READING}`,
  spots: `?pointer sib:latestReading ?iri . ${READING}`,
  activity: `?iri ${RUNNING} ; sib:intensity ?intensity ; sib:end ?time`,
  scores: `?iri ${RUNNING} ; sib:news2AtLeast ?points`,
  totals: `?iri ${RUNNING} ; sib:news2Total ?total`,
};
const held = {};

export const vitals = given("vitals");
export const capitalised = (text) => text[0].toUpperCase() + text.slice(1);

/** Of one subject's graph, or of all. */
export function followValues(changed, graph) {
  for (const [name, pattern] of Object.entries(PATTERNS)) {
    subscribe(`SELECT * { GRAPH ${graph ? `<${graph}>` : "?g"} { ${pattern} } }`, (rows) => {
      held[name] = Map.groupBy(rows, (row) => row.subject);
      changed();
    });
  }
}

/** An element a value. With `detailed`, each has its age and leads to its provenance. */
export function valuesOf(subject, { detailed = false } = {}) {
  const own = (name) => held[name]?.get(subject) ?? [];
  const readings = [...own("spots"), ...own("streams").map((row) => ({ ...row, streamed: true }))];
  // A reading dated in the future must not hide a stream that is running.
  const present = +now();
  const rank = ({ time }) => (time - present > RUNNING_S * 1000 ? present - RUNNING_S * 1000 : +time);
  const newest = new Map(readings.sort((a, b) => rank(a) - rank(b)).map((row) => [row.property, row]));
  const paired = +newest.get(SYSTOLIC)?.time === +newest.get(DIASTOLIC)?.time;
  const tiles = [];
  for (const { iri, label, symbol, states } of vitals) {
    const row = newest.get(iri);
    if (!row || (paired && iri === DIASTOLIC)) continue;
    const both = paired && iri === SYSTOLIC;
    const text = both ? `${Math.round(row.value)}/${Math.round(newest.get(DIASTOLIC).value)}` : states[row.value] ?? rounded(row.value);
    const name = (iri !== SYSTOLIC || both) && iri.startsWith(SIB) && SHORT[iri.slice(SIB.length)] || capitalised(label);
    const age = secondsSince(row.time);
    const running = row.streamed && Math.abs(age) < RUNNING_S;
    const old = row.streamed ? !running : age > FRESH_SPOT_S;
    const notes = detailed ? [symbol, running ? "live" : ago(row.time)] : [symbol, old && ago(row.time)];
    tiles.push({ iri: row.iri, name, text, old, note: notes.filter(Boolean).join(" · ") });
  }
  for (const { iri, intensity, time } of own("activity")) {
    const text = intensity === "low" ? "Resting" : "Active";
    if (secondsSince(time) < RUNNING_S) tiles.push({ iri, name: "Activity", text, note: intensity });
  }
  for (const { iri, points } of own("scores")) {
    const whole = own("totals").length > 0;
    const [text, note] = whole ? [String(points), "complete"] : [`≥ ${points}`, "incomplete"];
    tiles.push({ iri, name: "NEWS2", text, note, old: !whole && !points });
  }
  return tiles.map(({ iri, name, text, note, old }) => {
    const link = detailed ? { href: address("/provenance", { iri }) } : {};
    const parts = [element("small", {}, name), element("b", {}, text), element("small", {}, note)];
    const tile = element(detailed ? "a" : "div", { className: `value${old ? " old" : ""}`, ...link }, ...parts);
    return Object.assign(tile, { key: name });
  });
}

function rounded(value) {
  return String(Number(value.toFixed(Math.abs(value) < 10 ? 2 : 1)));
}
