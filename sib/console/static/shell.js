// On every page: how many alarms wait, and whether anything is there to raise them.

import { followAlarms, isWaiting } from "./alarms.js";
import { byId, request } from "./page.js";

const CHECK_MS = 15_000;
const STORAGE_CHECK_MS = 5000;
const LONGEST_LAG_S = 120;
const title = document.title;

followAlarms((alarms) => {
  const { length } = alarms.filter(isWaiting);
  const text = `${length} waiting`;
  if (byId("waiting").textContent !== text) byId("waiting").textContent = text;
  byId("waiting").hidden = !length;
  document.title = length ? `(${length}) ${title}` : title;
});

// A quiet queue must not be taken for good news while the processors are down.
async function checkProcessors() {
  const health = await request("/api/processors").catch(() => []);
  const ailing = health.filter(({ state, lag_s }) => state !== "running" || lag_s > LONGEST_LAG_S);
  const names = ailing.map(({ name }) => name).join(", ");
  const text = `Alarms may be late or missing. These processors are stopped, failing or behind: ${names}.`;
  if (byId("unwatched").textContent !== text) byId("unwatched").textContent = ailing.length ? text : "";
  byId("unwatched").hidden = !ailing.length;
}

// A full disk cannot store an alarm about itself, so the page asks.
async function checkStorage() {
  const asked = fetch("/health", { signal: AbortSignal.timeout(STORAGE_CHECK_MS) });
  const health = await asked.then((response) => response.json()).catch(() => null);
  if (!health?.status) return;
  for (const [id, text = ""] of [["read-only", health.reason], ["disk-low", health.warning]]) {
    const place = byId(id).querySelector("span");
    if (place.textContent !== text) place.textContent = text;
    byId(id).hidden = !text;
  }
}

setInterval(checkStorage, STORAGE_CHECK_MS);
setTimeout(checkProcessors, 2000);
setInterval(checkProcessors, CHECK_MS);
