// Draw what an alert saw against what was usual: over time if that is known, and else as two bars.

import { hourOf, html, svg } from "./dom.js";

const [WIDTH, HEIGHT, LEFT, TOP, BOTTOM] = [480, 130, 44, 8, 110];
const UNITS = { queue: "km/h", bus_delay: "min", unusual_trip: "min", service_gap: "min", bus_off_route: "m off the route" };
const figure = (value) => value.toLocaleString("en", { maximumFractionDigits: value < 10 ? 1 : 0 });

export function plot(alert) {
  const unit = UNITS[alert.kind] ?? "";
  // A bus's figures only grow while it is held, so they make no series.
  if (alert.points.length > 2 && (!unit || alert.kind === "queue")) return lines(alert, unit);
  return alert.figures.length ? bars(alert.figures, unit) : null;
}

function bars([seen, usual], unit) {
  const bar = (name, value) => {
    const fill = html("i", name.toLowerCase());
    fill.style.width = `${(100 * Math.max(value, 0)) / (Math.max(seen, usual) || 1)}%`;
    return [html("span", "", name), html("span", "track", fill), html("span", "", `${figure(value)} ${unit}`)];
  };
  return html("figure", "bars", ...bar("Seen", seen), ...bar("Usual", usual));
}

function lines({ points, started, ended }, unit) {
  const first = points[0][0], last = points.at(-1)[0];
  const most = Math.max(1, ...points.flatMap((point) => point.slice(1)));
  const power = 10 ** Math.floor(Math.log10(most));
  const top = [1, 2, 3, 4, 6, 8, 10].map((step) => step * power).find((value) => value >= most);
  const x = (time) => LEFT + ((WIDTH - LEFT - 4) * (Math.min(Math.max(time, first), last) - first)) / (last - first);
  const y = (value) => BOTTOM - ((BOTTOM - TOP) * Math.max(value, 0)) / top;
  // A series is not drawn through the intervals that no event told of. A few lone points are joined.
  const step = Math.min(...points.slice(1).map((point, n) => point[0] - points[n][0]));
  const follows = (n, column) => points[n - 1]?.[column] != null && (points.length < 6 || points[n][0] - points[n - 1][0] < 1.5 * step);
  const line = (className, column) => svg("path", {
    class: className,
    d: points.map((point, n) => point[column] === null ? "" : `${follows(n, column) ? "L" : "M"}${x(point[0])},${y(point[column])}h0`).join(""),
  });
  const from = x(new Date(started) / 1000), until = ended ? x(new Date(ended) / 1000) : x(last);
  const times = [[first, "start"], [points[points.length >> 1][0], "middle"], [last, "end"]];
  const chart = svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": "What was seen against what was usual" },
    svg("rect", { class: "during", x: from, y: TOP, width: Math.max(until - from, 0), height: BOTTOM - TOP }),
    ...[0, top / 2, top].flatMap((value) => [
      svg("path", { class: "grid", d: `M${LEFT},${y(value)}H${WIDTH - 4}` }),
      svg("text", { x: LEFT - 6, y: y(value) + 4, "text-anchor": "end" }, figure(value)),
    ]),
    ...times.map(([time, anchor]) => svg("text", { x: x(time), y: HEIGHT - 4, "text-anchor": anchor }, hourOf(time * 1000))),
    line("usual", 2), line("seen", 1));
  const key = (name, words) => html("span", "", html("i", name), words);
  return html("figure", "lines", chart, html("figcaption", "", key("seen", `Seen${unit && `, ${unit}`}`), key("usual", "Usual"), key("during", "The alert")));
}
