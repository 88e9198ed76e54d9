// Calls out the phases of a trial, and then opens its result.

import { byId, now } from "/static/sib.console/page.js";

const PHASES = ["Sit still", "Step up and down", "Stand still", "Done. Waiting for the last samples…"];
const LAST_SAMPLES_S = 5;
const { phaseS, result } = byId("guide").dataset;
const progress = byId("guide").querySelector("progress");
let timer;

byId("begin").onclick = () => {
  const start = now();
  clearInterval(timer);
  timer = setInterval(() => tick(start), 250);
  byId("begin").textContent = "Start again";
  byId("phase").hidden = progress.hidden = false;
  tick(start);
};

function tick(start) {
  const elapsed = Math.max(0, now() - start) / 1000;
  const phase = Math.min(3, Math.floor(elapsed / phaseS));
  const left = Math.ceil(phaseS - (elapsed % phaseS));
  if (byId("phase").textContent !== PHASES[phase]) byId("phase").textContent = PHASES[phase];
  byId("left").textContent = phase < 3 ? `${Math.floor(left / 60)}:${String(left % 60).padStart(2, "0")}` : "";
  progress.value = elapsed / (3 * phaseS);
  if (elapsed > 3 * phaseS + LAST_SAMPLES_S) {
    clearInterval(timer);
    location.assign(`${result}&start=${new Date(start).toISOString()}`);
  }
}
