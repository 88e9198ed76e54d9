// The current alarms, kept fresh for every page, and how one alarm is shown.

import { element, reconnect, reportConnection, subscribe } from "./live.js";
import { address, ago, byId, clockTime, gathered, now, request, setClock, showList } from "./page.js";

const HEARTBEAT_MS = 10_000;
const MOST_URGENT = 3;
const MOST_KINDS = 4;
const listeners = [];
const refreshSoon = gathered(refresh, 150);
let current, following, busy, again, failed;

/** Calls `show` with the current alarms, the most urgent first: now, and after each change. */
export function followAlarms(show) {
  if (listeners.push(show) === 1) {
    refresh();
    setInterval(refresh, HEARTBEAT_MS);
  }
  if (current) show(current);
}

async function refresh() {
  again = busy;
  if (busy) return;
  busy = true;
  let answer;
  try {
    answer = await request("/api/alarms");
  } catch ({ status }) {
    failed = status !== 401;
    byId("logged-out").hidden = failed;
    reportConnection("alarms", !failed);
    if (failed) setTimeout(refreshSoon, 1000);
  }
  busy = false;
  if (again) refreshSoon();
  if (!answer) return;
  if (failed) reconnect();
  failed = false;
  byId("logged-out").hidden = true;
  reportConnection("alarms", true);
  setClock(answer.now, answer.speed);
  following ??= wakeOnChanges();
  current = answer.alarms;
  for (const show of listeners) show(current);
}

// The list itself needs negation, which the broker would have to work out anew at each write. These
// are plain joins, and cost it nearly nothing. The heartbeat finds what is older than they reach.
function wakeOnChanges() {
  const recent = `FILTER(?time > "${new Date(now() - 86_400_000).toISOString()}"^^xsd:dateTime)`;
  return [
    "?a a sib:Alarm ; sib:severity ?severity ; sib:message ?message ; sib:start ?time",
    "?a a sib:Alarm ; sib:end ?time",
    "?a a sib:Acknowledgement ; prov:generatedAtTime ?time",
    "?a a sib:AlarmDelivery ; prov:generatedAtTime ?time",
  ].map((pattern) => subscribe(`SELECT * { ${pattern} ${recent} }`, refreshSoon, refreshSoon));
}

export const isWaiting = (alarm) => alarm.origin === "live" && !alarm.acknowledgement && !alarm.entered_in_error;

/** The classes of a card whose most urgent alarm this is. */
export function tone(alarm) {
  if (!alarm || (alarm.end && !isWaiting(alarm))) return "";
  return `${alarm.severity}${isWaiting(alarm) ? " waiting" : ""}`;
}

export function showAlarms(parent, alarms, { named = true } = {}) {
  showList(parent, alarms, ({ iri }) => iri, (alarm) => card(alarm, named));
}

/** Only the first few, so that they bury nothing. `more` holds the link that counts the rest. */
export function showMostUrgent(parent, more, alarms, options) {
  showAlarms(parent, alarms.slice(0, MOST_URGENT), options);
  const rest = alarms.slice(MOST_URGENT);
  more.hidden = !rest.length;
  more.firstChild.textContent = `${rest.length} more in the queue, ${rest.filter(isWaiting).length} of them waiting: ${kindsOf(rest)}`;
}

export function kindsOf(alarms) {
  const kinds = [...new Set(alarms.map(({ kind }) => kind))];
  return kinds.slice(0, MOST_KINDS).join(", ") + (kinds.length > MOST_KINDS ? ", …" : "");
}

function card(alarm, named) {
  const { subject, severity, end, origin, acknowledgement: taken } = alarm;
  const badge = (kind, text) => element("span", { className: `badge ${kind}` }, text);
  const title = [badge(alarm.entered_in_error ? "plain" : severity, severity)];
  if (named && subject) title.push(element("a", { href: address("/subject", { id: subject }) }, alarm.name));
  else title.push(element("b", {}, alarm.kind));
  if (!taken && alarm.outgrown.length) title.push(badge("warn", "worse since it was acknowledged"));
  if (alarm.entered_in_error) title.push(badge("warn", "entered in error"));
  else if (end) title.push(badge("plain", "resolved"));
  if (origin !== "live") title.push(badge("plain", origin === "import" ? "history" : "replayed"));
  const facts = [element("span", {}, `Raised ${clockTime(alarm.start)}, ${ago(alarm.start)}`)];
  if (end && !alarm.entered_in_error) facts.push(when("resolved", end));
  for (const { by, severity, time } of alarm.outgrown) facts.push(when(`taken as ${severity} by ${by}`, time));
  if (taken) facts.push(when(`acknowledged by ${taken.by}`, taken.time));
  if (origin === "live") facts.push(...deliveries(alarm));
  facts.push(element("a", { href: address("/provenance", { iri: alarm.iri }) }, "Evidence"));
  const notes = [...alarm.outgrown, taken].map((each) => each?.note).filter(Boolean);
  const text = element(
    "div",
    {},
    element("div", { className: "title" }, ...title),
    element("p", {}, alarm.entered_in_error ? element("s", {}, alarm.message) : alarm.message),
    element("p", { className: "muted facts" }, ...facts),
    ...notes.map((note) => element("p", { className: "muted" }, `“${note}”`)),
  );
  const forms = isWaiting(alarm) ? [acknowledger(alarm)] : end ? [] : [resolver(alarm)];
  const made = element("article", { className: `card alarm ${tone(alarm)}` }, text, ...forms);
  made.dataset.severity = severity;
  return made;
}

function when(what, time) {
  return element("span", { title: clockTime(time) }, `${what} ${ago(time)}`);
}

function deliveries({ deliveries, severity: present }) {
  if (!deliveries.length) return [element("span", {}, "nobody was paged")];
  const latest = new Map(deliveries.map((delivery) => [delivery.recipient, delivery]));
  return [...latest.values()].map(({ recipient, severity, state, attempts, cause }) => {
    if (state === "sent") return element("span", {}, `sent to ${recipient}${severity === present ? "" : ` only as ${severity}`}`);
    const outlook = state === "retrying" ? ", still trying" : "";
    const text = `${recipient} not reached (attempt ${attempts}${outlook})${cause ? `: ${cause}` : ""}`;
    return element("span", { className: state === "cancelled" ? "" : "trouble" }, text);
  });
}

// A control outlives a change of its alarm, so the severity is read from the card.
const severityShown = (control) => control.closest(".alarm").dataset.severity;

function resolver({ iri }) {
  const onclick = async ({ target }) => {
    const seen = { alarm: iri, severity: severityShown(target) };
    if (!confirm("Resolve this alarm? It leaves the queue, and pages nobody again.")) return;
    await request("/api/alarms/resolve", seen).then(refresh, ({ message }) => alert(`Not resolved: ${message}`));
  };
  return element("button", { className: "secondary", onclick }, "Resolve");
}

function acknowledger(alarm) {
  const note = element("input", { placeholder: "Note", ariaLabel: "Note", maxLength: 2000 });
  const problem = element("p", { className: "notice bad", role: "alert", hidden: true });
  const onsubmit = async (event) => {
    event.preventDefault();
    const severity = severityShown(event.target);
    try {
      await request("/api/alarms/acknowledge", { alarm: alarm.iri, note: note.value, severity });
      refresh();
    } catch ({ message }) {
      Object.assign(problem, { hidden: false, textContent: `Not acknowledged: ${message}` });
    }
  };
  return element("form", { onsubmit }, note, element("button", {}, "Acknowledge"), problem);
}
