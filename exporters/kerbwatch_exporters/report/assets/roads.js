// Speed over time and distance along a road, with its queues outlined.

// Dark is slow, and the hue changes too, so that it reads in grey and to the colour-blind.
const SPEED_COLOURS = [[0, "#4a0d2a"], [0.25, "#c8402f"], [0.5, "#f2ac5b"], [0.75, "#f4efd5"], [1, "#dcebf0"]];

const roadCaption = (road) =>
  `The lowest speed at each station in each ${road.step}. Traffic moves up the picture, so a queue grows downwards.`;

// `alertOf` gives the alert of one of the road's queues.
function drawRoad(place, facts, road, alertOf) {
  const times = runningSum(road.time), { km } = road;
  // A station's row reaches halfway to the next.
  const beside = (i, side) => km[i + side] ?? 2 * km[i] - km[i - side];
  const edges = [...km.map((at, i) => (at + beside(i, -1)) / 2), (km.at(-1) + beside(km.length - 1, 1)) / 2];
  const speeds = {
    type: "heatmap", x: times.map(stamp), y: edges, z: road.speed_kmh, zmin: 0, colorscale: SPEED_COLOURS,
    zmax: road.speed_kmh.reduce((most, row) => Math.max(most, ...row), 1), hoverongaps: false,
    hovertemplate: "%{x}<br>%{z} km/h<extra></extra>",
    colorbar: { title: { text: "km/h" }, thickness: 10, outlinewidth: 0, xpad: 4 },
  };
  const queues = road.queues.map((queue) => ({ ...queue, alert: alertOf(queue) }));
  const outlines = queues.map(({ alert, from_km, to_km }) => ({
    type: "rect", x0: stamp(alert.started), x1: stamp(alert.until), line: { color: INK, width: 1.2 },
    y0: edges.findLast((edge) => edge < from_km) ?? edges[0], y1: edges.find((edge) => edge > to_km) ?? edges.at(-1),
  }));
  const raised = {
    x: queues.map(({ alert }) => stamp(alert.raised)), y: queues.map(({ head_km }) => head_km), mode: "markers",
    marker: { color: "#fff", size: 9, line: { color: INK, width: 2 } }, hoverinfo: "text",
    hovertext: queues.map(({ alert }) => hoverOf(facts, alert)),
    customdata: queues.map(({ alert }) => ({ alert: alert.number })),
  };
  return draw(place, [speeds, raised], {
    height: Math.min(140 + 18 * km.length, 420),
    shapes: outlines,
    xaxis: timeAxis([times[0], times.at(-1)], { showgrid: false }),
    yaxis: axis({ title: "km along the road", range: [edges[0], edges.at(-1)], showgrid: false }),
  });
}

const ROAD_KEYS = [["queue alert", INK, "line"], ["raised", INK, "dot"]];

// Draw every road into its card, and return the charts.
async function drawRoads(card, facts) {
  card.hidden = !facts.roads.length;
  const places = facts.roads.map((road) =>
    addFigure(card, { title: road.name, caption: roadCaption(road), keys: ROAD_KEYS, full: true }));
  await Promise.all(facts.roads.map((road, i) => drawRoad(places[i], facts, road, (queue) => facts.alerts[queue.alert])));
  return places;
}

function roadFigure(parent, alert, { road }, facts) {
  const place = addFigure(parent, { title: `Along ${road.name}`, caption: roadCaption(road), keys: ROAD_KEYS, full: true });
  return () => drawRoad(place, facts, road, () => alert);
}

function speedFigure(parent, alert, { counts }) {
  const series = timed(counts);
  const traces = [
    series("Usual", counts.usual_kmh, { color: BLUE, width: 1.2, dash: "4px,3px" }),
    series("Limit", counts.limit_kmh, { color: RED, width: 1, dash: "4px,3px" }),
    series("Speed", counts.station_kmh, { color: INK, width: 1.8 }),
  ];
  const place = addFigure(parent, {
    title: "Speed",
    caption: "Of all the station's lanes. The limit is well under a bad day's speed at that time.",
    keys: [["speed", INK, "line"], ["usual", BLUE, "dash"], ["limit", RED, "dash"], ...alertKeys(alert)],
    full: true,
  });
  return () => drawPanels(place, [{ traces, height: 160, title: "km/h" }], counts.range, alert);
}

const queueFigures = (alert, { road, counts }) =>
  [road && roadFigure, alert.kind === "queue" && counts?.station_kmh && speedFigure].filter(Boolean);
