// The figures of an alert about a bus. Each adds its caption, and returns how to draw its chart.

const STRETCH = "#ffc83d";

function coloursOf(base64) {
  const bytes = bytesOf(base64);
  return Array.from({ length: bytes.length / 3 }, (_, i) => [...bytes.subarray(3 * i, 3 * i + 3)]);
}

function stripsFigure(parent, alert, { strips }) {
  const rows = [strips.trip, ...strips.normal].map(coloursOf);
  const steps = Math.max(...rows.map((row) => row.length));
  const place = addFigure(parent, {
    title: "The trip as colours",
    caption: "Each 10 s has a colour, made from place, speed and rain. Normal trips go through the same colours at much the same pace; a long run of one colour is a hold-up."
      + (strips.whole ? "" : " This trip was not followed to its end."),
    keys: strips.marked ? [["the stretch", STRETCH, "area"]] : [],
    full: true,
  });
  const traces = rows.map((row, i) => ({
    type: "image", z: [row], x0: strips.step_min / 2, dx: strips.step_min,
    y0: i ? i + 0.7 : 0, dy: i ? 0.8 : 1.5, hovertemplate: "%{x:.0f} min<extra></extra>",
  }));
  const shapes = (strips.marked ? [strips.marked] : []).map(([first, last]) => ({
    type: "rect", x0: first * strips.step_min, x1: (last + 1) * strips.step_min, y0: -1.05, y1: 1.05,
    fillcolor: STRETCH, line: { width: 0 }, layer: "below",
  }));
  return () => draw(place, traces, {
    height: 90 + 19 * rows.length,
    shapes,
    xaxis: axis({ title: "Minutes into the trip", range: [0, steps * strips.step_min * 1.01], constrain: "range" }),
    yaxis: axis({
      range: [rows.length + 0.3, -1.2], scaleanchor: false, showgrid: false, fixedrange: true, ticks: "",
      tickvals: [0, rows.length / 2 + 0.7], ticktext: ["<b>This trip</b> ", "Normal <br>trips "], tickfont: { color: INK },
    }),
  });
}

function routeFigure(parent, alert, { path, track, stretch, colours, strips }) {
  const traces = [], framed = [], keys = [], strayed = alert.kind === "bus_off_route";
  const add = (trace, key, inView = true) => {
    traces.push(trace);
    if (inView) framed.push(trace);
    if (key) keys.push(key);
  };
  if (stretch) {
    const [from, to] = stretch.km.map((km) => km.toFixed(1));
    const halo = { mode: "lines+markers", line: { color: STRETCH, width: 22 }, marker: { color: STRETCH, size: 22 } };
    add(along(stretch, halo), [from === to ? `at ${from} km` : `${from} to ${to} km`, STRETCH, "area"]);
  }
  if (path) add(along(path, { line: { color: "#b4bfcc", width: 4 } }), ["route", "#b4bfcc", "line"]);
  if (colours) {
    const color = coloursOf(strips.trip).map((rgb) => `rgb(${rgb})`);
    // The bus never drove the stretch that it went around.
    const [first, last] = (strayed && strips.marked) || [0, -1];
    const lon = colours.lon.map((value, i) => (i >= first && i <= last ? null : value));
    add(along({ ...colours, lon }, { mode: "markers", marker: { color, size: 9 } }));
  }
  if (track && (!path || strayed)) {
    const [first, end] = track.during;
    const cut = (values) => values.slice(Math.max(first - 1, 0), end + 1);
    add(along(track, { line: { color: SOFT, width: 1 } }), ["GPS track", SOFT, "line"], !path);
    const style = { mode: "lines+markers", line: { color: alert.colour, width: 2 }, marker: { size: 5 } };
    add(along({ lat: cut(track.lat), lon: cut(track.lon) }, style), ["during the alert", alert.colour, "line"]);
  }
  if (alert.lat != null) {
    const place = { lat: [alert.lat], lon: [alert.lon] };
    const hovertemplate = "%{y:.5f}, %{x:.5f}<extra></extra>";
    add(along(place, { mode: "markers", marker: thisMarker(alert), hoverinfo: null, hovertemplate }), ["alert", alert.colour, "dot"]);
  }
  const caption = colours && !strayed ? "The trip's colours, each at its place on the route."
    : alert.kind === "service_gap" ? "Where no bus passed." : "Where the bus went.";
  const place = addFigure(parent, { title: "Along the route", caption, keys });
  return () => drawMap(place, traces, framed, 300);
}

function planeFigure(parent, alert, { plane }) {
  const verdict = `The trip detector scored it ${plane.score}, against a threshold of ${plane.threshold}.`;
  const place = addFigure(parent, {
    title: "Length and distance",
    caption: `How long each trip took, and how unlike a typical one (the exemplar) its colours are. ${verdict}`,
    keys: [
      [plane.whole ? "this trip" : "this trip, as projected", alert.colour, "dot"],
      ["its checks on the way", alert.colour, "dash"], ["past trips", PAST, "dot"],
    ],
  });
  const traces = [
    points("A past trip", plane.past, pastMarker),
    { ...points("A check", plane.checks, { size: 4 }), mode: "lines+markers", line: { color: alert.colour, width: 1, dash: "3px,3px" } },
    points("This trip", plane.checks.slice(-1), thisMarker(alert)),
  ];
  const side = (text, xanchor) => ({
    text, x: plane.long_min, y: 1, yref: "paper", xanchor, yanchor: "top", showarrow: false, borderpad: 4,
  });
  return () => draw(place, traces, {
    height: 290,
    xaxis: axis({ title: "Length of the trip, min" }),
    yaxis: axis({ title: "Distance from the exemplar", rangemode: "tozero" }),
    shapes: [{ type: "line", x0: plane.long_min, x1: plane.long_min, y0: 0, y1: 1, yref: "paper", line: { color: PAST, width: 1 } }],
    annotations: [side("class B", "right"), side("class A: long", "left")],
  });
}

function delayFigure(parent, alert, { delay }) {
  const times = runningSum(delay.time), x = times.map(stamp);
  const trace = (name, y, color) => [{ name, x, y, mode: "lines", line: { color, width: 1.8 } }];
  const panels = [
    { traces: trace("km", delay.km, INK), height: 90, title: "Along the route, km", floating: true },
    { traces: trace("min behind", delay.score, SOFT), height: 70, title: "Delay score, min", threshold: delay.threshold },
  ];
  const place = addFigure(parent, {
    title: "Progress",
    caption: "The score is how far the bus has fallen behind a slow but ordinary run.",
    keys: [["threshold", RED, "dash"], ...alertKeys(alert)],
    full: true,
  });
  const range = [Math.min(times[0], alert.started), Math.max(times.at(-1), alert.raised) + 30];
  return () => drawPanels(place, panels, range, alert);
}

function busFigures(alert, evidence) {
  const strips = evidence.strips && stripsFigure, plane = evidence.plane && planeFigure;
  const route = (evidence.path || evidence.track) && routeFigure;
  // Off its route a bus makes no progress along it, and the map is what tells.
  const figures = alert.kind === "bus_off_route"
    ? [route, plane, strips]
    : [strips, route, plane, evidence.delay && delayFigure];
  return figures.filter(Boolean);
}
