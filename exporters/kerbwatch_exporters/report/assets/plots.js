// What every chart shares. Users' text goes to Plotly only through `plain`, and to the page only
// as text nodes.
"use strict";

const INK = "#1d2733", SOFT = "#5b6878", RULE = "rgba(29,39,51,.08)", PAST = "#9aa7b8", BLUE = "#2468d4";
const RED = "#d1392b";
const TOUCH = matchMedia("(pointer: coarse)").matches;

const bytesOf = (base64) => Uint8Array.from(atob(base64), (c) => c.charCodeAt(0));

function unpack(node) {
  const stream = new Blob([bytesOf(node.dataset.packed)]).stream();
  return new Response(stream.pipeThrough(new DecompressionStream("gzip")));
}

// Plotly reads tags and entities in any label.
function plain(text, limit = 80) {
  const letters = Array.from(text);
  const short = letters.length > limit ? letters.slice(0, limit - 1).join("") + "…" : text;
  return short.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

// Times are the street's wall clock, as text with no zone, so that the browser's zone never enters.
const stamp = (wallS) => new Date(wallS * 1000).toISOString().slice(0, 19).replace("T", " ");

function runningSum(steps) {
  let sum = 0;
  return steps.map((step) => (sum += step));
}

const faint = (colour, alpha) =>
  `rgba(${[1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16))},${alpha})`;

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

// Add a captioned figure, and return the place for its chart. A key is [label, colour, shape].
function addFigure(parent, { title, caption, keys = [], full = false }) {
  const legend = keys.map(([label, colour, shape]) => {
    const swatch = element("i", shape);
    swatch.style.color = colour;
    return element("span", "", swatch, label);
  });
  const head = [element("h3", "", title), element("p", "", caption)];
  const place = element("div", "chart");
  const figcaption = element("figcaption", "", ...head, element("div", "legend", ...legend));
  parent.append(element("figure", full ? "full" : "", figcaption, place));
  return place;
}

function axis(more = {}) {
  const title = more.title && { text: more.title, standoff: 6, font: { size: 12 } };
  return { gridcolor: RULE, zeroline: false, automargin: true, fixedrange: TOUCH, ...more, title };
}

function timeAxis(range, more = {}) {
  return axis({
    type: "date",
    range: range.map(stamp),
    hoverformat: "%a %-d %b, %H:%M",
    tickangle: 0,
    tickformatstops: [
      { dtickrange: [null, 86399999], value: "%H:%M\n%a %-d %b" },
      { dtickrange: [86400000, "M1"], value: "%-d %b" },
      { dtickrange: ["M1", null], value: "%b %Y" },
    ],
    ...more,
  });
}

function draw(place, traces, layout, config = {}) {
  place.style.height = `${layout.height}px`;
  const common = {
    font: { family: getComputedStyle(document.body).fontFamily, size: 11, color: SOFT },
    margin: { l: 44, r: 10, t: 8, b: 34 },
    showlegend: false,
    dragmode: TOUCH ? false : "zoom", // On a phone, a drag scrolls the page.
    hovermode: "closest",
    hoverlabel: { bgcolor: "#fff", bordercolor: PAST, font: { color: INK, size: 12 }, namelength: -1 },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
  };
  const options = { displayModeBar: false, responsive: true, showTips: false, doubleClick: "reset" };
  return Plotly.react(place, traces, { ...common, ...layout }, { ...options, ...config });
}

// Draw panels one above another, on one time axis, with the alert's time shaded.
// A panel is { traces, height, title, threshold }.
function drawPanels(place, panels, range, alert) {
  const TITLE = 20;
  const inner = panels.reduce((sum, panel) => sum + panel.height + TITLE, 0);
  const upright = { xref: "x", yref: "paper", y0: 0, y1: 1 };
  const raised = stamp(alert.raised);
  const layout = {
    height: inner + 42,
    margin: { l: 44, r: 10, t: 4, b: 38 },
    hovermode: "x unified",
    xaxis: timeAxis(range, { anchor: panels.length > 1 ? `y${panels.length}` : "y" }),
    annotations: [],
    shapes: [
      { ...upright, type: "rect", x0: stamp(alert.started), x1: stamp(alert.until),
        fillcolor: faint(alert.colour, 0.1), line: { width: 0 }, layer: "below" },
      { ...upright, type: "line", x0: raised, x1: raised, line: { color: alert.colour, width: 1.2 } },
    ],
  };
  let top = inner;
  const traces = panels.flatMap((panel, index) => {
    const suffix = index ? index + 1 : "";
    top -= TITLE;
    const domain = [(top - panel.height) / inner, top / inner];
    layout[`yaxis${suffix}`] = axis({
      domain, rangemode: panel.floating ? "normal" : "tozero", fixedrange: true,
      nticks: panel.height > 80 ? 6 : 3, ticklabelstandoff: 4,
    });
    layout.annotations.push({
      text: panel.title, xref: "paper", yref: "paper", x: 0, y: domain[1], showarrow: false,
      xanchor: "left", yanchor: "bottom", font: { color: INK },
    });
    if (panel.threshold != null) {
      layout.shapes.push({
        type: "line", xref: "paper", x0: 0, x1: 1, yref: `y${suffix}`,
        y0: panel.threshold, y1: panel.threshold, line: { color: RED, width: 1, dash: "4px,3px" },
      });
    }
    top -= panel.height;
    return panel.traces.map((trace) => ({ ...trace, yaxis: `y${suffix}` }));
  });
  return draw(place, traces, layout);
}

const alertKeys = (alert) => [
  ["alert", faint(alert.colour, 0.2), "area"],
  ["raised", alert.colour, "line upright"],
];
