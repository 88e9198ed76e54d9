import { followAlarms, showMostUrgent } from "./alarms.js";
import { followSpots, showHistory } from "./history.js";
import { byId, gathered, showList } from "./page.js";
import { followValues, valuesOf } from "./values.js";

const { id, iri, hours, until } = byId("subject").dataset;
const tabs = [...document.querySelectorAll(".tabs a")];
const drawValues = gathered(() => {
  const values = valuesOf(iri, { detailed: true });
  showList(byId("values"), values, (tile) => tile.key, (tile) => tile);
  byId("values").hidden = !values.length;
});

followValues(drawValues, iri);
followAlarms((alarms) => {
  const own = alarms.filter(({ subject }) => subject === id);
  showMostUrgent(byId("alarms"), byId("more-alarms"), own, { named: false });
  drawValues();
});

if (byId("history")) {
  showHistory(id, hours, until);
  followSpots(iri);
  for (const tab of tabs) tab.onclick = choosePeriod;
}

// In place, which spares loading the chart library again.
async function choosePeriod(event) {
  const tab = event.currentTarget;
  if (event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  for (const each of tabs) each.ariaCurrent = each === tab ? "true" : null;
  history.replaceState(null, "", tab.href);
  const [response] = await Promise.all([fetch(tab.href).catch(() => null), showHistory(id, tab.dataset.hours, until)]);
  const page = new DOMParser().parseFromString((await response?.text()) ?? "", "text/html");
  if (!page.getElementById("panels")) location.assign(tab.href);
  else if (tab.ariaCurrent) {
    for (const figure of byId("panels").querySelectorAll(".js-plotly-plot")) Plotly.purge(figure);
    byId("panels").replaceWith(page.getElementById("panels"));
    await drawFigures(byId("panels"));
    byId("panels").dataset.drawn = tab.dataset.hours;
  }
}
