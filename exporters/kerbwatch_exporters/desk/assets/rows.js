// Make the rows of the lists: incidents, their alerts and log, gateways and silences.

import { capital, counted, html, when } from "./dom.js";
import { plot } from "./plot.js";

const CONDITIONS = {
  offline: "is offline, and can report nothing.",
  blind: "is blind, and would miss trouble.",
  unheard: "may be offline.",
  degraded: "is degraded.",
  online: "is online.",
};
const DEEDS = {
  acknowledge: () => "acknowledged it",
  note: (text) => `noted: ${text}`,
  mark: (text) => (text ? `marked it ${text}` : "took the mark off"),
  silence: (text) => `silenced the place for ${text}`,
  worsened: () => "It worsened, and needs to be looked at again.",
};

const tag = (className, text) => html("span", `tag ${className}`, text);
const outcomeTag = ({ ending, outcome }) => tag(ending === "normal" ? "clear" : "doubt", `${ending === "normal" ? "" : "Ended, "}${outcome}`);

export const toneOf = (incident) => (incident.is_active ? incident.severity : "quiet");

export function heading(incident) {
  const { acknowledged_by: who, mark, silenced_until: silenced } = incident;
  return [
    html("div", "title", html("b", "", incident.label), tag(incident.severity, incident.severity), html("span", "when", incident.span)),
    html("p", "summary", incident.summary),
    html("div", "tags",
      incident.awaits_bus ? tag("doubt", "waiting for the next bus") : incident.ended && outcomeTag(incident),
      !who && incident.is_active && tag("new", "new"),
      who && tag("", `acknowledged by ${who}`),
      mark && tag("", `marked ${mark}`),
      silenced && tag("", `silenced until ${when(silenced)}`),
      incident.isStale && tag("doubt", "gateway offline: may be out of date"),
      incident.lat === null && tag("", "no place"),
      incident.episodes.length > 1 && tag("plain", counted(incident.episodes.length, "alert"))),
  ];
}

export function incidentRow(incident) {
  const link = html("a", "", html("span", "number", incident.number), html("div", "", ...heading(incident)));
  link.href = `#${incident.id}`;
  const row = html("li", `incident ${toneOf(incident)}`, link);
  row.dataset.incident = incident.id;
  return row;
}

export function alertRow(alert) {
  return html("li", `alert ${alert.severity}`,
    html("div", "title", html("b", "", alert.subject), tag(alert.severity, alert.kind.replaceAll("_", " ")), html("span", "when", alert.span)),
    html("p", "summary", alert.summary),
    plot(alert),
    alert.ended && html("p", "ending", outcomeTag(alert), " ", alert.last_word),
    html("p", "source", `From gateway ${alert.gateway}`));
}

export function logRow({ time, who, action, text }) {
  return html("li", "", html("time", "", when(time)), html("span", "", who && html("b", "", who), " ", DEEDS[action](text)));
}

export function gatewayRow({ name, condition, problems, heard, untold }) {
  const words = [
    CONDITIONS[condition],
    ...problems,
    untold > 0 && `It has ${counted(untold, "open alert")} that the desk has not been told of.`,
    heard && ["offline", "unheard"].includes(condition) && `Last heard ${when(heard)}.`,
  ];
  const row = html("li", `gateway ${condition}`, html("b", "", name), " ", words.filter(Boolean).join(" "));
  row.dataset.gateway = name;
  return row;
}

export function silenceRow({ place, until, who, reason }, onLift) {
  const lift = html("button", "", "Lift");
  lift.addEventListener("click", onLift);
  return html("li", "", html("span", "", html("b", "", place), ` until ${when(until)}, by ${who}. `, capital(reason)), lift);
}
