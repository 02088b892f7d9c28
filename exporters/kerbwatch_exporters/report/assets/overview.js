// The timeline and the map of the alerts that pass the filters. A point's `customdata` says what a
// click on it chooses.

const OVERVIEW_HEIGHT = 300;
const MAX_SUBJECT_ROWS = 14;
const MAX_NAMED_ON_MAP = 20;

function grouped(things, keyOf) {
  const groups = new Map();
  for (const thing of things) {
    if (!groups.has(keyOf(thing))) groups.set(keyOf(thing), []);
    groups.get(keyOf(thing)).push(thing);
  }
  return groups;
}

const subjectsOf = (alerts) => [...new Set(alerts.map((alert) => alert.subject))].sort((a, b) => a - b);
const titleOf = (subject) => plain(subject.id) + (subject.name ? `<br>${plain(subject.name)}` : "");
const hoverOf = (facts, alert) =>
  `<b>${facts.kinds[alert.kind].label}</b><br>${titleOf(facts.subjects[alert.subject])}<br>${stamp(alert.started).slice(0, 16)}`;

function drawTimeline(place, facts, alerts) {
  const subjects = subjectsOf(alerts);
  const byKind = grouped(alerts, (alert) => alert.kind);
  const kinds = Object.keys(facts.kinds).filter((kind) => byKind.has(kind));
  const few = subjects.length <= MAX_SUBJECT_ROWS;
  const labels = few
    ? subjects.map((number) => plain(facts.subjects[number].id, place.clientWidth < 500 ? 12 : 24))
    : kinds.map((kind) => facts.kinds[kind].label.replace(" ", "<br>"));
  const levels = new Map(kinds.map((kind) => [kind, subjectsOf(byKind.get(kind))]));
  // With too many subjects for a row each, each has its own level within its kind's row.
  const rowOf = ({ kind, subject }) => few
    ? subjects.indexOf(subject)
    : kinds.indexOf(kind) + 0.8 * ((levels.get(kind).indexOf(subject) + 0.5) / levels.get(kind).length - 0.5);

  const traces = kinds.flatMap((kind) => {
    const own = byKind.get(kind), color = facts.kinds[kind].colour;
    const size = few ? 10 : alerts.length > 400 ? 4 : alerts.length > 80 ? 6 : 8;
    const starts = own.map((alert) => Math.min(Math.max(alert.started, facts.range[0]), facts.range[1]));
    return [
      {
        x: own.flatMap((alert, i) => [stamp(starts[i]), stamp(alert.until), null]),
        y: own.flatMap((alert) => [rowOf(alert), rowOf(alert), null]),
        mode: "lines", line: { color: faint(color, 0.55), width: few ? 10 : size / 2 }, hoverinfo: "skip",
      },
      {
        x: starts.map(stamp), y: own.map(rowOf), mode: "markers", marker: { color, size },
        hovertext: own.map((alert) => hoverOf(facts, alert)), hoverinfo: "text",
        customdata: own.map((alert) => ({ alert: alert.number })),
      },
    ];
  });
  const [from, until] = facts.range, spare = (until - from) / 60;
  const stripes = labels.map((_, row) => row).filter((row) => row % 2 === 0).map((row) => ({
    type: "rect", xref: "paper", x0: 0, x1: 1, y0: row - 0.5, y1: row + 0.5,
    fillcolor: "rgba(29,39,51,.03)", line: { width: 0 }, layer: "below",
  }));
  return draw(place, traces, {
    height: OVERVIEW_HEIGHT,
    shapes: stripes,
    xaxis: timeAxis([from - spare, until + spare]),
    yaxis: axis({
      range: [Math.max(labels.length, 1) - 0.5, -0.5], showgrid: false, fixedrange: true, ticklabelstandoff: 6,
      tickvals: labels.map((_, row) => row), ticktext: labels, tickfont: { color: INK },
    }),
  });
}

// Return false if nothing has a place.
function drawOverviewMap(place, facts, alerts) {
  const placed = (thing) => thing.lat != null && thing.lon != null;
  const at = (things) => ({ x: things.map((t) => t.lon), y: things.map((t) => t.lat), mode: "markers", hoverinfo: "text" });
  const sensors = facts.subjects.filter(placed);
  const joined = (key) => facts.routes.flatMap((route) => [...route[key], null]);
  const ground = [
    along({ lat: joined("lat"), lon: joined("lon") }, { line: { color: "#b4bfcc", width: 2.5 } }),
    { ...at(sensors), marker: { color: "#fff", size: 7, line: { color: SOFT, width: 1.5 } }, hovertext: sensors.map(titleOf) },
  ];
  const framed = [...ground, at(facts.alerts.filter(placed))];
  if (framed.every((trace) => !trace.x.length)) return false;

  // A sensor's alerts are one circle, in the colour of their commonest kind.
  const isSensor = (alert) => facts.subjects[alert.subject].role === "sensor";
  const groups = [...grouped(alerts.filter(placed), (a) => (isSensor(a) ? a.subject : `alert ${a.number}`)).values()];
  groups.sort((a, b) => b.length - a.length);
  const tallies = groups.map((group) => [...grouped(group, (a) => a.kind)].sort((a, b) => b[1].length - a[1].length));
  const largest = Math.max(groups[0]?.length ?? 1, 6);
  const circles = {
    ...at(groups.map((group) => group[0])),
    marker: {
      color: tallies.map((tally) => facts.kinds[tally[0][0]].colour), opacity: 1,
      size: groups.map((group) => 6 + (groups.length > 60 ? 7 : 16) * Math.sqrt(group.length / largest)), line: { color: "#fff", width: 1.5 },
    },
    hovertext: groups.map((group, i) => group.length === 1
      ? hoverOf(facts, group[0])
      : [titleOf(facts.subjects[group[0].subject]), ...tallies[i].map(([kind, own]) => `${facts.kinds[kind].label}: ${own.length}`)].join("<br>")),
    customdata: groups.map((group) => (group.length === 1 ? { alert: group[0].number } : { subject: group[0].subject })),
  };
  const traces = [...ground, circles];
  const named = apart(sensors, framed, place.clientWidth);
  traces.push({
    ...at(named), mode: "markers+text", hoverinfo: "skip", marker: { size: 14, opacity: 0 },
    text: named.map((sensor) => plain(sensor.id, 14)), textposition: "top center", textfont: { size: 10, color: INK },
  });
  return drawMap(place, traces, framed, OVERVIEW_HEIGHT);
}

// Return the sensors whose names have room on the map.
function apart(sensors, framed, width) {
  if (sensors.length > MAX_NAMED_ON_MAP) return [];
  const { perPixel, narrowing } = mapScale(framed, width, OVERVIEW_HEIGHT);
  const crowds = (a, b) => a !== b && Math.abs(a.lat - b.lat) < 20 * perPixel
    && Math.abs(a.lon - b.lon) * narrowing < 6 * Math.min(Math.max(a.id.length, b.id.length), 14) * perPixel;
  return sensors.filter((sensor) => !sensors.some((other) => crowds(sensor, other)));
}
