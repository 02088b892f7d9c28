// Make elements and spell times. Text only ever becomes a text node, so none is read as markup.

export const byId = (id) => document.getElementById(id);

export function html(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children.filter((child) => child || child === 0));
  return node;
}

export function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

// Show a node for each item, keeping those that haven't changed, so that no click or focus is lost.
export function showAll(parent, items, make) {
  const before = parent.shown ?? new Map();
  parent.shown = new Map();
  const nodes = items.map((item) => {
    const key = JSON.stringify(item);
    const node = parent.shown.has(key) ? make(item) : before.get(key) ?? make(item);
    parent.shown.set(key, node);
    return node;
  });
  const kept = new Set(nodes);
  [...parent.children].filter((node) => !kept.has(node)).forEach((node) => node.remove());
  nodes.forEach((node, place) => {
    if (parent.children[place] !== node) parent.insertBefore(node, parent.children[place] ?? null);
  });
}

export const counted = (number, one) => `${number.toLocaleString("en")} ${one}${number === 1 ? "" : "s"}`;
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

let formats;
export function setZone(timeZone) {
  const format = (options) => new Intl.DateTimeFormat("en-GB", { timeZone, ...options });
  const hour = { hour: "2-digit", minute: "2-digit" };
  formats = {
    hour: format(hour),
    clock: format({ ...hour, second: "2-digit", timeZoneName: "short" }),
    day: format({ weekday: "short", day: "numeric", month: "short" }),
    year: format({ year: "numeric" }),
  };
}
setZone(undefined);

export const zone = () => formats.hour.resolvedOptions().timeZone;
export const clock = () => formats.clock.format(new Date());
export const hourOf = (time) => formats.hour.format(new Date(time));

// A time, with as much of its date as differs from that of `beside`.
export function when(time, beside = Date.now()) {
  const part = (name, moment) => formats[name].format(new Date(moment));
  const year = part("year", time) === part("year", beside) ? "" : ` ${part("year", time)}`;
  return year || part("day", time) !== part("day", beside) ? `${part("day", time)}${year}, ${hourOf(time)}` : hourOf(time);
}

export function span({ started, ended }) {
  const minutes = Math.round(((ended ? new Date(ended) : Date.now()) - new Date(started)) / 60000);
  const length = minutes < 120 ? `${minutes} min` : minutes < 2880 ? `${Math.round(minutes / 6) / 10} h` : "";
  const times = ended ? `${when(started)} to ${when(ended, started)}` : `since ${when(started)}`;
  return length && minutes >= 0 ? `${times} · ${length}` : times;
}
