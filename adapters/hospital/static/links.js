// Keeps the links' page up to date. A subscription would count the backlog again at each message.

const EVERY_MS = 3000;
let shown = document.getElementById("links").innerHTML;

function showLocalTimes() {
  for (const time of document.querySelectorAll("time")) {
    time.textContent = new Date(time.dateTime).toLocaleString([], { timeZoneName: "short" });
  }
}

async function refresh() {
  let fresh = null;
  try {
    const answer = await fetch("/hospitals");
    fresh = new DOMParser().parseFromString(await answer.text(), "text/html").getElementById("links");
  } catch {
    // The banner says so.
  }
  document.getElementById("connection-lost").hidden = fresh !== null;
  if (fresh && fresh.innerHTML !== shown) {
    shown = fresh.innerHTML;
    document.getElementById("links").replaceWith(fresh);
    showLocalTimes();
  }
  setTimeout(refresh, EVERY_MS);
}

document.addEventListener("submit", (event) => {
  const discards = event.submitter?.name === "discard";
  if (discards && !confirm("The hospital will not get this message. Discard it?")) {
    event.preventDefault();
  }
});
showLocalTimes();
setTimeout(refresh, EVERY_MS);
