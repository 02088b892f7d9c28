// The figures of an alert about counts. Each adds its caption, and returns how to draw its chart.

const PEERS = "#0b9468";

// Return a function that gives a series its times, with a break wherever readings are missing.
function timed(frame) {
  const times = runningSum(frame.time);
  const afterGap = (i) => i > 0 && Math.abs(times[i] - times[i - 1]) > 1.5 * frame.step_s;
  const x = times.flatMap((t, i) => (afterGap(i) ? [stamp((t + times[i - 1]) / 2), stamp(t)] : [stamp(t)]));
  return (name, values, line) => {
    const y = values.flatMap((value, i) => (afterGap(i) ? [null, value] : [value]));
    // A reading with no neighbour would otherwise draw nothing.
    const size = y.map((_, i) => (y[i - 1] == null && y[i + 1] == null ? 4 : 0));
    return { name, x, y, line, mode: "lines+markers", marker: { size, line: { width: 0 } } };
  };
}

// Return a band as one closed outline for each unbroken run.
function band(low, high) {
  const runs = [[]];
  low.y.forEach((value, i) => (value == null ? runs.push([]) : runs.at(-1).push(i)));
  const outline = (lower, upper) =>
    runs.flatMap((run) => [...run.map((i) => lower[i]), ...run.map((i) => upper[i]).reverse(), null]);
  return {
    x: outline(low.x, high.x), y: outline(low.y, high.y), mode: "none", hoverinfo: "skip",
    fill: "toself", fillcolor: faint(BLUE, 0.18),
  };
}

function readingsFigure(parent, alert, frame, title, unit, caption) {
  const series = timed(frame);
  const traces = [], keys = [[unit.toLowerCase(), INK, "line"]];
  if (frame.low) {
    traces.push(band(series("", frame.low), series("", frame.high)));
    keys.push(["usual band", faint(BLUE, 0.25), "area"]);
  }
  if (frame.expected) {
    traces.push(series("Expected", frame.expected, { color: BLUE, width: 1.2, dash: "4px,3px" }));
    keys.push(["expected", BLUE, "dash"]);
  }
  if (frame.estimate) {
    traces.push(series("Peers' estimate", frame.estimate, { color: PEERS, width: 1.3 }));
    keys.push(["peers' estimate", PEERS, "line"]);
  }
  traces.push(series(unit, frame.count, { color: INK, width: 1.8 }));
  const panels = frame.uncounted ? [] : [{ traces, height: 220, title: `${unit} in ${frame.step}` }];
  for (const [key, name] of [["occupancy_pct", "Occupancy, %"], ["speed_kmh", "Speed, km/h"]]) {
    if (frame[key]) {
      panels.push({ traces: [series(name, frame[key], { color: INK, width: 1.2 })], height: 50, title: name });
    }
  }
  if (frame.cut) caption += " The alert lasted longer than is drawn.";
  const place = addFigure(parent, { title, caption, keys: [...keys, ...alertKeys(alert)], full: true });
  return () => drawPanels(place, panels, frame.range, alert);
}

function countsFigure(parent, alert, { counts }) {
  if (counts.uncounted && alert.kind === "queue") return null;
  const caption = counts.low
    ? "The band holds the middle half of past counts at that time of the week."
      + (counts.estimate ? " The peers are the sensors that usually move with this one." : "")
    : "No model scored these counts, so only the sensor's health was checked.";
  return readingsFigure(parent, alert, counts, "Readings", "Counted", caption);
}

const totalsFigure = (parent, alert, { totals }) =>
  readingsFigure(parent, alert, totals, "All sensors together", "Counted", "The sum over every sound sensor that has a model.");

const arrivalsFigure = (parent, alert, { arrivals }) =>
  readingsFigure(parent, alert, arrivals, "Readings from all sources", "Readings", "By the time that each reading bears, so a backlog that came later fills the gap.");

