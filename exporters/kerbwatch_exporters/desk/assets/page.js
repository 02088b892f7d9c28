// Keep the page in step with the desk, and send it what the operator does.

import { byId, clock, counted, html, setZone, showAll, span, when, zone } from "./dom.js";
import { StreetMap } from "./map.js";
import { alertRow, gatewayRow, heading, incidentRow, logRow, silenceRow, toneOf } from "./rows.js";

const POLL_MS = 300;
const TIMEOUT_MS = 8000;
const FEW_GATEWAYS = 3;
const MAX_NUMBERED = 30;
const MAX_FOUND = 100;

const state = { overview: null, tag: null, detail: null, heard: null, showsAllGateways: false };
let map;

const chosenId = () => location.hash.slice(1);
const on = (id, event, action) => byId(id).addEventListener(event, action);
const incidentPath = (id) => `api/incidents/${encodeURIComponent(id)}`;

async function ask(path, options = {}) {
  // A page opened with a login in its URL may not fetch relative to that.
  const response = await fetch(new URL(path, location.origin + location.pathname), { ...options, signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (response.ok) return response;
  throw new Error((await response.json().catch(() => ({}))).error ?? `The desk answered ${response.status}.`);
}

function dressed(incident, number = "") {
  const isStale = !incident.ended && incident.gateways.some((name) => state.overview?.unreachable.includes(name));
  return { ...incident, number, isStale, span: span(incident.awaits_bus ? { started: incident.started } : incident) };
}

function drawOverview() {
  const { overview } = state, { incidents, conditions, gateways, total } = overview;
  const numbered = incidents.filter((incident) => incident.lat !== null).slice(0, MAX_NUMBERED);
  const numbers = new Map(numbered.map((incident, place) => [incident.id, place + 1]));
  showAll(byId("incidents"), incidents.map((incident) => dressed(incident, numbers.get(incident.id))), incidentRow);
  showAll(byId("recent"), overview.recent.map((incident) => dressed(incident)), incidentRow);
  showAll(byId("gateways"), state.showsAllGateways ? gateways : gateways.slice(0, FEW_GATEWAYS), gatewayRow);
  showAll(byId("silences"), overview.silences, (silence) => silenceRow(silence, () => lift(silence.number)));
  byId("ended").hidden = !overview.recent.length;
  byId("silenced").hidden = !overview.silences.length;
  byId("fleet").hidden = !gateways.length;
  byId("more-gateways").hidden = gateways.length <= FEW_GATEWAYS;
  byId("more-gateways").textContent = state.showsAllGateways ? "Show fewer" : `Show ${gateways.length - FEW_GATEWAYS} more`;
  byId("unlisted").hidden = total === incidents.length;
  byId("unlisted").textContent = `These are the worst ${incidents.length} of ${counted(total, "incident")}. Search History for the others.`;

  const fleet = Object.values(conditions).reduce((sum, number) => sum + number);
  byId("none").hidden = total > 0;
  byId("none").textContent = !fleet ? "No gateway has been heard yet."
    : gateways.length || overview.problems.length ? "None is known of, but not every gateway can tell."
    : `None. ${counted(fleet, "gateway")} watching.`;
  const totals = [
    ...Object.entries(overview.severities).reverse().map(([name, number]) => [name, number, name]),
    ["fleet", `${conditions.online + conditions.degraded}/${fleet}`, "gateways"],
    ...["offline", "blind", "unheard"].map((name) => ["lost", conditions[name], name]),
  ];
  showAll(byId("totals"), totals.filter(([, number]) => number), ([tone, number, words]) => html("span", tone, html("b", "", number), ` ${words}`));
  document.title = `${overview.unacknowledged ? `(${overview.unacknowledged}) ` : ""}kerbwatch desk`;

  const { detail } = state, isOnMap = overview.marks.some((mark) => mark.id === detail?.id);
  const past = detail && detail.lat !== null && !isOnMap ? [{ id: detail.id, tone: "quiet", place: [detail.lat, detail.lon], spots: [] }] : [];
  map.show([...overview.marks, ...past], numbers, detail?.id);
  for (const row of document.querySelectorAll(".incident")) row.classList.toggle("chosen", row.dataset.incident === detail?.id);
}

function drawDetail(detail) {
  if (detail?.id !== state.detail?.id) {
    byId("note").value = "";
    byId("refusal").hidden = true;
    byId("detail").scrollTop = 0;
  }
  state.detail = detail;
  byId("detail").hidden = !detail;
  if (detail) {
    byId("detail").className = toneOf(detail);
    showAll(byId("heading"), [dressed({ ...detail, alerts: null, log: null })], (incident) => html("div", "", ...heading(incident)));
    byId("acknowledge").disabled = Boolean(detail.acknowledged_by);
    for (const mark of ["real", "false"]) byId(`mark-${mark}`).setAttribute("aria-pressed", detail.mark === mark);
    showAll(byId("log"), detail.log, logRow);
    const { length } = detail.episodes;
    byId("alerts-count").textContent = (detail.alerts.length < length ? `${detail.alerts.length} of ` : "") + counted(length, "alert");
    showAll(byId("alerts"), detail.alerts.map((alert) => ({ ...alert, span: span(alert) })), alertRow);
  }
  if (state.overview) drawOverview();
}

async function loadDetail() {
  const id = chosenId();
  const detail = id ? await ask(incidentPath(id)).then((response) => response.json(), () => state.detail?.id === id ? state.detail : null) : null;
  if (id === chosenId() && JSON.stringify(detail) !== JSON.stringify(state.detail)) drawDetail(detail);
}

async function search() {
  const query = () => `${new URLSearchParams({ q: byId("words").value, from: byId("from").value, to: byId("to").value, timezone: zone() })}`;
  const asked = query();
  try {
    const found = await (await ask(`api/search?${asked}`)).json();
    if (asked !== query()) return;
    showAll(byId("found"), found.map((incident) => dressed(incident)), incidentRow);
    byId("found-count").textContent = found.length < MAX_FOUND ? counted(found.length, "incident") : `The latest ${MAX_FOUND} incidents`;
  } catch (error) {
    byId("found-count").textContent = error.message;
  }
}

async function act(action) {
  localStorage.who = byId("who").value;
  try {
    const body = JSON.stringify({ ...action, who: byId("who").value });
    const response = await ask(incidentPath(state.detail.id), { method: "POST", headers: { "Content-Type": "application/json" }, body });
    if ("text" in action || "reason" in action) byId("note").value = "";
    byId("refusal").hidden = true;
    drawDetail(await response.json());
    if (!byId("history").hidden) search();
  } catch (error) {
    byId("refusal").textContent = `Not saved. ${error.message}`;
    byId("refusal").hidden = false;
  }
}

const lift = (number) => ask(`api/silences/${number}`, { method: "DELETE" }).catch(() => null);

async function setUp() {
  const { ground, timezone, login } = await (await ask("api/setup")).json();
  setZone(timezone ?? undefined);
  byId("who").hidden = Boolean(login);
  map = new StreetMap(byId("map"), ground, (id) => (location.hash = id));
}

async function poll() {
  let problems;
  try {
    if (!map) await setUp();
    const response = await ask("api/overview");
    // Ages move on with the minute, though nothing else may.
    const tag = `${response.headers.get("ETag")} ${Math.floor(Date.now() / 60000)}`, overview = await response.text();
    if (tag !== state.tag) {
      Object.assign(state, { tag, overview: JSON.parse(overview) });
      drawDetail(state.detail);
    }
    if (chosenId()) await loadDetail();
    state.heard = Date.now();
    problems = state.overview.problems;
  } catch {
    problems = [`The desk does not answer${state.heard ? `, so this page shows how things stood at ${when(state.heard)}` : ""}.`];
  }
  showAll(byId("problems"), problems, (problem) => html("p", "banner", problem));
  byId("clock").textContent = clock();
  setTimeout(poll, POLL_MS);
}

function showTab(name) {
  for (const tab of ["open", "history"]) {
    byId(tab).hidden = tab !== name;
    byId(`show-${tab}`).setAttribute("aria-pressed", tab === name);
  }
  if (name === "history") search();
}

byId("who").value = localStorage.who ?? "";
addEventListener("hashchange", loadDetail);
addEventListener("keydown", (event) => event.key === "Escape" && (location.hash = ""));
on("close", "click", () => (location.hash = ""));
on("show-open", "click", () => showTab("open"));
on("show-history", "click", () => showTab("history"));
on("search", "input", search);
on("search", "submit", (event) => event.preventDefault());
on("more-gateways", "click", () => { state.showsAllGateways = !state.showsAllGateways; drawOverview(); });
on("zoom-in", "click", () => map?.zoom(1.6));
on("zoom-out", "click", () => map?.zoom(1 / 1.6));
on("zoom-all", "click", () => map?.showAll());
on("acknowledge", "click", () => act({ action: "acknowledge" }));
on("silence", "click", () => act({ action: "silence", hours: Number(byId("hours").value), reason: byId("note").value }));
on("note-form", "submit", (event) => { event.preventDefault(); act({ action: "note", text: byId("note").value }); });
for (const mark of ["real", "false"]) on(`mark-${mark}`, "click", () => act({ action: "mark", mark: state.detail.mark === mark ? null : mark }));
poll();
