// A patient's vital signs on one time axis. Zooming in fetches the finer samples.

import { subscribe } from "./live.js";
import { address, byId, gathered, request } from "./page.js";
import { capitalised, vitals } from "./values.js";

const [INK, ENVELOPE, ALARM] = ["#1f6f8b", "#1f6f8b2e", "#b3261e"];
const [SYSTOLIC, DIASTOLIC] = ["urn:sibilla:SystolicPressure", "urn:sibilla:DiastolicPressure"];
const ROW_PX = 110;
const REFRESH_MS = 60_000;
const HOW_TO_ZOOM = matchMedia("(pointer: coarse)").matches
  ? "Tap the chart for its zoom buttons."
  : "Drag to zoom in, and double-click to zoom out.";
const chart = byId("history");
let subject, hours, until, zoom, refresher, listening;
let asked = 0;

/** The period ends now, or at `end`. */
export function showHistory(id, period, end) {
  [subject, hours, until, zoom] = [id, period, end, undefined];
  refresher ??= setInterval(() => {
    if (!zoom && !until && !document.hidden && hours <= 24) load();
  }, REFRESH_MS);
  return load();
}

/** Draws again whenever the patient of that graph has a new spot reading. */
export function followSpots(graph) {
  let known = false;
  const changed = gathered(load, 2000);
  subscribe(`SELECT * { GRAPH <${graph}> { ?pointer sib:latestReading ?reading } }`, () => {
    if (known) changed();
    known = true;
  });
}

async function load() {
  const turn = ++asked;
  delete chart.dataset.drawn;
  const fetched = (path) => request(address(path, { subject, hours, ...(until && { until }), ...zoom }));
  try {
    const [streams, spots] = await Promise.all([fetched("/console/history"), fetched("/console/spots"), loadPlotly()]);
    if (turn !== asked) return;
    await draw(streams, spots);
    chart.dataset.drawn = zoom ? "zoomed" : Number(hours);
  } catch ({ message }) {
    byId("history-note").textContent = `The history could not be drawn: ${message}`;
  }
}

async function draw({ range, zone, streams, alarms }, readings) {
  const rows = [];
  for (const known of vitals) {
    const [iri, label, symbol] = [known.iri, known.label, escaped(known.symbol)];
    const states = Object.keys(known.states).length ? known.states : undefined;
    const traces = streams
      .filter(({ property }) => property === iri)
      .flatMap((each) => (states ? steps(each.times, each.high, states) : lines(each, symbol)));
    const { times, values } = readings[iri] ?? {};
    if (times) traces.push(states ? steps(times, values, states) : markers(times, values, symbol));
    if (!traces.length) continue;
    if (iri === DIASTOLIC && rows.at(-1)?.iri === SYSTOLIC) {
      rows.at(-1).traces.push(...traces);
      rows.at(-1).title = `Blood pressure (${symbol})`;
    } else rows.push({ iri, traces, states, title: escaped(capitalised(label)) + (symbol && ` (${symbol})`) });
  }
  byId("history-note").textContent = rows.length
    ? `Times in ${zone}. Red marks above are alarms. ${HOW_TO_ZOOM}`
    : "There are no readings in this period. For an imported recording, choose its day above.";
  chart.hidden = !rows.length && !zoom;
  if (!chart.hidden) await drawFigure(chart, figure(rows, range, alarms));
  if (!listening && !chart.hidden) {
    listening = true;
    chart.on("plotly_relayout", zoomed);
    chart.on("plotly_doubleclick", unzoomed);
  }
}

function figure(rows, range, alarms) {
  const layout = {
    height: 60 + ROW_PX * Math.max(1, rows.length),
    margin: { l: 36, r: 8, t: 20, b: 40 },
    showlegend: false,
    hovermode: "x",
    xaxis: { type: "date", range, anchor: rows.length > 1 ? `y${rows.length}` : "y" },
    annotations: [],
    shapes: alarms.map(({ start, end }) => ({
      x0: start, x1: end, y0: 4, y1: 12, yref: "paper", ysizemode: "pixel", yanchor: 1,
      fillcolor: ALARM, line: { color: ALARM, width: 2 }, opacity: 0.6,
    })),
  };
  const data = rows.flatMap(({ traces, title, states }, at) => {
    const [number, top] = [at ? at + 1 : "", 1 - at / rows.length];
    layout[`yaxis${number}`] = { domain: [Math.max(0, top - 1 / rows.length), top - 0.24 / rows.length], fixedrange: true, nticks: 5 };
    if (states) Object.assign(layout[`yaxis${number}`], stateTicks(states));
    layout.annotations.push({
      text: title, showarrow: false, xref: "paper", x: 0, yref: "paper", y: top - 0.24 / rows.length, yanchor: "bottom",
    });
    return traces.map((trace) => ({ ...trace, yaxis: `y${number}` }));
  });
  return { data, layout };
}

function lines({ times, low, mean, high }, symbol) {
  // The envelope is one closed outline for each stretch between gaps.
  const outline = { x: [], y: [] };
  const ends = [...mean.keys()].filter((at) => mean[at] === null).concat(mean.length);
  ends.forEach((end, n) => {
    const cut = (values) => values.slice(n ? ends[n - 1] + 1 : 0, end);
    outline.x.push(...cut(times), ...cut(times).reverse(), null);
    outline.y.push(...cut(high), ...cut(low).reverse(), null);
  });
  const alone = [...mean.keys()].filter((at) => mean[at] !== null && mean[at - 1] == null && mean[at + 1] == null);
  return [
    { ...outline, mode: "lines", line: { color: ENVELOPE, width: 1 }, fill: "toself", fillcolor: ENVELOPE, hoverinfo: "skip" },
    {
      x: times, y: mean, mode: "lines", line: { color: INK, width: 1.5 },
      customdata: low.map((least, at) => [least, high[at]]),
      hovertemplate: `%{y} ${symbol} (%{customdata[0]} to %{customdata[1]})<extra></extra>`,
    },
    ...(alone.length ? [markers(alone.map((at) => times[at]), alone.map((at) => mean[at]), symbol)] : []),
  ];
}

function markers(x, y, symbol) {
  return { x, y, mode: "markers", cliponaxis: false, marker: { color: INK, size: 6 }, hovertemplate: `%{y} ${symbol}<extra></extra>` };
}

function steps(x, y, states) {
  const text = y.map((value) => escaped(states[value] ?? String(value)));
  return { ...markers(x, y), text, mode: "lines+markers", line: { color: INK, width: 1.5, shape: "hv" }, hovertemplate: "%{text}<extra></extra>" };
}

function stateTicks(states) {
  const tickvals = Object.keys(states).map(Number);
  const range = [Math.min(...tickvals) - 0.3, Math.max(...tickvals) + 0.3];
  return { tickvals, ticktext: Object.values(states).map(escaped), range, automargin: true, zeroline: false };
}

// Plotly reads its labels as HTML.
function escaped(text) {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
}

function zoomed(change) {
  if ("xaxis.range[0]" in change || "xaxis.range[1]" in change) {
    const [first, last] = chart.layout.xaxis.range;
    zoom = { since: first, until: last };
    load();
  } else if (change["xaxis.autorange"] || change["xaxis.range"]) unzoomed();
}

function unzoomed() {
  zoom = undefined;
  load();
}
