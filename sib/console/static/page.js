// What the console's own pages share: requests, lists that change in place, and times in words.

/** Gives the JSON answer, or throws the broker's reason. With `body`, it is a POST. */
export async function request(path, body) {
  const posted = { method: "POST", headers: { "Content-Type": "application/json" } };
  const response = await fetch(path, {
    signal: AbortSignal.timeout(15_000),
    ...(body && { ...posted, body: JSON.stringify(body) }),
  });
  const answer = await response.json();
  if (response.ok) return answer;
  throw Object.assign(new Error(answer.error_description), { status: response.status });
}

export const address = (path, parameters) => `${path}?${new URLSearchParams(parameters)}`;
export const byId = (id) => document.getElementById(id);
export const given = (id) => JSON.parse(byId(id).textContent);
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

/** Shows one child an item, and touches only what differs: so focus and typing are kept. */
export function showList(parent, items, keyOf, make) {
  const old = new Map([...parent.children].map((child) => [child.dataset.key, child]));
  const children = items.map((item) => {
    const [key, made] = [keyOf(item), make(item)];
    made.dataset.key = key;
    return old.has(key) ? patched(old.get(key), made) : made;
  });
  const kept = new Set(children);
  for (const child of old.values()) if (!kept.has(child)) child.remove();
  const focused = document.activeElement;
  children.forEach((child, at) => {
    if (parent.children[at] !== child) parent.insertBefore(child, parent.children[at] ?? null);
  });
  if (focused !== document.activeElement) focused.focus({ preventScroll: true });
}

function patched(old, made) {
  if (old.isEqualNode(made)) return old;
  if (old.nodeName !== made.nodeName || old.nodeType !== Node.ELEMENT_NODE) {
    old.replaceWith(made);
    return made;
  }
  if (old.nodeName === "FORM") return old;
  for (const name of old.getAttributeNames()) {
    if (name !== "open" && !made.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of made.attributes) old.setAttribute(name, value);
  const fresh = [...made.childNodes];
  while (old.childNodes.length > fresh.length) old.lastChild.remove();
  fresh.forEach((node, at) => (old.childNodes[at] ? patched(old.childNodes[at], node) : old.append(node)));
  return old;
}

/** Runs `work` soon, once however often it is asked for meanwhile. */
export function gathered(work, ms = 100) {
  let timer;
  return () => {
    timer ??= setTimeout(() => {
      timer = undefined;
      work();
    }, ms);
  };
}

let clock = { then: Date.now(), at: Date.now(), speed: 1 };

/** Ages go by the broker's clock, since this computer's may be wrong. */
export function setClock(time, speed) {
  clock = { then: Date.parse(time), at: Date.now(), speed };
}

export const now = () => clock.then + (Date.now() - clock.at) * clock.speed;
export const secondsSince = (time) => (now() - new Date(time)) / 1000;

const CLOCK = { hour: "2-digit", minute: "2-digit", timeZoneName: "short" };
const [TODAY, DATED] = [CLOCK, { ...CLOCK, day: "numeric", month: "short", year: "numeric" }].map(
  (parts) => new Intl.DateTimeFormat("en-GB", parts),
);

/** In the viewer's own zone, which it names. The date is left out for today. */
export function clockTime(time) {
  const moment = new Date(time);
  return (moment.toDateString() === new Date(now()).toDateString() ? TODAY : DATED).format(moment);
}

export function ago(time) {
  const minutes = Math.floor(secondsSince(time) / 60);
  if (minutes < -5) return "dated in the future";
  if (minutes < 1) return "just now";
  if (minutes < 120) return `${minutes} min ago`;
  return minutes < 2880 ? `${Math.floor(minutes / 60)} h ago` : `${Math.floor(minutes / 1440)} days ago`;
}