function scoresFigure(parent, alert, { counts, detectors }) {
  const series = timed(counts);
  const panels = detectors.filter((detector) => detector.score).map(({ name, score, threshold }) => {
    const trace = series(name, score, { color: SOFT, width: 1.2 });
    trace.marker = { size: trace.y.map((value) => (value > threshold ? 4 : 0)), color: RED, opacity: 1, line: { width: 0 } };
    return { traces: [trace], height: 48, title: name, threshold };
  });
  if (!panels.length) return null;
  const keys = [["score", SOFT, "line"], ["threshold", RED, "dash"]];
  const place = addFigure(parent, { title: "Scores", caption: "Higher is stranger.", keys });
  return () => drawPanels(place, panels, counts.range, alert);
}

function detectorsFigure(parent, alert, { detectors }) {
  if (!detectors.length) return null;
  const figure = (value) => element("td", "number", value.toLocaleString("en", { maximumSignificantDigits: 3 }));
  const rows = detectors.map(({ name, question, fired, top, threshold }) =>
    element("tr", "",
      element("th", "", name, element("span", "hint", question)),
      figure(top), figure(threshold),
      element("td", "number", element("span", fired ? "tag fired" : "tag", fired ? "fired" : "quiet"))));
  const heads = ["Detector", "Highest", "Threshold", ""].map((text, i) => element("th", i ? "number" : "", text));
  const table = element("table", "", element("thead", "", element("tr", "", ...heads)), element("tbody", "", ...rows));
  const caption = alert.kind === "sensor_fault"
    ? "A fault is found by the health rules. This is how the detectors saw it."
    : "Each one's highest score while the alert lasted.";
  addFigure(parent, { title: "What each detector saw", caption }).append(table);
  return null;
}

function histogramFigure(parent, alert, { distribution }) {
  const { edges, histogram, usual_histogram: usual, when } = distribution;
  // A bin holds the counts above one edge, up to the next.
  const bins = histogram.map((_, i) => {
    const from = i ? Math.floor(edges[i - 1]) + 1 : 0, to = Math.floor(edges[i] ?? Infinity);
    return { i, label: to === Infinity ? `${from}+` : from >= to ? `${to}` : `${from}–${to}` };
  }).filter(({ i }) => histogram[i] || usual[i] || i === 0 || edges[i] !== edges[i - 1]);
  const bars = (name, shares, color) => ({
    type: "bar", name, y: bins.map(({ i }) => shares[i]), marker: { color }, hovertemplate: "%{y:.0f}%",
  });
  const place = addFigure(parent, {
    title: "Spread of the counts",
    caption: `The ${when}, beside the same hours of similar days.`,
    keys: [["this time", alert.colour, "area"], ["usually", PAST, "area"]],
  });
  return () => draw(place, [bars("Usually", usual, PAST), bars("This time", histogram, alert.colour)], {
    height: 240,
    xaxis: axis({ title: "Count", showgrid: false, tickvals: bins.map((_, i) => i), ticktext: bins.map((bin) => bin.label) }),
    yaxis: axis({ title: "Share of intervals", ticksuffix: "%" }),
  });
}

const points = (name, pairs, marker) => ({
  name, x: pairs.map((pair) => pair[0]), y: pairs.map((pair) => pair[1]), mode: "markers", marker,
});
const pastMarker = { color: PAST, size: 7, opacity: 0.75 };
const thisMarker = (alert) => ({ color: alert.colour, size: 13, line: { color: "#fff", width: 2 } });

function peakFigure(parent, alert, { density }) {
  const [today, ...past] = density.plane;
  const place = addFigure(parent, {
    title: "Peak periods",
    caption: `The ${density.when}, among the same peak of recent days. Peaks of like shape lie close together.`,
    keys: [["this peak", alert.colour, "dot"], ["recent days", PAST, "dot"]],
  });
  const traces = [points("A recent day", past, pastMarker), points("This peak", [today], thisMarker(alert))];
  return () => draw(place, traces, {
    height: 240,
    xaxis: axis({ title: "First principal component" }),
    yaxis: axis({ title: "Second", scaleanchor: "x" }),
  });
}

const COUNT_FIGURES = {
  counts: [countsFigure, scoresFigure, detectorsFigure],
  distribution: [histogramFigure],
  density: [peakFigure],
  totals: [totalsFigure],
  arrivals: [arrivalsFigure],
};
